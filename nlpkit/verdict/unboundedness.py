"""The evidence for `unbounded`: a ray that no bound stops, whose points stay feasible and keep gaining."""

import numpy as np

from nlpkit.linalg.vectors import TINY, Vector, any_true, dot, is_zero, largest, max_norm, where
from nlpkit.problems.sample import Sample
from nlpkit.verdict.curvature import tangent_space
from nlpkit.verdict.residuals import ROUNDING, Residuals
from nlpkit.verdict.sizes import Sizes

# Each point on the ray is this many times as far as the last.
_STRIDE = 100.0
# Variables that have moved less than these shares of the fastest one's move may be settling, not running.
_SETTLING = (1e-3, 1e-1)
# A gain is real if it is this share of the objective's terms along the ray.
_REAL = 1e-9
# A point on the ray is put back on the rows that it has left at most this many times.
_MAX_CORRECTIONS = 4


def far_point(point: Residuals, move: Vector, sizes: Sizes, distance: float) -> Sample | None:
    """A feasible point this far along about the direction `move`, from a feasible one, or None."""
    problem = point.problem
    scales = sizes.at(sizes.centre)
    move = where(np.isinf(where(move > 0, problem.xu, problem.xl)), move, 0.0)
    speeds = abs(move) / (scales + TINY)
    for share in _SETTLING:
        ray = move * (speeds > share * largest(speeds))
        if not is_zero(ray) and (far := _follow(point, ray, sizes, distance * max(largest(scales), 1.0))):
            return far
    return None


def _follow(point: Residuals, ray: Vector, sizes: Sizes, distance: float) -> Sample | None:
    sense, last, least_gain = 1 - 2 * point.problem.maximize, point.sample, 0.0
    while True:
        other = _feasible(point, point.sample.x + ray, ray, sizes)
        # The gains must not fade, as those of `exp(-x)` do, nor be the rounding of terms that cancel.
        least_gain = max(least_gain, _REAL * dot(abs(point.defined.gradient), abs(ray)))
        if other is None or not (gain := sense * (last.f - other.f)) > least_gain:
            return None
        if gain == np.inf:
            return last
        if max_norm(ray) > distance and last is not point.sample:
            return other
        last, least_gain, ray = other, gain / 2, _STRIDE * (other.x - point.sample.x) * (ray != 0)


def _feasible(point: Residuals, x: Vector, ray: Vector, sizes: Sizes) -> Sample | None:
    """The functions at `x`, or where the running variables meet the rows again, as well as `point` does."""
    problem, is_met = point.problem, np.zeros(point.problem.m, bool)
    for _ in range(_MAX_CORRECTIONS):
        sample = Sample(sizes.evaluator, x.clip(problem.xl, problem.xu))
        # The slopes of the first point judge the rounding, so a row that steepens cannot excuse itself.
        rounding = ROUNDING * point.slopes.dot(abs(sample.x)) + point._rounding[1]
        misses = ~(sample.misses(problem) <= np.maximum(point.row_violations, 0.0) + rounding)
        if not any_true(misses):
            return sample
        is_met |= misses
        projector, factors = tangent_space(point.defined.jacobian.scaled_columns(abs(ray)), is_met)
        x = sample.x + abs(ray) * projector.least_norm(factors * np.nan_to_num(sample.excess(problem)))
        if not max_norm(x - sample.x) < max_norm(ray) / 2:
            break
    return None
