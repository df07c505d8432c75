"""Affine scaling in place of a barrier (Coleman and Li; Zhu)."""

from collections.abc import Mapping

import attrs
import numpy as np

from nlpkit.barrier.base import Barrier
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate, Point
from nlpkit.core.run import Run
from nlpkit.core.strategy import option
from nlpkit.linalg.matrix import Gram
from nlpkit.linalg.vectors import Vector


@attrs.define(kw_only=True, eq=False)
class AffineScaling(Perturbation):
    """No barrier term, and a norm that divides each variable by the root of its chosen gap."""

    #: 1 for each bound that the Lagrangian's gradient pushes toward, and 0 for the others.
    chosen: Vector

    def metric_weights(self, point: Point) -> Vector:
        return self.chosen / point.gaps

    def metric(self, point: Point) -> Gram:
        bounds = point.gap_jacobian
        return bounds.gram(self.metric_weights(point)).shifted(1 - bounds.gram(self.chosen).diagonal)


class Affine(Barrier, name="affine"):
    """Aims at the unperturbed conditions, and reads the gaps' multipliers off the Lagrangian's gradient."""

    boundary_fraction: float = option(0.995, "The share of a gap that a step may use (theta_l).", gt=0, lt=1)

    def needs(self) -> Mapping[str, str]:
        return {"simple_bounds": "the scaling divides each variable by its own distance to a bound"}

    def provides(self) -> frozenset[str]:
        return frozenset()

    def start(self, run: Run) -> None:
        self._posed: AffineScaling | None = None
        self._seen: Iterate | None = None

    def update(self, iterate: Iterate) -> Perturbation:
        # The choice stays while steps from one point are tried, or the merit function would jump.
        if self._posed is None or iterate is not self._seen:
            chosen = (iterate.point.gap_jacobian.dot(iterate.lagrangian_gradient) > 0).astype(float)
            if self._posed is None or not np.array_equal(chosen, self._posed.chosen):
                self._posed = AffineScaling(
                    mu=0.0, target=0.0 * chosen, chosen=chosen, boundary_fraction=self.boundary_fraction
                )
        return self._posed

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate:
        if iterate is not self._seen:
            point = iterate.point
            y = self.run.systems.projector(point, perturbation).split(point.gradient)[1]
            pushes = point.gap_jacobian.dot(point.gradient + point.jacobian.transposed_dot(y))
            self._seen = Iterate(point, y, abs(pushes) * (perturbation.metric_weights(point) > 0))
        return self._seen
