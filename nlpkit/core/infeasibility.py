"""Whether a violation is stationary, which is what the status `infeasible` claims."""

import math

import numpy as np

from nlpkit.core.point import Point
from nlpkit.linalg.vectors import max_norm


def is_locally_infeasible(point: Point, share: float = 1e-6) -> bool:
    """Whether the point has a violation that cannot fall faster than this share of itself."""
    return _slope(point) <= share * point.infeasibility


def _slope(point: Point) -> float:
    """How fast `||h||` can fall from here, inside the bounds. It is zero at a stationary point."""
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
        u, lower, upper = sample.x, problem.xl, problem.xu
        excess = scales * (sample.c - np.clip(sample.c, problem.cl, problem.cu))
        gradient = sample.jacobian.transposed_dot(scales * excess / np.linalg.norm(excess))
        slopes = abs(sample.jacobian).transposed_dot(scales)
    room = np.where(gradient > 0, u - lower, upper - u)
    # A variable is not moved by more than its size, nor so far that the rows change many times over.
    reach = np.minimum(np.maximum(abs(u), 1.0), 100 * point.infeasibility / (slopes + 1e-300))
    slope = max_norm(gradient * np.clip(room, 0.0, reach))
    return math.inf if math.isnan(slope) else slope
