"""The normal step of Qiu and Chen. Equation numbers are theirs."""

from nlpkit.core.model import Model
from nlpkit.core.step import Limits
from nlpkit.core.strategy import option
from nlpkit.linalg.quadratics import LeastSquaresQuadratic
from nlpkit.linalg.vectors import norm
from nlpkit.steps.normal import NormalStep
from nlpkit.steps.part import Part


class LeastNormNormal(NormalStep, name="least_norm"):
    """The shortest solution of `h + J v = 0`, or a Levenberg-Marquardt step if the rows are dependent
    (Qiu and Chen, (12)).
    """

    power: float = option(1.5, "The Levenberg-Marquardt weight is ||h|| to this power (delta).", gt=0, le=2)
    max_stretch: float = option(
        1e6, "Rows count as dependent if the solution is this much longer than ||h|| and ||u||.", gt=0
    )

    def compute(self, model: Model, limits: Limits) -> Part:
        point, projector = model.point, self.projector(model)
        v = projector.least_norm(point.h)
        is_sane = norm(v) <= self.max_stretch * max(point.infeasibility, norm(point.u))
        if projector.factors.delta or projector.factors.is_deficient or not is_sane:
            damped = LeastSquaresQuadratic(point.h, projector).shifted(point.infeasibility**self.power)
            v = v if damped is None else damped.minimizer
        return Part(v)
