"""Leaving a saddle or a maximum, where a Newton step on the convexified model would only close in on it."""

import math

import numpy as np

from nlpkit.core.point import Iterate
from nlpkit.core.step import Step
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.lanczos import lanczos, least_eigenpair
from nlpkit.linalg.vectors import Vector, dot, irregular, max_norm, norm, step_to_boundary

# A step this short, relative to the point, suggests a stationary point nearby.
_NEAR = 1e-4
# So do this many shifted steps in a row. On a plane of symmetry the steps never leave it by themselves.
_PATIENCE = 10
# Two directions count as orthogonal if the cosine of their angle is below this.
_ORTHOGONAL = 1e-3
# The dimension of the subspace that is searched for negative curvature.
_SUBSPACE = 6
# A negative curvature counts only if its size is above `_SHIFT_FRACTION` of the Hessian's shift, and above
# `_LEAST_CURVATURE`. Anything less may be rounding error on a flat valley floor.
_SHIFT_FRACTION, _LEAST_CURVATURE = 1e-3, 1e-6
# The move may use up this fraction of each gap, which leaves some room for the Newton step.
_BOUNDARY_FRACTION = 0.9


class CurvatureWatch:
    """Decides when to look for negative curvature, which it is asked about after each shifted step.

    The wait after each look grows, so that fruitless looks cannot slow a solve down much.
    """

    def __init__(self, length: float) -> None:
        self._length = length
        self._looks = self._next_look = self._last_shifted = self._shifted_since = 0
        self._found_at: Iterate | None = None

    def bent(self, step: Step, factors: KKTFactors, iteration: int) -> Step:
        """The step, plus a move along negative curvature if it seems to head for a saddle."""
        iterate = step.model.iterate
        if iteration > self._last_shifted + 1:
            self._shifted_since = iteration
        self._last_shifted = iteration
        is_short = max_norm(step.du) <= _NEAR * (1 + max_norm(iterate.point.u))
        if iterate is not self._found_at:
            has_lasted = iteration >= self._shifted_since + _PATIENCE and iterate.primal_error <= _NEAR
            if iteration < self._next_look or not (is_short or has_lasted):
                return step
            self._looks, self._next_look = self._looks + 1, iteration + 2 ** (self._looks // 2)
            self._shifted_since = iteration
        curved = with_negative_curvature(step, factors, self._length)
        if curved and not is_short:
            # A step that has any part along that direction finds the way down by itself.
            move = curved.du - step.du
            curved = curved if abs(dot(move, step.du)) <= _ORTHOGONAL * norm(move) * norm(step.du) else None
        self._found_at = iterate if curved else None
        return curved or step


def with_negative_curvature(step: Step, factors: KKTFactors, length: float) -> Step | None:
    """The step plus a move along negative curvature, or None if no such direction is found.

    The model falls without end along that direction, so the move's `length` is given, relative to the point.
    """
    model, point = step.model, step.model.point

    def inverse(v: Vector) -> Vector:
        return factors.solve(v, np.zeros(len(point.h)))[0]

    # The convexified matrix is smallest where the model curves downward, so its inverse leads there.
    basis = lanczos(inverse, inverse(irregular(len(point.u))), _SUBSPACE)[0]
    if not len(basis):
        return None
    reduced = basis @ np.array([model.product(z) for z in basis]).T
    if factors.delta:
        changes = np.array([point.jacobian.dot(z) for z in basis])
        reduced += changes @ changes.T / factors.delta
    if not np.isfinite(reduced).all():
        return None
    curvature, z = least_eigenpair(basis, reduced)
    if not curvature < -max(_SHIFT_FRACTION * step.shift, _LEAST_CURVATURE):
        return None
    slope = dot(model.iterate.lagrangian_gradient - model.push, z)
    z *= math.copysign(length * (1 + max_norm(point.u)), -slope)
    z *= step_to_boundary(model.gaps, point.gap_jacobian.dot(z), _BOUNDARY_FRACTION)
    return Step(model, step.du + z, step.dy, shift=step.shift, follows_curvature=True, factors=factors)
