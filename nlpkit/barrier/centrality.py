"""The adaptive rule of Pei, Guo and Zhu. Equation numbers are theirs."""

from nlpkit.barrier.base import ClassicalBarrier
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import norm, smallest


class Centrality(ClassicalBarrier, name="centrality"):
    """When a barrier problem is solved, sets `mu` from the mean product of gap and multiplier: the more
    alike the products are, the smaller.
    """

    initial: float = option(1.0, "The first barrier parameter (mu_0).", gt=0)
    tolerance_factor: float = option(10.0, "Solved means an error below this times mu (a).", gt=0)
    min_ratio: float = option(1e-3, "The next mu is at least this share of the last (b).", gt=0, lt=1)
    max_ratio: float = option(0.5, "The next mu is at most this share of the last.", gt=0, lt=1)
    primal_curvature: bool = option(False, "Use the paper's mu / gap^2 for the barrier's curvature.")

    def validate(self) -> None:
        self.require_order("min_ratio", "max_ratio")

    def start(self, run: Run) -> None:
        self._posed = self.pose(run.iterate, run.warm_mu or self.initial)

    def pose(self, iterate: Iterate, mu: float) -> Perturbation:
        fraction = self.min_boundary_fraction
        return (
            super()
            .pose(iterate, mu)
            .replace(primal_curvature=self.primal_curvature, boundary_fraction=fraction)
        )

    def update(self, iterate: Iterate) -> Perturbation:
        mu, floor = self._posed.mu, self.run.smallest_mu()
        error = max(
            norm(iterate.stationarity), norm(iterate.complementarity - mu), iterate.point.infeasibility
        )
        if mu > 1.1 * floor and (error <= self.tolerance_factor * mu or self.run.idle_iterations):
            wanted = min(max(self._from_centrality(iterate), self.min_ratio * mu), self.max_ratio * mu)
            self._posed = self.pose(iterate, max(wanted, floor))
        self.run.note("mu", self._posed.mu)
        return self._posed

    def _from_centrality(self, iterate: Iterate) -> float:
        products = iterate.complementarity
        if not smallest(products, 0.0) > 0:
            return 0.0
        mean = float(products.mean())
        evenness = smallest(products) / mean
        return 0.1 * min(0.05 * (1 - evenness) / evenness, 2.0) * mean  # (53)
