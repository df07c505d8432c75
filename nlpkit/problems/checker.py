"""A comparison of a problem's derivatives with finite differences, entry by entry."""

from collections.abc import Callable, Iterable, Iterator

import attrs
import numpy as np
from numpy.typing import ArrayLike

from nlpkit.errors import ProblemError
from nlpkit.linalg.matrix import Pattern, Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import EPSILON, Vector
from nlpkit.problems import inputs
from nlpkit.problems.colouring import Colouring
from nlpkit.problems.differences import STEPS, Differences
from nlpkit.problems.problem import Problem

# With more constraints than this, their Hessians are checked together, as one randomly weighted sum.
_SEPARATE_ROWS = 100
_LINES_SHOWN = 20


@attrs.frozen
class Mismatch:
    """A first or second derivative of `function` by `variables` that finite differences do not confirm."""

    function: str
    variables: tuple[str, ...]
    given: float
    estimate: float

    def __str__(self) -> str:
        order = "derivative" if len(self.variables) == 1 else "second derivative"
        return (
            f"the {order} of {self.function} by {' and '.join(self.variables)} is {self.given:.8g}, "
            f"but differences give {self.estimate:.8g}"
        )


@attrs.frozen(eq=False)
class DerivativeCheck:
    """What `check_derivatives` found at `x`. It is true if all is well, and prints as a report."""

    x: Vector
    mismatches: tuple[Mismatch, ...]

    def __bool__(self) -> bool:
        return not self.mismatches

    def __str__(self) -> str:
        lines = [str(mismatch) for mismatch in self.mismatches[:_LINES_SHOWN]]
        if len(self.mismatches) > _LINES_SHOWN:
            lines.append(f"and {len(self.mismatches) - _LINES_SHOWN} more")
        return "\n".join(lines) or "the derivatives agree with finite differences"


def check_derivatives(
    problem: Problem,
    x: ArrayLike | None = None,
    *,
    tolerance: float = 1e-5,
    variables: Iterable[int] | None = None,
) -> DerivativeCheck:
    """Compare a problem's derivatives with central differences, and report each one that is wrong.

    Second derivatives are compared with differences of the first, so they are checked only if those agree.

    Args:
        problem: The problem to check.
        x: The point at which to check. By default it is a random point near the start, since a start of zeros
            and ones hides many mistakes.
        tolerance: The error allowed in a derivative, as a fraction of the larger of its size and 1.
        variables: The indices of the variables to check, or None for all. Each costs a few evaluations.
    """
    point = _near_start(problem) if x is None else inputs.finite_vector(x, "x", problem.n)
    point = point.clip(problem.xl, problem.xu)
    chosen = range(problem.n) if variables is None else map(range(problem.n).__getitem__, variables)
    columns = [j for j in chosen if problem.xl[j] < problem.xu[j]]
    checker = _Checker(problem, point, tolerance)
    with np.errstate(all="ignore"):
        mismatches = tuple(checker.first_order(columns))
        if not mismatches and problem.functions.has_hessian:
            mismatches = tuple(checker.second_order(columns))
    return DerivativeCheck(point, mismatches)


def _near_start(problem: Problem) -> Vector:
    x = problem.x0.clip(problem.xl, problem.xu)
    above, below = problem.xu - x, x - problem.xl
    room = np.where(above >= below, 1, -1) * np.minimum(np.maximum(above, below), np.maximum(abs(x), 1))
    near: Vector = x + np.random.default_rng(0).uniform(0.01, 0.05, problem.n) * room
    return near


