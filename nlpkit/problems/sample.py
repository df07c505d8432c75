"""The user's functions at one point."""

import copy
import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from nlpkit.linalg.formulas import fused
from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import Vector, clipped, is_finite
from nlpkit.problems.functions import Evaluator
from nlpkit.problems.problem import Problem


@fused
def misses(v: Vector, lower: Vector, upper: Vector) -> Vector:
    """By how much each entry misses its bounds; negative if it is inside them."""
    return np.maximum(lower - v, v - upper)


class Sample:
    """The user's own `f` and `c` at `x`, unscaled. Derivatives are evaluated when first read."""

    __slots__ = ("_derivatives", "_evaluator", "_misfit", "_phase", "c", "f", "x")

    def __init__(self, evaluator: Evaluator, x: Vector) -> None:
        if evaluator._guard is not None:
            evaluator._guard(True)
        self.x = x
        self.f, self.c = evaluator.values(x)
        self._evaluator, self._misfit = evaluator, evaluator._misfit
        self._derivatives: tuple[Vector, Matrix] | None = None
        #: The phase whose iteration has accepted this point, if one has.
        self._phase: str | None = None

    def derivatives(self) -> tuple[Vector, Matrix]:
        """The gradient and the Jacobian."""
        if self._derivatives is None:
            self._evaluator.derivative_evaluations += 1
            self._derivatives = self._evaluator.derivatives(self.x)
            self._misfit = self._evaluator._misfit
        return self._derivatives

    def is_defined(self) -> bool:
        """Whether all values and first derivatives are finite."""
        if not (math.isfinite(self.f) and is_finite(self.c)):
            return False
        gradient, jacobian = self.derivatives()
        return is_finite(gradient) and is_finite(jacobian.values)

    def misses(self, problem: Problem) -> Vector:
        """By how much each row misses its bounds; negative if it is inside them."""
        return misses(self.c, problem.cl, problem.cu)

    def excess(self, problem: Problem) -> Vector:
        """Each row's value, less the nearest value within its bounds."""
        excess: Vector = self.c - clipped(self.c, problem.cl, problem.cu)
        return excess

    def lagrangian_gradient(self, y: Vector) -> Vector:
        """`grad f + J'y`."""
        gradient, jacobian = self.derivatives()
        return gradient + jacobian.transposed_dot(y) if y.size else gradient

    def without_derivatives(self) -> Self:
        """A copy that evaluates them afresh."""
        other = copy.copy(self)
        other._derivatives = None
        return other

    def with_unused_defined(self, problem: Problem) -> Self:
        """A copy with 0 for each undefined value that cannot matter.

        Those are the values and slopes of constraints with no bound, and the slopes in fixed variables.
        """
        unbounded, fixed = np.isinf(problem.cl) & np.isinf(problem.cu), problem.xl == problem.xu
        gradient, jacobian = self.derivatives()
        pattern = jacobian.pattern
        entries = _defined(jacobian.values, unbounded[pattern.rows] | fixed[pattern.columns])
        other = copy.copy(self)
        other.c = _defined(self.c, unbounded)
        other._derivatives = _defined(gradient, fixed), Matrix(pattern, entries)
        return other

    def gradient_noise(self, y: Vector) -> Vector | float:
        """The error that finite differences may have in each entry of the Lagrangian's gradient."""
        noise = self._evaluator.gradient_noise(self.x, self.f, self.c, y)
        return noise if self._misfit is None else noise + self._misfit.noise

    def bend(self, y: Vector) -> Vector | None:
        """The size of the diagonal of the Lagrangian's Hessian, if finite differences have revealed it."""
        return self._evaluator.bend(self.x, y)

    @property
    def gradient(self) -> Vector:
        """The objective's gradient."""
        return self.derivatives()[0]

    @property
    def jacobian(self) -> Matrix:
        """The constraints' Jacobian."""
        return self.derivatives()[1]


def derivatives_at(evaluator: Evaluator, x: Vector) -> tuple[Vector, Matrix]:
    """The gradient and the Jacobian at a point whose values are of no interest."""
    if not evaluator._can_skip_values:
        return Sample(evaluator, x).derivatives()
    if evaluator._guard is not None:
        evaluator._guard(False)
    evaluator.derivative_evaluations += 1
    return evaluator.derivatives(x)


def _defined(values: Vector, unused: NDArray[np.bool_]) -> Vector:
    return np.where(unused & ~np.isfinite(values), 0.0, values)
