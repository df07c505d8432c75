"""The trust funnel of Qiu and Chen. Equation numbers are theirs."""

from nlpkit.core.model import Model
from nlpkit.core.point import Point
from nlpkit.core.step import REJECTED, Trial, reduction_ratio
from nlpkit.core.strategy import option
from nlpkit.globalization.base import Globalization


class Funnel(Globalization, name="funnel"):
    """Keeps the violation under a bound that only ever shrinks.

    An f-iteration lowers the objective inside the funnel. An h-iteration lowers the violation, and the
    funnel narrows.
    """

    switching_factor: float = option(1e-2, "The factor in the test for an f-iteration (sigma_1).", gt=0)
    switching_power: float = option(2.0, "The violation's exponent in that test (sigma_2).", gt=0, le=10)
    narrowing: float = option(0.9, "The funnel keeps at least this share (kappa_h).", gt=0, lt=1)
    old_weight: float = option(0.5, "The old violation's weight in the new width (kappa_h bar).", gt=0, lt=1)
    max_first_width: float = option(10.0, "The cap on the first width, unless the violation is more.", gt=0)

    def restart(self, model: Model) -> None:
        error = model.iterate.error(model.perturbation.mu)
        self.width = max(model.point.infeasibility, min(self.max_first_width, error), model.point.noise)

    def judge(self, trial: Trial) -> float:
        model, before, after = trial.model, trial.model.point.infeasibility, trial.point.infeasibility
        promised = -trial.predicted_objective_change()
        self._for_objective = self._is_f_iteration(model, promised / trial.length)
        if self._for_objective:
            inside = after <= max(self.width, model.point.noise)  # (24)
            return reduction_ratio(model.objective, trial.objective, promised) if inside else REJECTED  # (23)
        linearized = trial.step.linearized_infeasibility(trial.length)
        return reduction_ratio(before, after, before - linearized, model.point.noise)  # (25)

    def accept(self, trial: Trial) -> None:
        if not self._for_objective:
            before, after = trial.model.point.infeasibility, trial.point.infeasibility
            between = self.old_weight * before + (1 - self.old_weight) * after
            self.width = min(self.width, max(self.narrowing * self.width, between))  # (28)
        self.run.note("kind", "f" if self._for_objective else "h")
        self.run.note("funnel", self.width)

    def admits(self, point: Point) -> bool:
        return point.infeasibility <= self.width

    def bearable_infeasibility(self, model: Model, slope: float) -> float:
        return self.width if self._is_f_iteration(model, -slope) else model.point.infeasibility  # (16), (18)

    def _is_f_iteration(self, model: Model, descent: float) -> bool:
        violation = model.point.infeasibility
        return bool(descent >= self.switching_factor * violation**self.switching_power)  # (15)
