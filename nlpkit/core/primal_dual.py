"""Huang's shifted primal-dual penalty-barrier function `M`, and its quadratic model."""

import math

import numpy as np

from nlpkit.core.model import Model
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate
from nlpkit.linalg.quadratics import Quadratic, ShiftedSolution
from nlpkit.linalg.vectors import Vector, dot


def penalty_barrier(iterate: Iterate, perturbation: Perturbation) -> float:
    """The function of `(u, y, w)` whose minimizers solve the perturbed conditions."""
    point, delta = iterate.point, perturbation.delta
    products, residual = perturbation.gaps(point) * iterate.w, perturbation.residual(iterate)
    value = (
        perturbation.objective(point)
        + float(np.sum(perturbation.y_estimate * point.h))
        + (point.infeasibility**2 + dot(residual, residual)) / (2 * delta)
        + float(products.sum())
        - dot(perturbation.target, np.log(products))
    )
    return value if math.isfinite(value) else math.inf


def penalty_barrier_gradient(iterate: Iterate, perturbation: Perturbation) -> tuple[Vector, Vector, Vector]:
    """Its gradient with respect to `u`, `y` and `w`."""
    point, y, w = iterate.point, iterate.y, iterate.w
    gaps, residual = perturbation.gaps(point), perturbation.residual(iterate)
    force = perturbation.force(point) + perturbation.target / gaps - w
    in_u = point.gradient + point.jacobian.transposed_dot(y + 2 * residual / perturbation.delta)
    return in_u - point.gap_jacobian.transposed_dot(force), -residual, gaps - perturbation.target / w


class PrimalDualQuadratic(Quadratic):
    """The quadratic model of the penalty-barrier function `M`, in the step `v = (du, dy, dw)`.

    With `A = [J; -G]` and `D = diag(delta, gaps / w)`, its Hessian `B` and the matrix `T` of its norm are

        B = [ H + 2 A' D^-1 A   -A' ]        T = [ I    ]
            [ -A                 D  ]            [    D ]

    Each shifted matrix `B + shift * T` is congruent to a KKT matrix, and is never formed.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        iterate, self._n, self._m = model.iterate, len(model.point.u), len(model.point.h)
        self.gradient = np.concatenate(penalty_barrier_gradient(iterate, model.perturbation))
        self._d = np.concatenate((np.full(self._m, model.perturbation.delta), model.gaps / iterate.w))
        self._t = np.concatenate((np.ones(self._n), self._d))

    def split(self, v: Vector) -> tuple[Vector, Vector, Vector]:
        """`(du, dy, dw)`."""
        return v[: self._n], v[self._n : self._n + self._m], v[self._n + self._m :]

    def product(self, d: Vector) -> Vector:
        du, duals, point = d[: self._n], d[self._n :], self._model.point
        change = np.concatenate((point.jacobian.dot(du), -point.gap_jacobian.dot(du)))
        top = self._model.hessian.dot(du) + self._transposed_dot(2 * change / self._d - duals)
        return np.concatenate((top, self._d * duals - change))

    def metric(self, d: Vector) -> Vector:
        return self._t * d

    def precondition(self, r: Vector) -> Vector:
        return r / self._t

    def shifted(self, shift: float) -> ShiftedSolution | None:
        model, n, m = self._model, self._n, self._m
        point, damped = model.point, (1 + shift) / (1 + 2 * shift)
        weights = 1 / (damped * self._d[m:])
        gram = point.gap_jacobian.gram(weights).shifted(shift)
        delta = damped * model.perturbation.delta
        factors = model.systems.newton.factor(model.hessian, gram, point.jacobian, delta)  # (4.20)
        if not factors.is_convex:
            return None

        def reduced(top: Vector, bottom: Vector) -> Vector:
            du, dy = factors.solve(top + point.gap_jacobian.transposed_dot(weights * bottom[m:]), -bottom[:m])
            dw = weights * (bottom[m:] - point.gap_jacobian.dot(du))
            return np.concatenate((du, dy / (1 + 2 * shift), dw / (1 + 2 * shift)))

        def solve(r: Vector) -> Vector:
            return reduced(r[:n] + self._transposed_dot(2 * r[n:] / self._d), r[n:])

        # This is solve(-gradient), with the terms in 1 / delta cancelled by hand.
        top = model.iterate.stationarity
        if (damping := model.perturbation.damping) is not None:
            top = top + point.gap_jacobian.transposed_dot(damping)
        v = reduced(-top, -self.gradient[n:])
        return ShiftedSolution(v, solve, lambda: solve(self._t * v)) if factors.is_convex else None

    def _transposed_dot(self, duals: Vector) -> Vector:
        point, y, w = self._model.point, duals[: self._m], duals[self._m :]
        return point.jacobian.transposed_dot(y) - point.gap_jacobian.transposed_dot(w)
