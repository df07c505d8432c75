"""The Fiacco-McCormick rule, with the constants of Wächter and Biegler."""

from nlpkit.barrier.base import ClassicalBarrier
from nlpkit.core.capability import Capability
from nlpkit.core.estimates import scaled_error
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.strategy import option

# The floor of `mu` drifts with the objective. Only a fall below this fraction is worth a new barrier problem.
_CLEAR_FALL = 0.9
# In a square system the barrier has no choice to guide, so it gets a parameter that no step can feel.
_NO_MU = 1e-40


class Monotone(ClassicalBarrier, name="monotone"):
    """Keeps the barrier parameter `mu` until its barrier problem is roughly solved, and then lowers it.

    This is the rule of Fiacco and McCormick. The next value is

        min(linear_factor * mu, mu^power)

    as in (7) of Wächter and Biegler, so `mu` falls linearly at first, and superlinearly near a solution.
    """

    initial: float = option(0.1, "The first barrier parameter (mu_0 in Wächter and Biegler).", gt=0)
    tolerance_factor: float = option(
        10.0,
        "A barrier problem counts as solved once its KKT error is at most this multiple of mu "
        "(kappa_eps in Wächter and Biegler).",
        gt=0,
    )
    linear_factor: float = option(
        0.2,
        "The next barrier parameter is at most this fraction of the last (kappa_mu in Wächter and Biegler).",
        gt=0,
        lt=1,
    )
    power: float = option(
        1.5,
        "The next barrier parameter is at most the last to this power (theta_mu in Wächter and Biegler).",
        ge=1,
        le=2,
    )
    typical_multiplier: float = option(
        100.0,
        "If the multipliers' mean size is above this, the dual parts of the barrier problem's error are "
        "divided by the ratio of the two (s_max in Wächter and Biegler).",
        ge=1,
    )

    def provides(self) -> frozenset[str]:
        return super().provides() | {Capability.ADJUSTABLE_MU}

    def set_mu(self, mu: float) -> None:
        self._posed = self.pose(self.run.iterate, mu)

    def start(self, run: Run) -> None:
        self._posed = self.pose(run.iterate, run.warm_mu or self.initial)
        if run.is_determined:
            self._posed = self.pose(run.iterate, _NO_MU)

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate:
        if not (self.run.is_determined and iterate.w.size):
            return iterate
        return Iterate(iterate.point, iterate.y, _NO_MU / iterate.point.gaps)

    def update(self, iterate: Iterate) -> Perturbation:
        mu, smallest = self._posed.mu, self.run.smallest_mu()
        if mu > smallest and self.run.watch.idle_iterations:
            mu = self._lowered(iterate, mu, "the last step did not move the point")
        while mu > smallest and self.is_solved(iterate, mu):
            mu = self._lowered(iterate, mu, "its problem is solved")
        if mu < _CLEAR_FALL * self._posed.mu or self._posed.mu > mu > smallest:
            self._posed = self.pose(iterate, mu)
        self.run.note("mu", self._posed.mu)
        return self._posed

    def _lowered(self, iterate: Iterate, mu: float, reason: str) -> float:
        run = self.run
        lower = max(self.decrease(iterate, mu), run.smallest_mu())
        if run.is_explaining:
            error, enough = scaled_error(iterate, mu, self.typical_multiplier), self.tolerance_factor * mu
            sides = f"its error is {error:.2e}, against {enough:.2e}"
            run.explain("mu falls from {:.2e} to {:.2e}, since {}: {}", mu, lower, reason, sides)
        return lower

    def is_solved(self, iterate: Iterate, mu: float) -> bool:
        """Whether the iterate solves the barrier problem well enough to go on to the next."""
        enough = self.tolerance_factor * mu
        return iterate.primal_error <= enough and scaled_error(iterate, mu, self.typical_multiplier) <= enough

    def decrease(self, iterate: Iterate, mu: float) -> float:
        """The next barrier parameter."""
        return float(min(self.linear_factor * mu, mu**self.power))
