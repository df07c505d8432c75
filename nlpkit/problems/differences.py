"""Finite differences that stay inside the variables' bounds."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import EPSILON, Mask, Vector
from nlpkit.problems.colouring import Colouring, Group

Scheme = Literal["forward", "central", "complex"]

#: For each scheme, the relative step that balances truncation against rounding, and the error left.
STEPS: dict[Scheme, float] = {"forward": EPSILON ** (1 / 2), "central": EPSILON ** (1 / 3), "complex": 1e-20}
ERRORS: dict[Scheme, float] = {"forward": EPSILON ** (1 / 2), "central": EPSILON ** (2 / 3), "complex": 0.0}

# A value this many times its variable's size is an offset.
_OFFSET = 10.0
# A step is at least this share of its variable, so that rounding leaves some of it.
_LEAST_STEP = 8 * EPSILON

# A function that changes by this many times its size over one step may have jumped.
_WILD, _FURTHER = 1e3, 1.25

Function = Callable[[Any], Any]


class Slopes(NamedTuple):
    """The first and second derivatives along each variable, on the pattern of a Jacobian."""

    first: Vector
    second: Vector


class Differences:
    """Differentiates a vector function by finite differences.

    Variables that share no row of the Jacobian have the same colour, and are moved together. So the cost is
    one evaluation for each colour, or two for central differences. A step is reversed where a bound is near,
    or where the function is undefined. Only a fixed variable is moved outside its bounds, since its
    multiplier cannot be had in any other way.
    """

    def __init__(self, colouring: Colouring, xl: Vector, xu: Vector) -> None:
        self.colouring, self._groups = colouring, colouring.groups
        self._fixed = xl == xu
        self._lower, self._upper = np.where(self._fixed, -np.inf, xl), np.where(self._fixed, np.inf, xu)
        self._largest = self._upper - self._lower
        self._typical = np.minimum(self._largest, 1.0)
        # Where a size is known, a far larger value is an offset, and steps follow the distance from it.
        self._is_known: Mask = self._largest < 1.0
        self._origin: Vector | None = None
        #: If set, it is shown the points that are about to be evaluated.
        self.announce: Callable[[Iterable[Vector]], None] | None = None

    def resized(self, sizes: Vector | None) -> Self:
        """A copy whose steps are relative to these sizes of the variables, or to 1 for None."""
        other = copy.copy(self)
        other._typical = np.minimum(self._largest, 1.0 if sizes is None else sizes)
        other._is_known, other._origin = other._typical != 1.0, None
        return other

    def anchored(self, x: Vector) -> Self:
        """A copy that takes these values for offsets, wherever they are far above the known sizes."""
        known = np.where(self._is_known, self._typical, self._largest)
        if not (is_offset := abs(x) > _OFFSET * known).any():
            return self
        other = copy.copy(self)
        other._origin, other._typical = x * is_offset, np.where(is_offset, known, self._typical)
        return other

    def capped(self, sizes: Vector) -> Self:
        """A copy that takes no variable's size to be larger than these, whatever it is told later."""
        other = copy.copy(self)
        other._largest, other._typical = np.minimum(self._largest, sizes), np.minimum(self._typical, sizes)
        return other

    def only(self, entries: Mask) -> Self:
        """A copy that evaluates only the colours that these entries need, and gives NaN for the others."""
        other = copy.copy(self)
        other._groups = [group for group in self._groups if entries[group.entries].any()]
        return other

    def __call__(
        self, function: Function, x: Vector, at_x: Vector, scheme: Scheme, step: float | Vector | None = None
    ) -> Vector:
        """The derivative's values on the colouring's pattern. `step` is relative to each variable's size."""
        sizes = self.sizes(x, STEPS[scheme] if step is None else step)
        values = np.full(self.colouring.pattern.size, np.nan)
        if scheme == "complex":
            for group in self._groups:
                point = x.astype(complex)
                point[group.columns] += 1j * sizes[group.columns]
                values[group.entries] = np.imag(function(point))[group.outputs] / sizes[group.inputs]
            return values
        if scheme == "central":
            return self._parabolas(function, x, at_x, STEPS[scheme] if step is None else step).first
        stencils = self._stencils(x, sizes, central=False)
        self._announce(x, stencils[0])
        for group in self._groups:
            values[group.entries] = self._first_defined(function, x, at_x, stencils, group)
        return values

    def central(self, function: Function, x: Vector, at_x: Vector, step: float | Vector) -> Slopes:
        """Central differences, with Richardson's extrapolation if a step is longer than usual."""
        near = self._parabolas(function, x, at_x, step)
        if np.max(step) <= STEPS["central"]:
            return near
        return Slopes(
            near.first + (near.first - self._parabolas(function, x, at_x, 2 * step).first) / 3, near.second
        )

    def one_sided(self, function: Function, x: Vector, at_x: Vector, step: Vector, second: Vector) -> Vector:
        """Forward differences, corrected by the known `second` derivatives.

        They are as accurate as central differences, at half the cost.
        """
        bends = Matrix(self.colouring.pattern, second / 2)

        def straightened(point: Vector) -> Any:
            return (function(point) - at_x) - bends.dot((point - x) ** 2)

        with np.errstate(invalid="ignore"):
            return self(straightened, x, np.zeros(len(at_x)), "forward", step)

    def _parabolas(self, function: Function, x: Vector, at_x: Vector, step: float | Vector) -> Slopes:
        stencils = self._stencils(x, self.sizes(x, step), central=True)
        self._announce(x, stencils[0])
        values = np.full((2, self.colouring.pattern.size), np.nan)
        for group in self._groups:
            values[:, group.entries] = self._first_defined(function, x, at_x, stencils, group)
        return Slopes(*values)

    def sizes(self, x: Vector, step: float | Vector) -> Vector:
        """Each variable's absolute step: `step` times the larger of its value and its typical size."""
        scales: Vector = np.maximum(abs(x), self._typical)
        if self._origin is None:
            return step * scales
        # The functions may round an offset variable, so a step lies between what its size and its value ask
        # for.
        own = np.maximum(abs(x - self._origin), self._typical)
        steps: Vector = np.maximum(step * own * np.cbrt(np.maximum(scales / own, 1.0)), _LEAST_STEP * abs(x))
        return steps

    def extents(self, x: Vector) -> Vector:
        """Each variable's size at `x`, for measuring distances.

        A typical size above 1 is ignored once the variable has fallen below it, since it may only reflect a
        start far from the answer.
        """
        extents: Vector = np.maximum(abs(x), np.minimum(self._typical, 1.0))
        if self._origin is None:
            return extents
        return np.where(self._origin != 0, np.maximum(abs(x - self._origin), self._typical), extents)

    def inside(self, x: Vector, move: Vector) -> Vector:
        """`x + move`, but at most half way to any bound, and with fixed variables left as they are."""
        moved: Vector = x + ~self._fixed * move.clip((self._lower - x) / 2, (self._upper - x) / 2)
        return moved

    def _announce(self, x: Vector, stencil: list[Vector]) -> None:
        if self.announce is not None:
            self.announce(_moved(x, targets, group) for group in self._groups for targets in stencil)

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


