"""The `barrier` slot: the perturbed problem that each step aims at."""

from nlpkit.core.capability import Capability
from nlpkit.core.perturbation import LEAST_KEPT_FRACTION, Perturbation
from nlpkit.core.point import Iterate
from nlpkit.core.registry import label_of
from nlpkit.core.run import MANY_GAPS
from nlpkit.core.strategy import Strategy, option
from nlpkit.errors import ConfigError
from nlpkit.linalg.vectors import filled, times


class Barrier(Strategy, slot="barrier"):
    """Decides, before each step, how the optimality conditions are perturbed.

    A solution has `gaps * w = 0`, where the gaps are the distances to the bounds and `w` are their
    multipliers. Newton's method would stick at the first bound that it met, so each step aims at

        grad f + J'y - G'w = 0
        h = delta * (y - y_estimate)
        (gaps + shift) * w = target

    instead. The classical rule has `target = mu` and no `shift` or `delta`, which makes these the conditions
    for a minimum of `f - mu * sum(log(gaps))` subject to `h = 0`. It then drives `mu` to zero.
    """

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.POSITIVE_MULTIPLIERS})

    def update(self, iterate: Iterate) -> Perturbation:
        """Return the conditions for the next step. Return the same object as long as they are the same."""
        raise NotImplementedError

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate:
        """Return the iterate, moved if it lies outside the domain of the new conditions."""
        return iterate

    def set_mu(self, mu: float) -> None:
        """Go on from this barrier parameter. A rule that can do so provides `adjustable_mu`."""
        raise ConfigError(f"the barrier rule {label_of(type(self))} does not let another strategy set mu")


class ClassicalBarrier(Barrier):
    """A rule for the logarithmic barrier, under which each gap times its multiplier aims at `mu`."""

    min_boundary_fraction: float = option(
        0.99,
        "A step may use up the fraction max(this, 1 - mu) of the distance to each bound "
        "(tau_min in Wächter and Biegler).",
        gt=0,
        lt=1,
    )
    damping: float = option(
        1e-5,
        "A variable with only one bound adds this times mu times its distance from that bound to the "
        "objective, so that the barrier cannot push it to infinity (kappa_d in Wächter and Biegler).",
        ge=0,
    )

    def pose(self, iterate: Iterate, mu: float) -> Perturbation:
        """The barrier problem with this parameter."""
        count = len(iterate.w)
        if count > MANY_GAPS:
            mu = self.run._last_mu(mu)
        return Perturbation(
            mu=mu,
            target=filled(count, mu),
            damping=times(self.damping * mu, iterate.point.form.one_sided)
            if count and self.damping
            else None,
            boundary_fraction=max(self.min_boundary_fraction, 1 - max(mu, LEAST_KEPT_FRACTION)),
        )
