"""The parameters of Griva, Shanno, Vanderbei and Benson. Labels are their Figure 1's."""

import numpy as np

from nlpkit.barrier.base import Barrier
from nlpkit.core.capability import Capability
from nlpkit.core.perturbation import LEAST_KEPT_FRACTION, Perturbation
from nlpkit.core.point import Duals, Iterate
from nlpkit.core.run import Run
from nlpkit.core.status import Stall
from nlpkit.core.strategy import option

# A point can solve its barrier problem exactly, and the penalty 1 / delta must stay finite.
_MIN_DELTA = 1e-14


class Residual(Barrier, name="residual"):
    """Ties the barrier parameter `mu` and the dual regularization `delta` to the KKT residual (Griva, Shanno,
    Vanderbei and Benson).

    With `r` the KKT residual at the last iterate that made progress, it sets

        mu = min(share * r, r^2)                                  (19)
        delta = min(the barrier problem's residual, 1 / beta)     (20)

    The penalty `beta` grows whenever the `multipliers` slot has tried new multipliers and refused them.
    """

    share: float = option(
        0.01,
        "The barrier parameter is at most this fraction of the KKT residual (delta in Griva et al.).",
        gt=0,
        lt=1,
    )
    decrease: float = option(
        0.9,
        "The barrier parameter is chosen afresh once the KKT residual has fallen to this fraction of its "
        "value at the last such choice (q in Griva et al.).",
        gt=0,
        lt=1,
    )
    max_mu: float | None = option(
        0.1,
        "A cap on the barrier parameter, for a start with a large KKT residual. Griva et al. have none.",
        gt=0,
    )
    initial_penalty: float = option(
        100.0,
        "The first penalty, unless 2 * mu * the number of inequalities and bounds is larger "
        "(beta_0 in Griva et al.).",
        gt=0,
    )
    penalty_growth: float = option(
        2.0,
        "The penalty is multiplied by this when new multipliers are refused (line l6 in Griva et al.).",
        gt=1,
    )
    max_penalty: float = option(
        1e20, "The method gives up when the penalty reaches this (BIG in Griva et al.).", gt=0
    )
    min_boundary_fraction: float = option(
        0.95,
        "A step may use up the fraction max(this, 1 - KKT residual) of the distance to each bound "
        "(kappa in (21) of Griva et al.).",
        gt=0,
        lt=1,
    )

    _posed: Perturbation

    def validate(self) -> None:
        self.require_order("share", "decrease")
        self.require_order("initial_penalty", "max_penalty")

    def provides(self) -> frozenset[str]:
        return super().provides() | {Capability.DUAL_REGULARIZATION, Capability.PENALTY_UPDATES}

    def start(self, run: Run) -> None:
        self._seen: Iterate | None = None

    def update(self, iterate: Iterate) -> Perturbation:
        if self._seen is None:
            self._penalty = max(self.initial_penalty, 2 * len(iterate.w) * self._mu(iterate.error()))
            self._pose(iterate)
        elif iterate is not self._seen:
            self._react(iterate)
        self._seen = iterate
        self.run.note("mu", self._posed.mu)
        return self._posed

    def _react(self, iterate: Iterate) -> None:
        """Change the parameters according to what the last iteration did with the multipliers."""
        if iterate.duals is not Duals.UPDATED:
            self._penalty = 1 / self._posed.delta  # l2
        if iterate.duals is Duals.REFUSED:
            self._penalty *= self.penalty_growth  # l6
            if self._penalty >= self.max_penalty:
                self._seen = None
                raise Stall("the penalty has grown past its limit")
            self.run.explain("the penalty rises to {:.2e}, since new multipliers were refused", self._penalty)
            self._posed = self._posed.replace(delta=1 / self._penalty)
        elif iterate.duals is not Duals.HELD:  # l1, l5
            if iterate.error() <= self.decrease * self._record:
                self._pose(iterate)
            else:
                self._posed = self._posed.replace(y_estimate=iterate.y)

    def _mu(self, r: float) -> float:
        return max(min(self.share * r, r * r, self.max_mu or np.inf), self.run.smallest_mu())  # (19)

    def _pose(self, iterate: Iterate) -> None:
        r = self._record = iterate.error()
        mu = self._mu(r)
        self._posed = Perturbation(
            mu=mu,
            target=np.full(len(iterate.w), mu),
            delta=max(min(iterate.error(mu), 1 / self._penalty), _MIN_DELTA),  # (20)
            y_estimate=iterate.y,
            boundary_fraction=max(self.min_boundary_fraction, 1 - max(r, LEAST_KEPT_FRACTION)),  # (21)
        )
        text = "mu is set to {:.2e} and delta to {:.2e}, at a new least KKT residual of {:.2e}"
        self.run.explain(text, mu, self._posed.delta, r)
