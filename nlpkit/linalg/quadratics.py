"""Quadratic models as the subproblem solvers see them: through products and shifted solves."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.linalg on first use.

from nlpkit.linalg.kkt import KKTFactors, KKTSystem
from nlpkit.linalg.matrix import Gram, Matrix, Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.preconditioning import StandIn
from nlpkit.linalg.vectors import Vector, dot, max_norm, norm

# A projection is corrected if `J p` exceeds this multiple of `|J| |p|`, the usual accuracy of a solve.
_STRAY = 1e-10
# So large a `delta` leaves the rows of `J` without effect, and its reciprocal stands in for a shift of 0.
_HUGE_DELTA = 1e100


class ShiftedSolution(NamedTuple):
    """What one factorization of a positive definite `B + shift * T` gives."""

    #: The solution of `(B + shift * T) d = -g`.
    minimizer: Vector
    #: Solves with the same matrix for another right-hand side.
    solve: Callable[[Vector], Vector]
    #: `(B + shift * T)^-1 T d`, minus the rate at which the minimizer `d` changes with the shift.
    sensitivity: Callable[[], Vector]


class Quadratic(ABC):
    """`q(d) = g'd + d'Bd / 2` on a subspace, where lengths are measured by `||d||^2 = d'Td`."""

    #: The gradient `g`.
    gradient: Vector
    #: Whether `B` holds a Hessian that is known only by its products.
    _is_matrix_free = False

    @abstractmethod
    def product(self, d: Vector) -> Vector:
        """`B d`."""

    @abstractmethod
    def metric(self, d: Vector) -> Vector:
        """`T d`."""

    @abstractmethod
    def precondition(self, r: Vector) -> Vector:
        """`T^-1 r`, projected on the subspace."""

    @abstractmethod
    def shifted(self, shift: float) -> ShiftedSolution | None:
        """Factorize `B + shift * T`. None if it is not positive definite on the subspace."""

    def _preconditioner(self, shift: float) -> Callable[[Vector], tuple[Vector, Vector]]:
        """For a Krylov method on `B + shift * T`: from a residual `r` to `(M z, z)`, where `z` is `M^-1 r`
        projected on the subspace. By default `M` is `T`.
        """
        return lambda r: (self.metric(z := self.precondition(r)), z)

    def normals(self) -> Vector | None:
        """Dense rows whose null space is the subspace, or None for the whole space."""
        return None

    def norm(self, d: Vector) -> float:
        """The length of a step."""
        return math.sqrt(abs(dot(d, self.metric(d))))

    def value(self, d: Vector) -> float:
        """`q(d)`."""
        return dot(self.gradient, d) + 0.5 * dot(d, self.product(d))

    def orthonormal_basis(self) -> Vector:
        """Dense columns `Z` that span the subspace, with `Z'TZ = I`."""
        identity = np.eye(len(self.gradient))
        root = np.linalg.cholesky(np.array([self.metric(e) for e in identity]))
        basis: Vector = scipy.linalg.solve_triangular(root, identity, lower=True, check_finite=False).T
        normals = self.normals()
        if normals is not None and len(normals):
            scaled = normals @ basis
            lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
            basis = basis @ scipy.linalg.null_space(scaled / np.where(lengths > 0, lengths, 1.0))
        return basis


class Projector:
    """Solves with `[[T, J'], [J, 0]]`: projections, least-norm steps and least-squares multipliers.

    Attributes:
        metric: The matrix `T`.
        jacobian: The matrix `J`.
        system: The KKT system that has factorized them.
        factors: Its factors.
    """

    def __init__(self, system: KKTSystem, metric: Gram, jacobian: Matrix) -> None:
        self.system, self.metric, self.jacobian = system, metric, jacobian
        self.factors: KKTFactors = system.factor_any_rank(None, metric, jacobian)
        self._no_rows, self._no_columns = (np.zeros(size) for size in jacobian.pattern.shape)
        self._stray_tolerance = _STRAY * max_norm(jacobian.values)

    def split(self, gradient: Vector) -> tuple[Vector, Vector]:
        """`(p, y)` with `T p = gradient + J'y` and `J p = 0`. This `y` makes `p` shortest."""
        p, y = self.factors.solve(gradient, self._no_rows)
        # Near a solution p is tiny beside the gradient, so a solve that looks accurate can miss J p = 0.
        if y.size and norm(stray := self.jacobian.dot(p)) > self._stray_tolerance * norm(p):
            dp, dy = self.factors.solve(self._no_columns, -stray)
            return p + dp, -y - dy
        return p, -y

    def least_norm(self, residual: Vector) -> Vector:
        """The shortest `d` with `residual + J d = 0`."""
        return self.factors.solve(self._no_columns, -residual)[0]


class NullSpaceQuadratic(Quadratic):
    """`B = H + gram` on the null space of `J`."""

    def __init__(
        self, gradient: Vector, hessian: Symmetric, gram: Gram, projector: Projector, system: KKTSystem
    ) -> None:
        # Dropping the part that the subspace does not see keeps cancellation out of every solve.
        self.gradient = projector.metric.dot(projector.split(gradient)[0])
        self._hessian, self._gram, self._projector, self._system = hessian, gram, projector, system
        self._is_matrix_free = isinstance(hessian, Operator)

    def product(self, d: Vector) -> Vector:
        return self._hessian.dot(d) + self._gram.dot(d)

    def metric(self, d: Vector) -> Vector:
        return self._projector.metric.dot(d)

    def precondition(self, r: Vector) -> Vector:
        return self._projector.split(r)[0]

    def _preconditioner(self, shift: float) -> Callable[[Vector], tuple[Vector, Vector]]:
        if not self._is_matrix_free:
            return super()._preconditioner(shift)
        # No factorization can take over, so the barrier's curvature must not be left to the iterations.
        projector, jacobian = self._projector, self._projector.jacobian
        gram, no_rows = self._gram.plus(shift, projector.metric), np.zeros(jacobian.pattern.shape[0])
        stand_in = StandIn(self._hessian, len(self.gradient))
        solve, is_deficient = stand_in.solver(self._system, gram, jacobian, 0.0)
        if is_deficient or projector.factors.delta:
            return super()._preconditioner(shift)

        def precondition(r: Vector) -> tuple[Vector, Vector]:
            z, _, rest = solve(r, no_rows)
            return rest, z

        return precondition

    def normals(self) -> Vector:
        return self._projector.jacobian.to_dense()

    def shifted(self, shift: float) -> ShiftedSolution | None:
        projector = self._projector
        gram = self._gram.plus(shift, projector.metric)
        delta = projector.factors.delta / max(shift, 1.0)
        factors = self._system.factor(self._hessian, gram, projector.jacobian, delta)
        no_rows = np.zeros(projector.jacobian.pattern.shape[0])

        def solve(r: Vector) -> Vector:
            return factors.solve(r, no_rows)[0]

        if not factors.is_convex:
            return None
        d = solve(-self.gradient)
        return ShiftedSolution(d, solve, lambda: solve(self.metric(d))) if factors.is_convex else None


class LeastSquaresQuadratic(Quadratic):
    """`||residual + J d||^2 / 2`, less its constant. `J'J` is never formed."""

    def __init__(self, residual: Vector, projector: Projector) -> None:
        self.gradient = projector.jacobian.transposed_dot(residual)
        self._residual, self._projector = residual, projector

    def product(self, d: Vector) -> Vector:
        return self._projector.jacobian.transposed_dot(self._projector.jacobian.dot(d))

    def metric(self, d: Vector) -> Vector:
        return self._projector.metric.dot(d)

    def precondition(self, r: Vector) -> Vector:
        metric = self._projector.metric
        if metric.rows is None:
            return r / metric.diagonal
        factors = self._projector.system.factor(None, metric, self._projector.jacobian, _HUGE_DELTA)
        return factors.solve(r, np.zeros(len(self._residual)))[0]

    def shifted(self, shift: float) -> ShiftedSolution | None:
        projector = self._projector
        factors = projector.factors
        if shift > factors.delta:
            factors = projector.system.factor(None, projector.metric, projector.jacobian, shift)
        no_columns, no_rows = np.zeros(len(self.gradient)), np.zeros(len(self._residual))
        d, multipliers = factors.solve(no_columns, -self._residual)
        if not factors.is_convex:
            return None
        # T d = -J' multipliers, so the sensitivity is one more least-squares solve, valid at shift 0.
        return ShiftedSolution(
            d,
            lambda r: factors.solve(r, no_rows)[0] / max(shift, 1 / _HUGE_DELTA),
            lambda: factors.solve(no_columns, -multipliers)[0],
        )
