"""Mehrotra's predictor-corrector rule, with the monotone fallback of Nocedal, Wächter and Waltz."""

import numpy as np

from nlpkit.barrier.monotone import Monotone
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.strategy import option
from nlpkit.linalg.formulas import fused
from nlpkit.linalg.vectors import Vector, advanced, dot, step_to_boundary

# The smallest `mu` drifts with the objective, so a held `mu` within this factor of it has reached it.
_NEAR_FLOOR = 1.1


class Adaptive(Monotone, name="adaptive"):
    """Chooses the barrier parameter `mu` afresh at each iterate, by Mehrotra's predictor-corrector rule.

    A predictor step with `mu = 0` shows how far the mean `m` of the complementarity products `gaps * w` could
    fall. If that step would bring it to `m_predicted`, the rule sets

        mu = (m_predicted / m)^3 * m

    This has no guarantee of convergence, so it goes on only while the KKT error falls. Otherwise `mu` is held
    until its barrier problem is solved, as in the monotone rule (Nocedal, Wächter and Waltz, "Adaptive
    barrier update strategies for nonlinear interior methods").
    """

    memory: int = option(
        4,
        "The barrier parameter is chosen freely while the KKT error is below the largest of this many "
        "earlier ones (l_max + 1 in Nocedal, Wächter and Waltz).",
        ge=1,
        le=100,
    )
    decrease_factor: float = option(
        0.999,
        "The barrier parameter is chosen freely while the KKT error is below this fraction of the largest "
        "recent one (kappa in Nocedal, Wächter and Waltz).",
        gt=0,
        lt=1,
    )
    fallback_share: float = option(
        0.8,
        "When the KKT error stops falling, the barrier parameter is held at this multiple of the mean "
        "product of a gap and its multiplier.",
        gt=0,
    )
    error_share: float = option(
        1e-3,
        "The barrier parameter is not lowered below this multiple of the largest primal or dual residual.",
        ge=0,
    )
    local_error: float = option(
        0.0,
        "With e the largest primal or dual residual, the barrier parameter stays above error_share * e * "
        "min(1, e / this). So once e is below this, that floor falls quadratically and does not hold back "
        "Newton's method. At 0 the floor is always error_share * e.",
        ge=0,
    )
    nonconvex_error_share: float = option(
        0.0,
        "Where the Hessian needs a shift, the barrier parameter is not lowered below this multiple of the "
        "largest primal or dual residual. A shifted step is short, so it makes a small parameter look safe, "
        "and the iterates would then creep along the bounds.",
        ge=0,
    )
    corrector: float = option(
        1000.0,
        "Mehrotra's corrector changes the target for each product of a gap and its multiplier by at most "
        "this factor. At 1 there is no corrector.",
        ge=1,
    )
    flat_share: float = option(
        0.1,
        "While the barrier parameter is held, its problem also counts as solved once a step changes the "
        "barrier function by less than this multiple of the parameter.",
        ge=0,
    )
    min_ratio: float = option(
        1e-6,
        "A freely chosen barrier parameter is at least this fraction of the mean complementarity product (a "
        "floor under Mehrotra's sigma).",
        gt=0,
        le=1,
    )

    def start(self, run: Run) -> None:
        super().start(run)
        self._errors: tuple[float, ...] = ()
        self._seen: Iterate | None = None
        self._is_free = True

    def set_mu(self, mu: float) -> None:
        super().set_mu(mu)
        self._is_free = False

    def update(self, iterate: Iterate) -> Perturbation:
        if not iterate.w.size or self.run.is_determined:
            return self._posed
        if iterate is not self._seen:
            self._seen = iterate
            self._react(iterate)
        self.run.note("mu", self._posed.mu)
        return self._posed

    def _react(self, iterate: Iterate) -> None:
        """Choose `mu` afresh if the KKT error has fallen enough. Otherwise hold it, or lower a held one."""
        mu = self._posed.mu
        if not (self._is_free or self.is_solved(iterate, mu) or self._is_flat(iterate)):
            return
        error = iterate.error()
        has_progressed = len(self._errors) < self.memory or error <= self.decrease_factor * max(self._errors)
        if has_progressed:
            self._errors = (*self._errors, error)[-self.memory :]
            self._posed = self._predicted(iterate)
        elif self._is_free:
            mean = dot(iterate.point.gaps, iterate.w) / iterate.w.size
            self._posed = self.pose(iterate, max(self.fallback_share * mean, self.run.smallest_mu()))
            text = "mu is held at {:.2e}, since the KKT error {:.3e} is not below {:.3e}"
            self.run.explain(text, self._posed.mu, error, self.decrease_factor * max(self._errors))
        elif mu > _NEAR_FLOOR * self.run.smallest_mu():
            self._posed = self.pose(iterate, self._lowered(iterate, mu, "its problem is solved or flat"))
        self._is_free = has_progressed

    def _is_flat(self, iterate: Iterate) -> bool:
        """Whether the last step gained so little that further work on the held barrier problem is wasted."""
        posed, model = self._posed, self.run.model
        is_infeasible = iterate.primal_error > self.tolerance_factor * posed.mu
        if model is None or model.point is iterate.point or is_infeasible:
            return False
        gain = abs(posed.objective(model.point) - posed.objective(iterate.point))
        return gain <= self.flat_share * posed.mu or self.run.watch.idle_iterations > 0

    def _predicted(self, iterate: Iterate) -> Perturbation:
        """The barrier problem that the predictor step suggests, with Mehrotra's corrector in its targets."""
        gaps, w = iterate.point.gaps, iterate.w
        step = self.run.probe(iterate, Perturbation(mu=self._posed.mu, target=np.zeros(w.size)))
        primal, dual = step.longest(1.0), step_to_boundary(w, step.dw, 1.0)
        total = dot(gaps, w)
        sigma = (
            max(dot(advanced(gaps, primal, step.gap_change), advanced(w, dual, step.dw)) / total, 0.0) ** 3
        )
        mean = total / w.size
        floor = min(self._floor(iterate, is_convex=not step.shift), mean)
        mu = max(min(max(sigma, self.min_ratio), 1.0) * mean, floor, self.run.smallest_mu())
        text = (
            "mu is set to {:.2e}: the predictor asks for {:.2e} of the mean product {:.2e}, the floor {:.2e}"
        )
        self.run.explain(text, mu, sigma, mean, floor)
        posed = self.pose(iterate, mu)
        if self.corrector > 1 and not step.shift:
            posed.target = _corrected(mu, primal * dual, step.gap_change, step.dw, self.corrector)
        return posed

    def _floor(self, iterate: Iterate, is_convex: bool) -> float:
        """The least `mu` that the residuals allow, so that complementarity cannot run ahead of them."""
        error = max(iterate.primal_error, iterate.dual_error)
        if not is_convex:
            return max(self.error_share, self.nonconvex_error_share) * error
        return self.error_share * error * (error / self.local_error if error < self.local_error else 1.0)


@fused
def _corrected(mu: float, lengths: float, gap_change: Vector, dw: Vector, most: float) -> Vector:
    """Mehrotra's targets, which allow for the product of the predictor's changes, within a factor of `mu`."""
    return np.minimum(np.maximum(mu - lengths * gap_change * dw, mu / most), mu * most)
