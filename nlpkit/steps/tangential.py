"""Tangential steps: moves that lower the model and leave the linearized constraints as they are."""

from collections.abc import Mapping

import numpy as np

from nlpkit.core.model import Model
from nlpkit.core.step import Limits
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.subproblems import Ball, CubicTerm
from nlpkit.linalg.vectors import Vector
from nlpkit.steps.part import Part, Restrained
from nlpkit.steps.solvers import CubicSolver, ProjectedCG, Secular, TrustRegionSolver, needs_of

# A normal step that takes no notice of the bounds or the radius may use up either. The tangential step still
# gets `_LEAST_ROOM` of the room to the bounds, and counts at most `_MOST_TAKEN` of the radius as used.
_LEAST_ROOM, _MOST_TAKEN = 1e-3, 0.9


class TangentialStep(Strategy, slot="tangential"):
    """Computes the part of a composite step that lowers the objective along the constraints.

    The tangential step `t` keeps what the normal step has gained in linearized feasibility. It solves

        minimize  gradient't + t'Wt / 2   subject to   J t = 0

    exactly or roughly. `W` may be indefinite, so a trust region, a cubic term or a shift must bound the step.
    """

    #: True for a part that is known to take no notice of the radius.
    _ignores_radius = False

    def compute(self, model: Model, gradient: Vector, normal: Vector, limits: Limits) -> Part:
        """Return the step `t` that follows the `normal` one. `gradient` is its model's linear term."""
        raise NotImplementedError


class _Restrained(TangentialStep, Restrained):
    def _room(self, model: Model, normal: Vector) -> Vector:
        allowed = model.perturbation.inner_fraction * model.gaps
        return np.maximum(allowed + model.point.gap_jacobian.dot(normal), _LEAST_ROOM * allowed)


class TrustRegionTangential(_Restrained, name="trust_region"):
    """Minimizes the model on the null space of `J`, inside the trust region."""

    solver: TrustRegionSolver = option(
        ProjectedCG(), "The solver of the tangential step's trust-region subproblem."
    )
    shares_radius: bool = option(
        True,
        "The tangential step gets the radius sqrt(radius^2 - ||normal step||^2). Otherwise it gets the whole "
        "radius, as in Zhu.",
    )

    def needs(self) -> Mapping[str, str]:
        return needs_of(self.solver)

    def compute(self, model: Model, gradient: Vector, normal: Vector, limits: Limits) -> Part:
        quadratic = model.on_null_space(gradient)
        taken = min(quadratic.norm(normal), _MOST_TAKEN * limits.radius) if self.shares_radius else 0.0
        ball = Ball((limits.radius**2 - taken**2) ** 0.5)
        t = self.minimize(self.solver.solve, quadratic, ball, model, self._room(model, normal))
        return Part(t, min((quadratic.norm(t) ** 2 + taken**2) ** 0.5, limits.radius))


class CubicTangential(_Restrained, name="cubic"):
    """Minimizes the model plus `sigma * ||t||^3 / 3` on the null space of `J` (Pei, Guo and Zhu, (34))."""

    solver: CubicSolver = option(Secular(), "The solver of the tangential step's cubic subproblem.")

    def needs(self) -> Mapping[str, str]:
        return needs_of(self.solver)

    def compute(self, model: Model, gradient: Vector, normal: Vector, limits: Limits) -> Part:
        quadratic, cubic = model.on_null_space(gradient), CubicTerm(1 / limits.radius)
        t = self.minimize(self.solver.solve, quadratic, cubic, model, self._room(model, normal))
        return Part(t, limits.radius, cubic.cost(quadratic.norm(t)))
