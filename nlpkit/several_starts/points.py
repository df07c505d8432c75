"""Where the starts lie."""

import math

import numpy as np

from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem
from nlpkit.verdict.sizes import Sizes

# A size within this factor of 1 shows ordinary units. A smaller one shows small units, not a value near zero.
_ORDINARY = 1e3


def typical_sizes(problem: Problem, first: Result) -> Vector:
    """Each variable's size: the user's, or else what the start, the first solution and the functions show."""
    centre = problem.x0.clip(problem.xl, problem.xu)
    sizes: Vector = np.maximum(abs(centre), abs(first.x)) if first.success else abs(centre)
    is_small = (centre != 0) & (sizes < 1 / _ORDINARY)
    if first.status is not Status.EVALUATION_ERROR and not centre.all():
        # A start of zero says nothing of the units, so the functions are asked.
        with np.errstate(all="ignore"):
            natural = Sizes(problem, problem.functions.evaluator(), centre).at_start
        is_odd = (centre == 0) & (natural > 0) & ((natural < 1 / _ORDINARY) | (natural > _ORDINARY))
        sizes = np.where(is_odd, np.maximum(sizes, natural), sizes)
        is_small |= is_odd & (sizes < 1 / _ORDINARY)
    sizes = np.where(is_small, sizes, np.maximum(sizes, 1.0))
    if problem.x_scale is not None:
        sizes = np.where(problem.x_scale > 0, problem.x_scale, sizes)
    return sizes


def region(problem: Problem, reach: Vector) -> tuple[Vector, Vector]:
    """The box to draw from. Where a bound is missing, it ends `reach` away from the given start."""
    centre = problem.x0.clip(problem.xl, problem.xu)
    low = np.where(np.isfinite(problem.xl), problem.xl, centre - reach)
    high = np.where(np.isfinite(problem.xu), problem.xu, centre + reach)
    return low, high


def spread_points(low: Vector, high: Vector, count: int, seed: int) -> Vector:
    """Points spread over a box, one in each row.

    They are a scrambled Sobol sequence, or a Latin hypercube if there are too many variables for that.
    """
    from scipy.stats import qmc  # This import takes longer than all of nlpkit's.

    if len(low) <= qmc.Sobol.MAXDIM:
        unit = qmc.Sobol(len(low), seed=seed).random_base2(math.ceil(math.log2(count)))[:count]
    else:
        unit = qmc.LatinHypercube(len(low), seed=seed).random(count)
    points: Vector = np.clip(low + unit * (high - low), low, high)
    return points