def _moved(x: Vector, targets: Vector, group: Group) -> Vector:
    point = x.copy()
    point[group.columns] = targets[group.columns]
    return point


def _slopes(function: Function, x: Vector, at_x: Vector, stencil: list[Vector], group: Group) -> Vector:
    """The slope of the line through `x` and the stencil's point.

    If the stencil has two points, the result has two rows: the slope and the second derivative of the
    parabola.
    """
    offsets: list[Vector] = []
    rises: list[Vector] = []
    for targets in stencil:
        offsets.append(targets[group.inputs] - x[group.inputs])  # The step as it was rounded.
        values = function(_moved(x, targets, group))
        if (is_wild := abs(values - at_x) > _WILD * (abs(at_x) + 1)).any():
            # A value that is as wild a little further on is a penalty that stands for "undefined".
            further = function(_moved(x, x + _FURTHER * (targets - x), group))
            values = np.where(is_wild & (abs(further - values) < abs(values) / _WILD), np.nan, values)
        rises.append(values[group.outputs])
    with np.errstate(all="ignore"):
        chords = [(rise - at_x[group.outputs]) / offset for rise, offset in zip(rises, offsets, strict=True)]
        if len(chords) == 1:
            return chords[0]
        slopes = offsets[1] * chords[0] - offsets[0] * chords[1]
        both: Vector = np.array([slopes, 2 * (chords[1] - chords[0])]) / (offsets[1] - offsets[0])
        return both
