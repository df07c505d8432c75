"""A normal step in an affine scaling of its own."""

from nlpkit.core.model import Model
from nlpkit.linalg.quadratics import Projector
from nlpkit.steps.normal import TrustRegionNormal


class AffineNormal(TrustRegionNormal, name="affine"):
    """A trust-region normal step that divides each variable by the root of its distance to the bounds.

    The `affine` barrier rule scales a variable only if the Lagrangian pushes it toward a bound. A normal
    step in that norm can jam against one of the other bounds. This one heeds them all.
    """

    def projector(self, model: Model) -> Projector:
        if not self.scaled:
            return super().projector(model)
        metric = model.point.gap_jacobian.gram(1 / model.gaps)
        metric = metric.shifted(1.0 * (metric.diagonal == 0))
        return Projector(model.systems.projection, metric, model.point.jacobian)
