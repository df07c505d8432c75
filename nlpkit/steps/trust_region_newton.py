"""The primal-dual trust-region step of Huang, sections 4.3 and 5.3."""

from collections.abc import Iterator, Mapping, Set

from nlpkit.core.capability import Capability
from nlpkit.core.model import Model
from nlpkit.core.point import Iterate
from nlpkit.core.primal_dual import PrimalDualQuadratic
from nlpkit.core.step import Limits, Step
from nlpkit.core.strategy import option
from nlpkit.linalg.subproblems import Ball
from nlpkit.linalg.vectors import dot
from nlpkit.steps.base import StepStrategy
from nlpkit.steps.solvers import MoreSorensen, TrustRegionSolver


class TrustRegionNewton(StepStrategy, name="trust_region_newton"):
    """Minimizes the model of the penalty-barrier function within a trust region, in the point and the
    multipliers together (Huang, sections 4.3 and 5.3).

    If the radius does not bind, the result is the Newton step.
    """

    solver: TrustRegionSolver = option(
        MoreSorensen(), "The solver of the trust-region subproblem in the variables and multipliers."
    )
    proximal: float = option(
        1e-8,
        "The penalty parameter of the model, under a barrier rule that has no dual regularization to set it "
        "(mu_P in Huang).",
        gt=0,
    )

    def needs(self) -> Mapping[str, str]:
        return {
            Capability.POSITIVE_MULTIPLIERS: "the trust region's norm divides by the gaps' multipliers",
            Capability.HESSIAN_ENTRIES: "its model is too ill-conditioned for an iterative solver alone",
        }

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.PRIMAL_DUAL_STEP, Capability.PRIMAL_DUAL_RADIUS})

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        if Capability.DUAL_REGULARIZATION in provided:
            yield "proximal", "the barrier rule sets the dual regularization"

    def compute(self, model: Model, limits: Limits) -> Step:
        quadratic = PrimalDualQuadratic(self._primal_dual_model(model))
        v = self.solver.solve(quadratic, Ball(limits.radius))
        size, curves_down = min(quadratic.norm(v), limits.radius), dot(v, quadratic.product(v)) < 0
        du, dy, dw = quadratic.split(v)
        if model.perturbation.primal_curvature:
            dw = dw + model.weights * model.gaps - model.iterate.w
        return Step(model, du, dy, dw, radius_used=size, follows_curvature=curves_down)

    def _primal_dual_model(self, model: Model) -> Model:
        """The model with a dual regularization, and with the `w` that sets the barrier's curvature."""
        iterate, perturbation = model.iterate, model.perturbation
        if perturbation.delta and not perturbation.primal_curvature:
            return model
        if not perturbation.delta:
            perturbation = perturbation.replace(delta=self.proximal, y_estimate=iterate.y)
        if perturbation.primal_curvature:
            iterate = Iterate(model.point, iterate.y, model.weights * model.gaps)
        return Model(iterate, perturbation, lambda _: model.hessian, model.systems)
