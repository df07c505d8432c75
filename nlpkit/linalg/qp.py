"""Quadratic programs with equalities and bounds, and their minimizers on a face of the bounds."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from nlpkit.linalg.formulas import fused
from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.matrix import Gram, Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import EPSILON, Vector, clipped, dot, is_finite, is_zero, largest, max_norm
from nlpkit.support.lazy import lazy

# A solution may miss a row or a bound by this share of the sizes involved.
_ACCURACY = 1e-9
# A multiplier may have the wrong sign by this share of the other forces, which is about their rounding.
_SIGN_ACCURACY = 3e-14
# A face's matrix has the dual regularization `_LEAST_DELTA`, which keeps rounding from hiding dependent rows.
# If the rows are dependent, it has `_DEPENDENT_ROWS_DELTA`.
_LEAST_DELTA, _DEPENDENT_ROWS_DELTA = 1e-14, 1e-9
# The least `delta` and rounding together leave the rows missed by this multiple of the multipliers.
_ROW_ROUNDING = 10 * _LEAST_DELTA
# Inconsistent rows make the multipliers huge, so those excuse a miss only up to this size.
_MOST_EXCUSING = 1e6


class QPSolution(NamedTuple):
    """A point of a `QuadraticProgram`, with multipliers."""

    #: The point.
    d: Vector
    #: The multipliers of the equalities, in the Lagrangian `objective + y'(J d - right_side)`.
    y: Vector
    #: The active set: -1 for each variable that its lower bound holds, 1 for its upper bound, or else 0.
    sides: Vector


@attrs.frozen(eq=False)
class QuadraticProgram:
    """A quadratic program with equalities and bounds.

    The problem is

        minimize    gradient'd + d'(hessian + diag(diagonal))d / 2
        subject to  jacobian d = right_side,   lower <= d <= upper

    in its fields `hessian`, `diagonal`, `gradient`, `jacobian`, `right_side`, `lower` and `upper`.
    If `delta` is positive the equalities are elastic: they are replaced by the cost
    `||jacobian d - right_side||^2 / (2 delta)`.
    """

    hessian: Symmetric
    diagonal: Vector
    gradient: Vector
    jacobian: Matrix
    right_side: Vector
    lower: Vector
    upper: Vector
    delta: float = 0.0

    def product(self, d: Vector) -> Vector:
        """The objective's Hessian times a vector."""
        return self.hessian.dot(d) + self.diagonal * d

    def residual(self, d: Vector) -> Vector:
        """By how much a point misses the equalities."""
        return self.jacobian.dot(d) - self.right_side

    def value(self, d: Vector) -> float:
        """The objective, with the cost of elastic equalities."""
        value = dot(d, self.gradient + self.product(d) / 2)
        return value + dot(self.residual(d), self.residual(d)) / (2 * self.delta) if self.delta else value

    def bound_multipliers(self, solution: QPSolution) -> Vector:
        """The force that each active bound exerts. It is positive if the bound is rightly active."""
        pull = self.gradient + self.product(solution.d) + self.jacobian.transposed_dot(solution.y)
        return -solution.sides * pull

    def with_proximal_term(self, weights: Vector, centre: Vector | None = None) -> QuadraticProgram:
        """The problem with `sum(weights * (d - centre)^2) / 2` added to its objective."""
        gradient = self.gradient if centre is None else self.gradient - weights * centre
        return attrs.evolve(self, diagonal=self.diagonal + weights, gradient=gradient)

    def with_elastic_variables(self) -> QuadraticProgram:
        """The same problem with `delta = 0`, and a further variable for each equality to give way by."""
        (m, n), old, hessian = self.jacobian.pattern.shape, self.jacobian.pattern, self.hessian
        rows, columns = np.append(old.rows, np.arange(m)), np.append(old.columns, n + np.arange(m))
        order = rows.argsort(kind="stable")
        values = np.append(self.jacobian.values, np.full(m, -(self.delta**0.5)))[order]
        pattern = Pattern((n + m, n + m), hessian.pattern.rows, hessian.pattern.columns)
        low_rank = hessian.low_rank and (np.pad(hessian.low_rank[0], ((0, m), (0, 0))), hessian.low_rank[1])
        if (squares := hessian.squares) is not None:
            own = squares.pattern
            squares = Matrix(Pattern((own.shape[0], n + m), own.rows, own.columns), squares.values)
        return QuadraticProgram(
            Symmetric(pattern, hessian.values, low_rank, squares),
            np.append(self.diagonal, np.ones(m)),
            np.append(self.gradient, np.zeros(m)),
            Matrix(Pattern((m, n + m), rows[order], columns[order]), values),
            self.right_side,
            np.append(self.lower, np.full(m, -np.inf)),
            np.append(self.upper, np.full(m, np.inf)),
        )

    def clipped(self, solution: QPSolution) -> QPSolution:
        """The point inside the bounds, and exactly on the active ones."""
        d, y, sides = solution
        return QPSolution(
            _on_sides(sides, self.lower, self.upper, clipped(d, self.lower, self.upper)), y, sides
        )

    def meets_rows(self, solution: QPSolution, accuracy: float = _ACCURACY) -> bool:
        """Whether the equalities hold, to within a share of their largest term."""
        if not (is_finite(solution.d) and is_finite(solution.y)):
            return False
        if self.delta or not self.right_side.size:
            return True
        miss, size = max_norm(self.residual(solution.d)), max_norm(self.right_side)
        rounding = _ROW_ROUNDING * min(1 + max_norm(solution.y), _MOST_EXCUSING)
        if miss <= accuracy * size + rounding:
            return True
        return miss <= accuracy * (size + largest(abs(self.jacobian).dot(abs(solution.d)))) + rounding


