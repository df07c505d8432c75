"""The trust funnel of Qiu and Chen. Equation numbers are theirs."""

import math

from nlpkit.core.estimates import scaled_error
from nlpkit.core.model import Model
from nlpkit.core.point import Point
from nlpkit.core.step import REJECTED, Trial, reduction_ratio
from nlpkit.core.strategy import option
from nlpkit.globalization.base import Globalization


class Funnel(Globalization, name="funnel"):
    """Keeps the constraint violation `h` under a bound that only ever shrinks, the funnel's width, and lowers
    the objective within it (Qiu and Chen).

    A step whose slope is at most `-switching_factor * h^switching_power` makes an f-iteration, which must
    lower the barrier function and stay inside the funnel. Any other makes an h-iteration, which must lower
    `h`, and after which the funnel narrows.
    """

    switching_factor: float = option(
        1e-2,
        "A step is judged by the objective if it descends at a rate of at least this times a power of the "
        "constraint violation, and otherwise by the violation (sigma_1 in (15) of Qiu and Chen).",
        gt=0,
    )
    switching_power: float = option(
        2.0,
        "The power of the constraint violation in the test that decides whether a step is judged by the "
        "objective (sigma_2 in (15) of Qiu and Chen).",
        gt=0,
        le=10,
    )
    narrowing: float = option(
        0.9,
        "When the funnel narrows, it keeps at least this fraction of its width (kappa_h in (28) of Qiu and "
        "Chen).",
        gt=0,
        lt=1,
    )
    old_weight: float = option(
        0.5,
        "The funnel narrows no further than to a weighted mean of the constraint violations before and after "
        "the step, in which the one before has this weight (kappa_h bar in (28) of Qiu and Chen).",
        gt=0,
        lt=1,
    )
    max_first_width: float = option(
        10.0,
        "For each barrier problem the funnel's first width is max(violation, min(this, KKT error)) "
        "(h_0^max in Qiu and Chen).",
        gt=0,
    )
    typical_multiplier: float | None = option(
        None,
        "If set, and the multipliers' mean size is above it, the dual parts of the KKT error in the funnel's "
        "first width are divided by the ratio of the two (s_max in Qiu and Chen).",
        ge=1,
    )

    def restart(self, model: Model) -> None:
        error = scaled_error(model.iterate, model.perturbation.mu, self.typical_multiplier or math.inf)
        self.width = max(model.point.infeasibility, min(self.max_first_width, error), model.point.noise)

    def judge(self, trial: Trial) -> float:
        model, before, after = trial.model, trial.model.point.infeasibility, trial.point.infeasibility
        if trial.objective == math.inf:
            self.run.explain("the barrier function is undefined there")
            return REJECTED
        if not self._is_for_objective(trial):
            promised = before - trial.step.linearized_infeasibility(trial.length)
            self.run.explain("h-iteration: the violation falls by {:.3e} of {:.3e}", before - after, promised)
            return reduction_ratio(before, after, promised, model.point.noise)  # (25)
        if not after <= max(self.width, model.point.noise):  # (24)
            self.run.explain("f-iteration: the violation is above the funnel's width of {:.3e}", self.width)
            return REJECTED
        promised, gain = -trial.predicted_objective_change(), model.objective - trial.objective
        self.run.explain("f-iteration: the objective falls by {:.3e} of {:.3e}", gain, promised)
        return reduction_ratio(model.objective, trial.objective, promised)  # (23)

    def accept(self, trial: Trial) -> None:
        if not (is_for_objective := self._is_for_objective(trial)):
            before, after = trial.model.point.infeasibility, trial.point.infeasibility
            between = self.old_weight * before + (1 - self.old_weight) * after
            self.width = min(self.width, max(self.narrowing * self.width, between))  # (28)
            self.run.explain("the funnel narrows to {:.3e} after an h-iteration", self.width)
        self.run.note("kind", "f" if is_for_objective else "h")
        self.run.note("funnel", self.width)

    def admits(self, point: Point) -> bool:
        return point.infeasibility <= self.width

    def bearable_infeasibility(self, model: Model, slope: float) -> float:
        return self.width if self._is_f_iteration(model, -slope) else model.point.infeasibility  # (16), (18)

    def _is_for_objective(self, trial: Trial) -> bool:
        return self._is_f_iteration(trial.model, -trial.predicted_objective_change() / trial.length)

    def _is_f_iteration(self, model: Model, descent: float) -> bool:
        violation = model.point.infeasibility
        return bool(descent >= self.switching_factor * violation**self.switching_power)  # (15)
