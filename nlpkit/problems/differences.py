"""Finite differences that stay inside the variables' bounds."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from nlpkit.linalg.vectors import EPSILON, Vector, max_norm
from nlpkit.problems.colouring import Colouring, Group

Scheme = Literal["forward", "central", "complex"]

#: For each scheme, the relative step that balances truncation against rounding, and the error left.
STEPS: dict[Scheme, float] = {"forward": EPSILON ** (1 / 2), "central": EPSILON ** (1 / 3), "complex": 1e-20}
ERRORS: dict[Scheme, float] = {"forward": EPSILON ** (1 / 2), "central": EPSILON ** (2 / 3), "complex": 0.0}

Function = Callable[[Any], Any]

# The central steps that `fit_steps` tries. A round ratio would let rounded values agree by accident.
_LADDER = STEPS["central"] / 7.3 ** np.arange(-4, 7)
_AGREEMENT = 1e-8


class Differences:
    """Differentiates a vector function with one evaluation for each colour, or two if `central`.

    A step turns round where a bound is near, or where the function is undefined. A fixed variable has no
    room at all, so it alone is stepped off its bounds: its multiplier cannot be had in any other way.
    """

    def __init__(self, colouring: Colouring, xl: Vector, xu: Vector) -> None:
        self.colouring = colouring
        self._fixed = xl == xu
        self._lower, self._upper = np.where(self._fixed, -np.inf, xl), np.where(self._fixed, np.inf, xu)
        self._typical = np.minimum(self._upper - self._lower, 1.0)

    def __call__(
        self, function: Function, x: Vector, at_x: Vector, scheme: Scheme, step: float | Vector | None = None
    ) -> Vector:
        """The derivative's values on the colouring's pattern. `step` is relative to each variable's size."""
        sizes = self.sizes(x, STEPS[scheme] if step is None else step)
        values = np.empty(self.colouring.pattern.size)
        if scheme == "complex":
            for group in self.colouring.groups:
                point = x.astype(complex)
                point[group.columns] += 1j * sizes[group.columns]
                values[group.entries] = np.imag(function(point))[group.outputs] / sizes[group.inputs]
            return values
        stencils = self._stencils(x, sizes, scheme == "central")
        for group in self.colouring.groups:
            values[group.entries] = self._first_defined(function, x, at_x, stencils, group)
        return values

    def sharp(self, function: Function, x: Vector, at_x: Vector, step: float | Vector) -> Vector:
        """Central differences, with Richardson's extrapolation if a step is longer than usual."""
        slopes = self(function, x, at_x, "central", step)
        if np.max(step) <= STEPS["central"]:
            return slopes
        return slopes + (slopes - self(function, x, at_x, "central", 2 * step)) / 3

    def fit_steps(self, function: Function, x: Vector, at_x: Vector) -> tuple[Vector, Vector]:
        """For each variable, the central step whose slopes agree best with those of the next shorter one.
        And for each entry, the disagreement that rounding does not explain.

        The usual step assumes that the function bends on the scale of the variable's size, or of 1. Where it
        bends much faster, the slopes are wrong, and would make a point look stationary that is not. Where the
        values are large, they drown the usual step in rounding, and longer ones are tried first.
        """
        pattern = self.colouring.pattern
        steps, least = np.full(len(x), STEPS["central"]), np.full(len(x), np.inf)
        truncation = np.zeros(pattern.size)
        needed = 100 * EPSILON * max_norm(at_x) / _AGREEMENT
        ladder = _LADDER[max(STEPS["central"], needed) >= _LADDER]
        first = slopes = self.sharp(function, x, at_x, ladder[0])
        for step, shorter in pairwise(ladder):
            finer = self.sharp(function, x, at_x, shorter)
            with np.errstate(all="ignore"):
                rounding = EPSILON * abs(at_x[pattern.rows]) / self.sizes(x, step)[pattern.columns]
                doubts = (abs(slopes - finer) + rounding) / np.maximum(abs(slopes), 1)
                unexplained = np.maximum(abs(slopes - finer) - rounding * step / shorter, 0)
            # A slope that has vanished is of a step too short for the function to notice.
            doubts[np.isnan(doubts) | (slopes == 0) & (abs(first) > _AGREEMENT)] = np.inf
            worst = np.zeros(len(x))
            np.maximum.at(worst, pattern.columns, doubts)
            better = worst < least / 10
            truncation = np.where(better[pattern.columns], unexplained, truncation)
            steps[better], least[better], slopes = step, worst[better], finer
            if (least <= _AGREEMENT).all():
                break
        return steps, truncation

    def sizes(self, x: Vector, step: float | Vector) -> Vector:
        """Each variable's step: relative to its value, but at least to 1, or to a narrower box."""
        scales: Vector = np.maximum(abs(x), self._typical)
        return step * scales

    def _stencils(self, x: Vector, sizes: Vector, central: bool) -> list[list[Vector]]:
        """The points to move each variable to: the best choice, and then one to each side alone."""
        above, below = self._upper - x, x - self._lower
        count = 2 if central else 1
        # Short of the bound itself, where many functions are undefined.
        up, down = np.minimum(sizes, above / (count + 1)), -np.minimum(sizes, below / (count + 1))
        best = np.where(up >= -down, up, down)
        other = np.where(up >= -down, down, up)
        sides = [[x + k * side for k in range(1, count + 1)] for side in (best, other)]
        if central:
            second = np.where(np.minimum(above, below) > abs(best), x - best, x + 2 * best)
            sides.insert(0, [x + best, second])
        return sides

    def _first_defined(
        self, function: Function, x: Vector, at_x: Vector, stencils: list[list[Vector]], group: Group
    ) -> Vector:
        slopes = _slopes(function, x, at_x, stencils[0], group)
        for stencil in stencils[1:]:
            if np.isfinite(slopes).all():
                return slopes
            slopes = np.where(np.isfinite(slopes), slopes, _slopes(function, x, at_x, stencil, group))
        # Nothing but its own multiplier depends on a variable that cannot move.
        stuck = self._fixed[group.inputs] | (stencils[0][0][group.inputs] == x[group.inputs])
        return np.where(stuck & ~np.isfinite(slopes), 0.0, slopes)


def _slopes(function: Function, x: Vector, at_x: Vector, stencil: list[Vector], group: Group) -> Vector:
    """The slope at `x` of the line or parabola through `x` and the stencil's points."""
    offsets: list[Vector] = []
    rises: list[Vector] = []
    for targets in stencil:
        point = x.copy()
        point[group.columns] = targets[group.columns]
        offsets.append(targets[group.inputs] - x[group.inputs])  # The step as it was rounded.
        rises.append(function(point)[group.outputs])
    with np.errstate(all="ignore"):
        chords = [(rise - at_x[group.outputs]) / offset for rise, offset in zip(rises, offsets, strict=True)]
        if len(chords) == 1:
            return chords[0]
        return (offsets[1] * chords[0] - offsets[0] * chords[1]) / (offsets[1] - offsets[0])