class _Checker:
    def __init__(self, problem: Problem, x: Vector, tolerance: float) -> None:
        self._problem, self._x, self._tolerance = problem, x, tolerance
        self._evaluator = problem.functions.evaluator()
        self._evaluator.sharpen()

    def first_order(self, columns: list[int]) -> Iterator[Mismatch]:
        problem, at_x = self._problem, self._values(self._x)
        if not np.isfinite(at_x).all():
            name = self._name(int(np.isfinite(at_x).argmin()))
            raise ProblemError(f"{name} is undefined at the point to check: give another x")
        gradient, jacobian = self._evaluator.derivatives(self._x)
        for j in columns:
            given = np.append(gradient[j], _column(jacobian.pattern, jacobian.values, j))
            for i, estimate in self._disagreements(self._values, at_x, j, given, EPSILON):
                yield Mismatch(self._name(i), (problem.variable_name(j),), float(given[i]), estimate)

    def second_order(self, columns: list[int]) -> Iterator[Mismatch]:
        problem, (names, weights) = self._problem, self._weightings()
        hessians = [self._evaluator.hessian(self._x, w[0], w[1:]) for w in weights]

        def gradients(x: Vector) -> Vector:
            gradient, jacobian = self._evaluator.derivatives(x)
            return np.concatenate([w[0] * gradient + jacobian.transposed_dot(w[1:]) for w in weights])

        at_x, noise = gradients(self._x), max(self._evaluator.derivative_error, EPSILON)
        for j in columns:
            given = np.concatenate([_hessian_column(hessian, j) for hessian in hessians])
            for index, estimate in self._disagreements(gradients, at_x, j, given, noise):
                function, i = divmod(index, problem.n)
                if i >= j and problem.xl[i] < problem.xu[i]:
                    by = problem.variable_name(i), problem.variable_name(j)
                    yield Mismatch(names[function], by, float(given[index]), estimate)

    def _weightings(self) -> tuple[list[str], Vector]:
        """The names of the functions whose Hessians are checked, and their weights on `(f, c)` as rows."""
        m = self._problem.m
        if m <= _SEPARATE_ROWS:
            return [self._name(i) for i in range(m + 1)], np.eye(m + 1)
        weights = np.zeros((2, m + 1))
        weights[0, 0], weights[1, 1:] = 1, np.random.default_rng(0).uniform(0.5, 1.5, m)
        return [self._name(0), "a random sum of the constraints"], weights

    def _disagreements(
        self, function: Callable[[Vector], Vector], at_x: Vector, j: int, given: Vector, noise: float
    ) -> Iterator[tuple[int, float]]:
        """The indices and estimates of the slopes by variable `j` that differ too much from `given`.

        Beyond the tolerance, each may differ by the estimate's own error, which is gauged from a second,
        longer step and from the function's relative `noise`.
        """

        def along(value: Vector) -> Vector:
            return function(np.concatenate([self._x[:j], value, self._x[j + 1 :]]))

        own, size = slice(j, j + 1), len(given)
        colouring = Colouring(Pattern.full((size, 1)), np.zeros(1, int), np.arange(size), np.zeros(size, int))
        differences = Differences(colouring, self._problem.xl[own], self._problem.xu[own])
        step = STEPS["central"]
        fine, coarse = (differences(along, self._x[own], at_x, "central", h) for h in (step, 3 * step))
        rounding = 10 * noise * abs(at_x) / differences.sizes(self._x[own], step)
        allowed = self._tolerance * np.maximum(abs(fine), 1) + abs(fine - coarse) + rounding
        wrong = np.isfinite(allowed) & ~(abs(given - fine) <= allowed)
        return ((i, float(fine[i])) for i in np.flatnonzero(wrong).tolist())

    def _values(self, x: Vector) -> Vector:
        return np.append(*self._evaluator.values(x))

    def _name(self, index: int) -> str:
        return self._problem.constraint_name(index - 1) if index else "the objective"


def _hessian_column(hessian: Symmetric, j: int) -> Vector:
    if isinstance(hessian, Operator):
        return hessian.dot(1.0 * (np.arange(hessian.order) == j))
    return _column(hessian.pattern, hessian.values, j)


def _column(pattern: Pattern, values: Vector, j: int) -> Vector:
    """Column `j` of a matrix. It is read directly, since a product would spread a NaN over its whole row."""
    column, inside = np.zeros(pattern.shape[0]), pattern.columns == j
    column[pattern.rows[inside]] = values[inside]
    return column
