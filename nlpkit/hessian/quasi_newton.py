"""What the quasi-Newton strategies share: secant pairs, and Powell's damping."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nlpkit.errors import ConfigError
from nlpkit.hessian.base import Hessian
from nlpkit.linalg.matrix import Pattern, Symmetric
from nlpkit.linalg.vectors import EPSILON, Vector, dot, is_finite, max_norm, norm
from nlpkit.problems.sample import Sample
from nlpkit.support.memory import require_memory

if TYPE_CHECKING:
    from nlpkit.core.run import Run

# The factorization of a dense matrix of this order already takes gigabytes.
_DENSE_LIMIT = 10_000
# With its updates, indices and factors, it takes the room of at least this many dense matrices.
_DENSE_COPIES = 7
# With scaled variables, the first step moves each by at most this share of its size. Nothing is known of the
# curvature yet, and a longer step can leap onto a plateau.
_FIRST_MOVE = 0.1
# Even exact gradients differ by rounding error alone over a step that is this short, relative to the point.
_ROUNDING = 10 * EPSILON
# The updates divide by the square of the step's length, which must not underflow.
_SHORTEST_STEP = 1e-100


class _Memory(NamedTuple):
    """What an approximation passes on to a warm start."""

    kind: str
    state: Any
    sizes: Vector | float
    weight: float


class QuasiNewton(Hessian):
    """Keeps an approximation `B` of the Hessian, and updates it after each step `s`.

    The update aims at the secant condition

        B s = grad L(x + s, y) - grad L(x, y)

    Both gradients of the Lagrangian use the newest multipliers `y`, so that their difference shows curvature
    alone. If the objective's weight changes, `B` is scaled with it.
    """

    def start(self, run: Run) -> None:
        self._evaluator = run.evaluator
        self._fixed = run.problem.xl == run.problem.xu
        self._sizes = run.sizes
        self._last: Sample | None = None
        self._weight = 0.0
        self.reset(run.problem.n)
        self._is_informed = False
        memory = None if run.iteration else run._inherited.get("hessian")
        if memory is not None and memory.kind == type(self).__name__:
            self._is_informed, self._weight = True, memory.weight
            self._restore(
                memory.state,
                np.ones(run.problem.n) * (1.0 if run.sizes is None else run.sizes) / memory.sizes,
            )

    def _learned(self) -> object:
        state = self._state() if self._weight else None  # Restoration's matrix has no objective in it.
        sizes = 1.0 if self._sizes is None else self._sizes
        return None if state is None else _Memory(type(self).__name__, state, sizes, self._weight)

    def _state(self) -> Any:
        """The approximation as plain data, or None if it cannot be kept."""
        return None

    def _restore(self, state: Any, growth: Vector) -> None:
        """Take over that data, from a solve whose variables had sizes `growth` times smaller."""

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        if objective_weight * self._weight > 0 and objective_weight != self._weight:
            self.rescale(objective_weight / self._weight)
        last, self._last, self._weight = self._last, sample, objective_weight
        if last is not None and last is not sample:
            self._learn(last, sample, objective_weight, y)
        elif last is None and self._sizes is not None and not self._is_informed:
            self.rescale(first_curvature(objective_weight * sample.gradient * self._sizes * ~self._fixed))
        return self.matrix() if self._sizes is None else self.matrix().scaled(1 / self._sizes)

    def _learn(self, last: Sample, sample: Sample, objective_weight: float, y: Vector) -> None:
        """Update `B` with the step from the last sample to this one."""
        if (pair := self._secant(last, sample, objective_weight, y)) is not None:
            self.update(*pair)

    def _secant(
        self, last: Sample, sample: Sample, objective_weight: float, y: Vector
    ) -> tuple[Vector, Vector] | None:
        """The step and the change of gradient in scaled variables, or None if they are not to be trusted."""
        x, step = sample.x, sample.x - last.x
        change = objective_weight * (sample.gradient - last.gradient)
        change += sample.jacobian.transposed_dot(y) - last.jacobian.transposed_dot(y)
        change[self._fixed] = 0.0
        error = self._evaluator.derivative_error
        blur = error * np.minimum(self._evaluator._lengths(x), abs(x)) if error else _ROUNDING * x
        if self._sizes is not None:
            blur, step, change = blur / self._sizes, step / self._sizes, change * self._sizes
        # Along a shorter step, the change is mostly the gradients' own error.
        shortest = norm(blur * (step != 0))
        is_sound = is_finite(change) and is_finite(step) and norm(step) > max(shortest, _SHORTEST_STEP)
        return (step, change) if is_sound else None

    def reset(self, n: int) -> None:
        """Go back to the identity matrix of order `n`."""
        raise NotImplementedError

    def rescale(self, factor: float) -> None:
        """Multiply `B` by a positive number."""
        raise NotImplementedError

    def update(self, step: Vector, change: Vector) -> None:
        """Move `B` towards the secant condition `B step = change`."""
        raise NotImplementedError

    def matrix(self) -> Symmetric:
        """Return `B`. Its sparsity pattern must be the same at each call."""
        raise NotImplementedError


class DenseQuasiNewton(QuasiNewton):
    """Keeps `B` as a full `array`: at first the identity, scaled to the curvature along the first step."""

    def reset(self, n: int) -> None:
        if n > _DENSE_LIMIT:
            raise ConfigError(
                f"hessian: a dense approximation holds at most {_DENSE_LIMIT} variables, not {n}: "
                "choose hessian: limited_memory"
            )
        what = f"a dense approximation of the Hessian of {n:,} variables"
        require_memory(_DENSE_COPIES * n**2, what, "choose hessian: limited_memory", ConfigError)
        self.array = np.eye(n)
        self._is_sized = False

    def rescale(self, factor: float) -> None:
        self.array *= factor

    def update(self, step: Vector, change: Vector) -> None:
        if not self._is_sized:
            self.array = np.eye(len(step)) * (typical_curvature(step, change) or 1.0)
            self._is_sized = True
        self.correct(step, change)

    def _state(self) -> Any:
        return self.array if self._is_sized else None

    def _restore(self, state: Any, growth: Vector) -> None:
        self.array, self._is_sized = state * np.outer(growth, growth), True

    def correct(self, step: Vector, change: Vector) -> None:
        """Apply the update's formula to `array`."""
        raise NotImplementedError

    def matrix(self) -> Symmetric:
        return Symmetric(self._pattern, self.array.take(self._pattern.cells))

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern.lower_triangle(len(self.array))


def first_curvature(gradient: Vector) -> float:
    """The multiple of the identity for the first step, from the objective's gradient in scaled variables."""
    return max(max_norm(gradient) / _FIRST_MOVE, 1.0)


def damp(step: Vector, change: Vector, predicted: Vector, damping: float) -> Vector:
    """Powell's damping: blend `change` with `predicted = B step`, if that is needed to make
    `step'change >= damping * step'B step`.

    This is Procedure 18.2 of Nocedal and Wright, "Numerical Optimization".
    """
    seen, expected = dot(step, change), dot(step, predicted)
    if seen >= damping * expected:
        return change
    share = (1 - damping) * expected / (expected - seen)
    return share * change + (1 - share) * predicted


def typical_curvature(step: Vector, change: Vector) -> float:
    """The curvature `step'change / step'step` if that is positive, and otherwise `||change|| / ||step||`."""
    along = dot(step, change) / dot(step, step)
    return along if along > 0 else math.sqrt(dot(change, change) / dot(step, step))
