"""Leaving a saddle or a maximum, where a Newton step on the convexified model would only close in on it."""

import math

import numpy as np

from nlpkit.core.step import Step
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.vectors import dot, max_norm, norm, step_to_boundary

_NEAR = 1e-4
_INVERSE_ITERATIONS = 4


def with_negative_curvature(step: Step, factors: KKTFactors) -> Step | None:
    """The step plus a move of negative curvature, if the iterate is nearly stationary and there is one."""
    model, point = step.model, step.model.point
    reach = 1 + max_norm(point.u)
    if max_norm(step.du) > _NEAR * reach:
        return None
    # The convexified matrix is nearly singular along what curves down, so its inverse brings that out.
    z, no_rows = np.cos(1.0 + np.arange(len(point.u)) ** 1.5), np.zeros(len(point.h))
    for _ in range(_INVERSE_ITERATIONS):
        z = factors.solve(z, no_rows)[0]
        z /= norm(z) or math.nan
    curvature = dot(z, model.product(z))
    if factors.delta:
        curvature += norm(point.jacobian.dot(z)) ** 2 / factors.delta
    if not curvature < -max(1e-2 * step.shift, 1e-6):
        return None
    z *= math.copysign(0.1 * reach, -dot(model.iterate.lagrangian_gradient - model.push, z))
    z *= step_to_boundary(model.gaps, point.gap_jacobian.dot(z), 0.9)
    return Step(model, step.du + z, step.dy, shift=step.shift, follows_curvature=True)
