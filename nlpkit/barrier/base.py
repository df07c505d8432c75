"""The `barrier` slot: the perturbed problem that each step aims at."""

import numpy as np

from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.vectors import max_norm


class Barrier(Strategy, slot="barrier"):
    """Decides, before each step, how the optimality conditions are perturbed."""

    def provides(self) -> frozenset[str]:
        return frozenset({"positive_multipliers"})

    def update(self, iterate: Iterate) -> Perturbation:
        """The conditions for the next step: the same object as last time, unless the problem changes."""
        raise NotImplementedError

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate:
        """The iterate, moved if the new conditions need it to be."""
        return iterate


class ClassicalBarrier(Barrier):
    """A rule that asks for the same product `mu` of every gap and its multiplier."""

    min_boundary_fraction: float = option(
        0.99, "A step may use up this share of a gap, or 1 - mu if that is more (tau_min).", gt=0, lt=1
    )
    damping: float = option(1e-5, "The cost of a gap that has no other end, over mu (kappa_d).", ge=0)

    def pose(self, iterate: Iterate, mu: float) -> Perturbation:
        """The barrier problem with this parameter."""
        count = len(iterate.w)
        return Perturbation(
            mu=mu,
            target=np.full(count, mu),
            damping=self.damping * mu * iterate.point.form.one_sided if count and self.damping else None,
            boundary_fraction=max(self.min_boundary_fraction, 1 - max(mu, 1e-12)),
        )


def scaled_error(iterate: Iterate, mu: float, typical: float) -> float:
    """The barrier problem's error, with allowance for multipliers larger than `typical` (E_mu)."""
    y, w = iterate.y, iterate.w
    if w.dot(w) + y.dot(y) <= typical * typical:
        return iterate.error(mu)
    if not w.size:
        dual = iterate.dual_error / max(1.0, float(abs(y).sum()) / typical / max(y.size, 1))
        return max(iterate.primal_error, dual)
    total = float(w.sum())
    dual = iterate.dual_error / max(1.0, (total + float(abs(y).sum())) / typical / (w.size + y.size))
    centrality = max_norm(iterate.complementarity - mu) / max(1.0, total / typical / w.size)
    return max(iterate.primal_error, dual, centrality)
