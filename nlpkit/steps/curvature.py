"""Leaving a saddle or a maximum, where a Newton step on the convexified model would only close in on it."""

import math

import numpy as np

from nlpkit.core.point import Iterate
from nlpkit.core.step import Step
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.vectors import Vector, dot, max_norm, norm, step_to_boundary

# A step this short, relative to the point, suggests a stationary point nearby.
_NEAR = 1e-4
# The dimension of the subspace that is searched for negative curvature.
_SUBSPACE = 6


class CurvatureWatch:
    """Decides when to look. Each look waits longer than the last, so false alarms cannot hold up a solve."""

    def __init__(self) -> None:
        self._looks = self._next_look = 0
        self._found_at: Iterate | None = None

    def bent(self, step: Step, factors: KKTFactors, iteration: int) -> Step:
        """A convexified step, bent along negative curvature if it is so short that only that leads away."""
        iterate = step.model.iterate
        if iterate is not self._found_at:
            if iteration < self._next_look or max_norm(step.du) > _NEAR * (1 + max_norm(iterate.point.u)):
                return step
            self._looks, self._next_look = self._looks + 1, iteration + 2 ** (self._looks // 2)
        curved = with_negative_curvature(step, factors)
        self._found_at = iterate if curved else None
        return curved or step


def with_negative_curvature(step: Step, factors: KKTFactors) -> Step | None:
    """The step plus a move of negative curvature, if one can be found."""
    model, point = step.model, step.model.point
    basis = _inverse_krylov_basis(factors, len(point.u), len(point.h))
    if not len(basis):
        return None
    reduced = basis @ np.array([model.product(z) for z in basis]).T
    if factors.delta:
        changes = np.array([point.jacobian.dot(z) for z in basis])
        reduced += changes @ changes.T / factors.delta
    if not np.isfinite(reduced).all():
        return None
    values, vectors = np.linalg.eigh(reduced)
    if not values[0] < -max(1e-3 * step.shift, 1e-6):
        return None
    z = vectors[:, 0] @ basis
    slope = dot(model.iterate.lagrangian_gradient - model.push, z)
    z *= math.copysign(0.1 * (1 + max_norm(point.u)), -slope)
    z *= step_to_boundary(model.gaps, point.gap_jacobian.dot(z), 0.9)
    return Step(model, step.du + z, step.dy, shift=step.shift, follows_curvature=True)


def _inverse_krylov_basis(factors: KKTFactors, n: int, m: int) -> Vector:
    """Orthonormal rows in the null space of `J`. The convexified matrix is smallest along what curves
    down, so its inverse brings that out.
    """
    z, basis = np.cos(1.0 + np.arange(n) ** 1.5), np.zeros((0, n))
    for _ in range(_SUBSPACE):
        z = factors.solve(z, np.zeros(m))[0]
        length = norm(z)
        z = z - (basis @ z) @ basis
        if not norm(z) > 1e-6 * length:
            break
        z /= norm(z)
        basis = np.vstack((basis, z))
    return basis
