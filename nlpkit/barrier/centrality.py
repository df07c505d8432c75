"""The adaptive rule of Pei, Guo and Zhu. Equation numbers are theirs."""

from nlpkit.barrier.base import ClassicalBarrier
from nlpkit.core.capability import Capability
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import norm, smallest

# The floor of `mu` drifts with the objective, so a `mu` within this factor of it counts as the last one.
_NEAR_FLOOR = 1.1


class Centrality(ClassicalBarrier, name="centrality"):
    """Keeps `mu` until its barrier problem is solved, and then lowers it the more, the more alike the
    complementarity products `gaps * w` are (Pei, Guo and Zhu).

    With `m` the products' mean, and `r` the smallest over the mean, it sets

        mu = centering_factor * min(spread_weight * (1 - r) / r, max_spread) * m

    These are (52) and (53) of the paper.
    """

    min_boundary_fraction: float = option(
        0.995,
        "A step may use up this fraction of the distance to each bound (tau in Pei, Guo and Zhu).",
        gt=0,
        lt=1,
    )
    initial: float = option(1.0, "The first barrier parameter (mu_0 in Pei, Guo and Zhu).", gt=0)
    tolerance_factor: float = option(
        10.0,
        "A barrier problem counts as solved once its KKT error is at most this multiple of mu "
        "(a in Pei, Guo and Zhu).",
        gt=0,
    )
    min_ratio: float = option(
        1e-3,
        "The next barrier parameter is at least this fraction of the last (b in Pei, Guo and Zhu).",
        gt=0,
        lt=1,
    )
    primal_curvature: bool = option(
        False,
        "The barrier's curvature for each bound is the primal mu / gap^2, as in (9) of Pei, Guo and Zhu, "
        "and not the primal-dual multiplier / gap.",
    )
    centering_factor: float = option(
        0.1,
        "The next barrier parameter is this times the mean complementarity product times a measure of the "
        "products' spread (the 0.1 in (53) of Pei, Guo and Zhu).",
        gt=0,
    )
    spread_weight: float = option(
        0.05,
        "The spread of the complementarity products is measured as this times (mean / smallest - 1) "
        "(the 0.05 in (53) of Pei, Guo and Zhu).",
        gt=0,
    )
    max_spread: float = option(
        2.0,
        "The cap on the measure of the complementarity products' spread (the 2 in (53) of Pei, Guo and Zhu).",
        gt=0,
    )

    def provides(self) -> frozenset[str]:
        return super().provides() | {Capability.ADJUSTABLE_MU}

    def set_mu(self, mu: float) -> None:
        self._posed = self.pose(self.run.iterate, mu)

    def start(self, run: Run) -> None:
        self._posed = self.pose(run.iterate, run.warm_mu or self.initial)

    def pose(self, iterate: Iterate, mu: float) -> Perturbation:
        posed = super().pose(iterate, mu)
        return posed.replace(
            primal_curvature=self.primal_curvature, boundary_fraction=self.min_boundary_fraction
        )

    def update(self, iterate: Iterate) -> Perturbation:
        mu, floor = self._posed.mu, self.run.smallest_mu()
        # Rounding can keep the error above its bound when no step is left to take.
        is_idle = self.run.watch.idle_iterations > 0
        while mu > _NEAR_FLOOR * floor and (is_idle or self.error(iterate, mu) <= self.tolerance_factor * mu):
            previous, is_idle = mu, False
            mu = max(self.proposal(iterate), self.min_ratio * mu, floor)
            if mu != previous:
                if self.run.is_explaining:
                    sides = self.error(iterate, previous), self.tolerance_factor * previous
                    text = "mu goes from {:.2e} to {:.2e}: its problem's error is {:.2e}, against {:.2e}"
                    self.run.explain(text, previous, mu, *sides)
                self._posed = self.pose(iterate, mu)
            if not mu < previous:
                break
        self.run.note("mu", mu)
        return self._posed

    def error(self, iterate: Iterate, mu: float) -> float:
        """The largest Euclidean norm among the barrier problem's three residuals (the paper's `E`)."""
        centrality = norm(iterate.complementarity - mu)
        return max(norm(iterate.stationarity), centrality, iterate.point.infeasibility)

    def proposal(self, iterate: Iterate) -> float:
        """The next barrier parameter, before its floors."""
        products = iterate.complementarity
        if not smallest(products, 0.0) > 0:
            return 0.0
        mean = float(products.mean())
        evenness = smallest(products) / mean
        spread = min(self.spread_weight * (1 - evenness) / evenness, self.max_spread)
        return self.centering_factor * spread * mean  # (52), (53)
