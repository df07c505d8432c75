"""Leaving a saddle or a maximum, where a Newton step on the convexified model would only close in on it."""

import math

import numpy as np

from nlpkit.core.step import Step
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.vectors import Vector, dot, max_norm, norm, step_to_boundary

_NEAR = 1e-4
_SUBSPACE = 6


def is_nearly_stationary(step: Step) -> bool:
    """Whether the step is so short that only curvature can lead away."""
    return max_norm(step.du) <= _NEAR * (1 + max_norm(step.model.point.u))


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
