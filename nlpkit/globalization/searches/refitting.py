"""A trust region for fits, which gets the most from each Jacobian."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.core.fits import gradient_at
from nlpkit.core.step import StepSource, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.searches.trust_region import TrustRegion
from nlpkit.linalg.vectors import dot, is_finite, norm
from nlpkit.verdict.fits import share_left

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization


class RefittingTrustRegion(TrustRegion, name="refitting_trust_region"):
    """Improves each trial point of a fit by second-order corrections, even if it would pass as it is.

    A correction costs one call of the residuals, and no Jacobian. In a curved valley it brings the point
    back to the floor, which allows far longer steps. Near a root it is the chord step of Shamanskii's
    method. The first radius is `initial_radius` times the length of the start, as in MINPACK.
    """

    good_ratio = 0.75
    poor_ratio = 0.25
    growth = 2.0
    shrinkage = 0.25

    refits: int = option(4, "The most corrections for the residuals that one trial point gets.", ge=0)
    worthwhile: float = option(
        0.1,
        "A correction for the residuals is tried if it promises this fraction of the step's own promise, or "
        "of the cost that is left.",
        gt=0,
    )

    leap: float = option(
        10.0,
        "After a step whose progress is within `leap_tolerance` of the prediction, with no correction, the "
        "radius is at least this multiple of that step's size.",
        ge=1,
    )
    leap_tolerance: float = option(
        0.01,
        "The radius grows by `leap` if the ratio of actual to predicted progress is this near to 1.",
        ge=0,
        lt=1,
    )

    def reset(self) -> None:
        super().reset()
        run = self.run
        x, form = run.iterate.point.sample.x, run.iterate.point.form
        length = norm(form.variables_of(x if run._origin is None else x - run._origin))
        self.radius = min(self.initial_radius * max(length, 1.0), self.max_radius)

    def corrected(self, trial: Trial, steps: StepSource, rule: Globalization) -> tuple[Trial, float]:
        for _ in range(self.refits if trial.length == 1 and self.is_defined(trial, rule) else 0):
            if (better := self._refitted(trial, steps, rule)) is None:
                break
            self.run.count("refits")
            trial = better
        trial, ratio = super().corrected(trial, steps, rule)
        # A filter gives the ratio 1 to any step that lowers the violation.
        if (
            trial.taken is trial.step
            and abs(ratio - 1) < self.leap_tolerance
            and not trial.point.infeasibility
        ):
            wider = min(max(self.radius, self.leap * trial.length * trial.step.size), self.max_radius)
            self._resize(wider, "the model was nearly exact")
        return trial, ratio

    def rejected(self, trial: Trial, rule: Globalization) -> Trial | None:
        if self.run._is_too_fine(trial.step, trial.length):
            self.give_up("the steps are shorter than those of the finite differences")
        return super().rejected(trial, rule)

    def _refitted(self, trial: Trial, steps: StepSource, rule: Globalization) -> Trial | None:
        """The corrected trial, if it promises enough to be evaluated, and then proves better."""
        model, point, squares = trial.model, trial.point, trial.model.hessian.squares
        promise = -trial.predicted_objective_change()
        if (gradient := gradient_at(trial)) is None or squares is None or not promise > 0:
            return None
        misfit = model.point.sample._misfit
        if misfit and share_left(point.sample.f, misfit, self.run.referee.sizes.first) <= self.run.tolerance:
            return None  # The residuals have vanished.
        step, taken = steps.correct(trial), point.u - model.point.u
        if not (is_finite(move := step.du - taken) and norm(move) <= norm(trial.step.du)):
            return None
        gradient = gradient + model.hessian.dot(taken) - squares.transposed_dot(squares.dot(taken))
        gain = -dot(move, gradient + model.hessian.dot(move) / 2)
        is_hopeless = model.point.f - (point.f - gain) < self.poor_ratio * promise
        if is_hopeless or not gain > self.worthwhile * min(promise, point.f):
            return None
        second = Trial(trial.step, trial.length, trial.second_order, (step, self.longest(step, rule)))
        violation = max(point.infeasibility, model.point.infeasibility, model.point.noise)
        is_better = second.objective < trial.objective and second.point.infeasibility <= violation
        return second if is_better else None