@fused
def _on_sides(sides: Vector, lower: Vector, upper: Vector, otherwise: Vector | float) -> Vector:
    return np.where(sides < 0, lower, np.where(sides > 0, upper, otherwise))


class Face:
    """A quadratic program with some variables fixed at their bounds, and the other bounds left out.

    Its matrix keeps the pattern of the whole problem's, so one analysis serves for every face. Where rows are
    dependent, the multipliers are those nearest to `y`.
    """

    def __init__(self, program: QuadraticProgram, sides: Vector, system: KKTSystem, y: Vector) -> None:
        self.program, self.sides, self._y = program, sides, y
        hessian, jacobian, diagonal = program.hessian, program.jacobian, program.diagonal
        self._has_fixed = not is_zero(sides)
        if self._has_fixed:
            self._free = 1.0 - abs(sides)
            hessian, jacobian = hessian.scaled(self._free), jacobian.scaled_columns(self._free)
            diagonal = diagonal * self._free + abs(sides)
        m = len(program.right_side)
        self._factors = system.factor(hessian, Gram(diagonal), jacobian, program.delta or _LEAST_DELTA)
        if self._factors.is_deficient and m and not program.delta:
            self._factors = system.factor(hessian, Gram(diagonal), jacobian, _DEPENDENT_ROWS_DELTA)

    @property
    def is_convex(self) -> bool:
        """Whether the objective curves upward along every direction in the face that keeps the equalities."""
        return self._factors.is_convex

    @lazy
    def minimizer(self) -> QPSolution:
        """The lowest point of a convex face."""
        program = self.program
        y = 0.0 * self._y if program.delta else self._y
        top, bottom = program.gradient + program.jacobian.transposed_dot(y), program.right_side
        if self._has_fixed:
            fixed = _on_sides(self.sides, program.lower, program.upper, 0.0)
            top, bottom = (top + program.product(fixed)) * self._free, bottom - program.jacobian.dot(fixed)
        d, dy = self._factors.solve(-top, bottom)
        if self._factors.delta == _DEPENDENT_ROWS_DELTA and not program.delta:
            # The regularization has left the rows missed by `delta * dy`, which a second solve makes up for.
            d, dy = self._factors.solve(-top, bottom - _DEPENDENT_ROWS_DELTA * dy)
        return QPSolution(fixed + d * self._free if self._has_fixed else d, y + dy, self.sides)

    def response(self, force: Vector) -> Vector:
        """How far the minimizer moves if the gradient falls by `force`."""
        return self._factors.solve(force * (1.0 - abs(self.sides)), 0.0 * self.program.right_side)[0]

    def solution(self) -> QPSolution | None:
        """The face's minimizer, if that is a local solution of the whole problem."""
        program, found = self.program, self.minimizer
        d = found.d
        outside = largest(np.maximum(program.lower - d, d - program.upper))
        is_inside = outside <= 0 or outside <= _ACCURACY * max_norm(d) + EPSILON
        if not (self.is_convex and is_inside and program.meets_rows(found)):
            return None
        if self._has_fixed:
            wrong = largest(-program.bound_multipliers(found))
            if wrong > 0 and wrong > _SIGN_ACCURACY * max(max_norm(program.gradient), max_norm(found.y)):
                return None
        return program.clipped(found) if outside > 0 else found
