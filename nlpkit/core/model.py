"""The local model: what every step strategy starts from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate, Point
from nlpkit.linalg.formulas import fused
from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.kkt import KKTFactors, KKTSystem
from nlpkit.linalg.matrix import Gram, Symmetric
from nlpkit.linalg.preconditioning import StandIn
from nlpkit.linalg.quadratics import NullSpaceQuadratic, Projector
from nlpkit.linalg.vectors import EMPTY, Mask, Vector, is_zero


class Systems(NamedTuple):
    """The two KKT systems of a solve: one with the Hessian, and one without."""

    newton: KKTSystem
    projection: KKTSystem

    def projector(self, point: Point, perturbation: Perturbation) -> Projector:
        """The projector at any point. It is kept with the point, for the model that may follow there."""
        key = perturbation.metric_key()
        if point.projector is None or point.projector[0] != key:
            point.projector = key, Projector(self.projection, perturbation.metric(point), point.jacobian)
        return point.projector[1]


@fused
def _barrier_terms(target: Vector, gaps: Vector, w: Vector, damping: Vector | float) -> tuple[Vector, ...]:
    """The multipliers that would put the iterate on the central path, the curvature, and the force."""
    central = target / gaps
    return central, w / gaps, central - damping


class Model:
    """The quadratic model of the barrier problem at an iterate, from which every step is computed.

    The model is

        minimize  gradient'd + d'Wd / 2   subject to   h + J d = 0

    where `gradient` is the barrier function's, and `W = hessian + G' diag(weights) G` adds the barrier's
    curvature to the Lagrangian's.

    Attributes:
        iterate: Where the model was made.
        point: That iterate's point.
        perturbation: The conditions that a step from it aims at.
        gaps: The shifted gaps.
        systems: The solve's KKT systems, which keep their analysis from one model to the next.
    """

    def __init__(
        self,
        iterate: Iterate,
        perturbation: Perturbation,
        hessian: Callable[[Iterate], Symmetric],
        systems: Systems,
    ) -> None:
        point = iterate.point
        self.iterate, self.point, self.perturbation = iterate, point, perturbation
        self.systems, self._hessian = systems, hessian
        self.gaps = perturbation.gaps(point)
        #: `weights` is the barrier's curvature for each gap, mostly `w / gaps`. `push` is minus the gradient
        #: of the barrier terms, so that `gradient = point.gradient - push`.
        self.weights, self.push, self.gradient = EMPTY, point.form.zeros, point.gradient
        self._central = EMPTY
        if not perturbation.is_interior:
            self.weights = np.zeros(len(self.gaps))
        elif self.gaps.size:
            self._add_barrier()
        #: Where a strategy keeps factors. Models with the same matrix share it.
        self.cache: dict[Any, Any] = {}

    def _add_barrier(self) -> None:
        point, perturbation = self.point, self.perturbation
        target, damping = perturbation.target, perturbation.damping
        is_plain = type(perturbation) is Perturbation  # A subclass may have a force of its own.
        is_predictor = is_plain and damping is None and is_zero(target)
        if is_predictor:
            self._central = target
            self.weights = (target if perturbation.primal_curvature else self.iterate.w) / self.gaps
        else:
            self._central, self.weights, force = _barrier_terms(
                target, self.gaps, self.iterate.w, 0.0 if damping is None else damping
            )
            if perturbation.primal_curvature:
                self.weights = self._central / self.gaps
            if not is_plain:
                force = perturbation.force(point)
            self.push = point.gap_jacobian.transposed_dot(force)
            self.gradient = point.gradient - self.push

    def perturbed(self, perturbation: Perturbation) -> Model:
        """The model at the same iterate under other conditions, with as much reused as can be."""
        model = Model(self.iterate, perturbation, self._hessian, self.systems)
        if "hessian" in self.__dict__:
            model.hessian = self.hessian
        if perturbation.same_matrix(self.perturbation):
            model.cache = self.cache
        return model

    @lazy
    def objective(self) -> float:
        """The barrier function's value."""
        return self.perturbation.objective(self.point)

    @lazy
    def hessian(self) -> Symmetric:
        """The Hessian of the Lagrangian, or what the `hessian` slot gives for it."""
        return self._hessian(self.iterate)

    @lazy
    def _stand_in(self) -> StandIn:
        """What takes the Hessian's place in a preconditioner."""
        return StandIn(self.hessian, len(self.point.u))

    @lazy
    def barrier_hessian(self) -> Gram:
        """`G' diag(weights) G`."""
        return self.point.gap_jacobian.gram(self.weights)

    @lazy
    def metric(self) -> Gram:
        """The norm in which steps are measured."""
        return self.perturbation.metric(self.point)

    @lazy
    def projector(self) -> Projector:
        """Projections on the null space of `J`, and least-norm steps, in that norm."""
        return self.systems.projector(self.point, self.perturbation)

    @lazy
    def euclidean_projector(self) -> Projector:
        """Like `projector`, but in the Euclidean norm of `u`."""
        identity = self.point.gap_jacobian.gram(0.0 * self.gaps).shifted(1.0)
        return Projector(self.systems.projection, identity, self.point.jacobian)

    def active_multipliers(self, point: Point, gradient: Vector, is_closed: Mask) -> tuple[Vector, Vector]:
        """The least-squares multipliers `y` and `w` for a gradient, in a method with no barrier.

        Only the gaps that are closed may have a multiplier.
        """
        bounds = point.form.bounds
        is_held = bounds.gram(is_closed.astype(float)).diagonal > 0
        jacobian = point.jacobian.without_columns(is_held)
        projector = Projector(self.systems.projection, Gram(np.ones(len(gradient))), jacobian)
        y = projector.split(gradient * ~is_held)[1]
        return y, np.maximum(bounds.dot(gradient + point.jacobian.transposed_dot(y)), 0.0) * is_closed

    def product(self, d: Vector) -> Vector:
        """`W d`."""
        return self.hessian.dot(d) + self.barrier_hessian.dot(d)

    def factor(self, shift: Vector | float = 0.0, delta: float = 0.0) -> KKTFactors:
        """The factors of `[[W + shift, J'], [J, -delta]]`."""
        gram = (self.barrier_hessian if self.gaps.size else Gram(self.point.form.zeros)).shifted(shift)
        return self.systems.newton.factor(self.hessian, gram, self.point.jacobian, delta)

    def on_null_space(self, gradient: Vector) -> NullSpaceQuadratic:
        """`gradient't + t'Wt / 2` subject to `J t = 0`, for a subproblem solver."""
        return NullSpaceQuadratic(
            gradient, self.hessian, self.barrier_hessian, self.projector, self.systems.newton
        )
