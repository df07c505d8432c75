"""A cheap sign that a method should stop trying to lower the violation. The verdict has a test of its own."""

import math

import numpy as np

from nlpkit.core.point import Point
from nlpkit.linalg.vectors import TINY, max_norm

# A linearization is not trusted over a move that changes the constraints by more than this many violations.
_MOST_CHANGE = 100


def violation_slope(point: Point) -> float:
    """The fraction by which one variable's move can lower `||h||`, to first order and inside the bounds."""
    if not point.infeasibility > 0:
        return math.inf
    form = point.form
    if form.gap_rows is None:
        u, lower, upper = point.u, form.lower, form.upper
        gradient = point.jacobian.transposed_dot(point.h / point.infeasibility)
        slopes = abs(point.jacobian).transposed_dot(np.ones(form.m))
    else:
        # The gaps of shifted rows are no simple bounds, so the violation is read off the user's rows.
        problem, sample, scales = form.problem, point.sample, form.scales.rows
        sizes = np.ones(problem.n) if form.sizes is None else form.sizes
        u, lower, upper = sample.x / sizes, problem.xl / sizes, problem.xu / sizes
        excess = scales * sample.excess(problem)
        gradient = sizes * sample.jacobian.transposed_dot(scales * excess / np.linalg.norm(excess))
        slopes = sizes * abs(sample.jacobian).transposed_dot(scales)
    room = np.where(gradient > 0, u - lower, upper - u)
    # A variable is not moved by more than its size, nor so far that the rows change many times over.
    reach = np.minimum(np.maximum(abs(u), 1.0), _MOST_CHANGE * point.infeasibility / (slopes + TINY))
    slope = max_norm(gradient * np.clip(room, 0.0, reach)) / point.infeasibility
    return math.inf if math.isnan(slope) else slope
