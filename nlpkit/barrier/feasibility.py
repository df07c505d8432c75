"""The conditions that feasibility restoration solves."""

from collections.abc import Mapping

import numpy as np

from nlpkit.barrier.base import Barrier
from nlpkit.core.capability import Capability
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import max_norm

# This stands in for a violation of zero, since other formulas divide by `delta` and `mu`.
_LEAST = 1e-100
# Below this multiple of the violation, the barrier's terms are lost in the violation's rounding.
_LEAST_MU_SHARE = 1e-12


class Feasibility(Barrier, name="feasibility"):
    """Poses the barrier problem for minimizing the constraint violation alone, as restoration needs.

    With `h = delta * y`, the conditions are those of minimizing `||h||^2 / (2 delta)` inside the bounds.
    Choosing `delta = ||h||` keeps the multipliers near 1, however small or large the violation is.
    """

    max_mu_share: float = option(
        1e-3, "The barrier parameter is at most this multiple of the largest constraint violation.", gt=0
    )
    tolerance_factor: float = option(
        10.0, "The barrier parameter falls once its problem's error is below this multiple of it.", gt=0
    )
    linear_factor: float = option(
        0.1, "When the barrier parameter falls, it is multiplied by this factor.", gt=0, lt=1
    )

    def needs(self) -> Mapping[str, str]:
        return {Capability.NO_OBJECTIVE: "it minimizes the violation alone, so it is a part of restoration"}

    def provides(self) -> frozenset[str]:
        return super().provides() | {Capability.DUAL_REGULARIZATION}

    def start(self, run: Run) -> None:
        self._mu = np.inf

    def update(self, iterate: Iterate) -> Perturbation:
        point = iterate.point
        delta = max(point.infeasibility, _LEAST)
        mu = min(self._mu, max(self.max_mu_share * iterate.primal_error, _LEAST))
        pull = point.jacobian.transposed_dot(point.h / delta)
        stationarity = pull - point.gap_jacobian.transposed_dot(iterate.w)
        error = max(max_norm(stationarity), max_norm(iterate.complementarity - mu))
        if error <= self.tolerance_factor * mu or self.run.watch.idle_iterations:
            mu = max(self.linear_factor * mu, _LEAST_MU_SHARE * delta)
            self.run.explain("mu falls to {:.2e}, at an error of {:.2e} in restoration's problem", mu, error)
        self._mu = mu
        # The damping balances the barrier's push on wide gaps, which nothing else here opposes.
        damping = mu / np.maximum(point.gaps, 1.0)
        return Perturbation(mu=mu, target=np.full(len(iterate.w), mu), delta=delta, damping=damping)
