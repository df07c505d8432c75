"""The natural size of each variable: the distance over which the functions change, found at the start."""

import numpy as np

from nlpkit.linalg.formulas import fused
from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.vectors import Mask, Vector, all_true, any_true, clipped, irregular, smallest, where
from nlpkit.problems.functions import Evaluator
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.verdict.bends import MODEST, OFFSET, cut_to_bends
from nlpkit.verdict.reach import TINY_START, with_reaches

# Many functions are undefined on a bound, so a start there is read this far inside, as most methods do.
_MARGIN = 1e-2
# A start within this share of its box from zero is zero but for rounding.
_ZERO = 1e-12
# A move that a bound reverses keeps this fraction of its length, so that opposite moves end at two places.
_REVERSED = 0.7


@fused
def _off_bounds(x: Vector, xl: Vector, xu: Vector) -> Vector:
    size = np.minimum(np.maximum(abs(x), 1.0), MODEST + _MARGIN**4 * abs(x))
    margin = _MARGIN * np.minimum(size, xu - xl)
    return np.where(x <= xl, x + margin, np.where(x >= xu, x - margin, x))


@fused
def _first_guess(x: Vector, xl: Vector, xu: Vector, earlier: Vector | float) -> tuple[Vector, Vector, Mask]:
    """The sizes by the start or an earlier solve, the widths of the box, and which sizes are still open."""
    sizes, widths = abs(x), xu - xl
    is_kept = (earlier > 0) & ((sizes < TINY_START) | (sizes > OFFSET * earlier))
    return np.where(is_kept, earlier, sizes), widths, (widths > 0.0) & (earlier == 0)


@fused
def _offsets(x: Vector, sizes: Vector) -> Vector:
    return np.where(abs(x) > OFFSET * sizes, x, 0.0)


@fused
def _grown(sizes: Vector, x: Vector, centre: Vector, xl: Vector, xu: Vector) -> Vector:
    return np.minimum(np.maximum(np.where(sizes > 0.0, sizes, 1.0), abs(x - centre)), xu - xl)


@fused
def _moved(x: Vector, move: Vector, xl: Vector, xu: Vector) -> Vector:
    above, below = (xu - x) / 2, (xl - x) / 2
    turned = np.minimum(np.maximum(-_REVERSED * move, below), above)
    return x + np.where((move <= above) & (move >= below), move, turned)


class Sizes:
    """The sizes that a problem and its start imply. `earlier` are those that a warm start brings."""

    def __init__(
        self, problem: Problem, evaluator: Evaluator, start: Vector, earlier: Vector | None = None
    ) -> None:
        self.problem, self.evaluator, self.start, self._earlier = problem, evaluator, start, earlier
        #: A sample that spares an evaluation if it happens to be at the point of `first`.
        self.offered: Sample | None = None

    @lazy
    def centre(self) -> Vector:
        """The start, within the bounds."""
        return clipped(self.start, self.problem.xl, self.problem.xu)

    @lazy
    def first(self) -> Sample:
        """The functions at the start, or just inside a bound that it lies on."""
        x = _off_bounds(self.centre, self.problem.xl, self.problem.xu)
        is_offered = self.offered is not None and all_true(self.offered.x == x)
        return self.offered if self.offered and is_offered else Sample(self.evaluator, x)

    @lazy
    def at_start(self) -> Vector:
        """Each variable's size, or 0 where nothing suggests one.

        The first guess is the start's magnitude. A tiny one may be an accident, and a large one an offset, so
        the functions are asked about both. The user's `x_scale` and the width of a box are believed.
        """
        problem, x = self.problem, self.centre
        sizes, widths, is_open = _first_guess(
            x, problem.xl, problem.xu, 0.0 if self._earlier is None else self._earlier
        )
        if problem.x_scale is not None:
            sizes, is_open = (
                where(problem.x_scale > 0, problem.x_scale, sizes),
                is_open & (problem.x_scale == 0),
            )
        if self.evaluator.derivative_error:  # Where calls are dear, a modest box is the size of a start at 0.
            sizes = where(is_open & (sizes < _ZERO * widths) & (widths <= MODEST), widths, sizes)
        if smallest(sizes) < TINY_START:
            sizes = with_reaches(self, sizes, is_open & (sizes < TINY_START))
        return cut_to_bends(self, np.minimum(sizes, widths), is_open)

    @lazy
    def origin(self) -> Vector:
        """The start of each variable whose magnitude is an offset, far above its size, and otherwise 0."""
        return _offsets(self.centre, self.at_start)

    @lazy
    def for_differences(self) -> Vector | None:
        """The sizes that finite differences follow in place of 1: those given, and those of offsets."""
        given = self.problem.x_scale
        is_known = self.origin != 0 if given is None else (self.origin != 0) | (given > 0)
        return where(is_known & (self.at_start > 0), self.at_start, 1.0) if any_true(is_known) else None

    def at(self, x: Vector) -> Vector:
        """The sizes at a point, which are at least its distances from the start. A fixed variable has 0."""
        return _grown(self.at_start, x, self.centre, self.problem.xl, self.problem.xu)

    @lazy
    def at_centre(self) -> Vector:
        """The sizes at the start, with 1 where nothing suggests one."""
        return self.at(self.centre)

    def moved(self, x: Vector, move: Vector) -> Sample:
        """The functions at `x + move`, which is turned round where it would go over half way to a bound."""
        return Sample(self.evaluator, _moved(x, move, self.problem.xl, self.problem.xu))

    def around(self, x: Vector, share: float) -> Sample:
        """The functions after every variable has moved by about this share of its size, irregularly."""
        return self.moved(x, share * self.at(x) * irregular(len(x)))
