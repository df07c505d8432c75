"""The nonsmooth merit function of Byrd, Hribar and Nocedal. Equation numbers are Pei, Guo and Zhu's."""

import math
from collections.abc import Iterator, Set

import numpy as np

from nlpkit.core.capability import Capability
from nlpkit.core.model import Model
from nlpkit.core.run import Run
from nlpkit.core.step import Step, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.merit import MIN_PENALTY, MeritFunction, Terms
from nlpkit.linalg.vectors import dot

# The function is exact only for a penalty above `||y||`, so a falling penalty stays this factor above it.
_MARGIN = 2.0


class ExactPenalty(MeritFunction, name="exact_penalty"):
    """Accepts a point that lowers the barrier function plus `penalty * ||h||` (Byrd, Hribar and Nocedal).

    Its minimizers solve the barrier problem once the penalty is above `||y||`. Before each step the penalty
    rises, if it must, so that the model predicts a decrease.
    """

    initial_penalty: float = option(
        1.0, "The first weight of the constraint violation (nu in Pei, Guo and Zhu).", gt=0
    )
    normal_share: float = option(
        0.3,
        "The penalty rises until the predicted decrease of the merit function is at least this fraction of "
        "that of the penalty term alone (delta in (47) of Pei, Guo and Zhu).",
        gt=0,
        lt=1,
    )
    min_growth: float = option(
        1.5,
        "A penalty that must rise is multiplied by at least this (the 1.5 in (49) of Pei, Guo and Zhu).",
        ge=1,
    )
    decay: float = option(
        0.5,
        "The penalty is multiplied by this at each step for which a smaller one would do. At 1 it never "
        "falls.",
        gt=0,
        le=1,
    )
    reset_slacks: bool = option(
        True,
        "At a trial point, set each slack to its constraint's value if that is further from the slack's "
        "bound (Byrd, Hribar and Nocedal).",
    )
    max_infeasibility: float | None = option(
        1e4,
        "A trial point is rejected if its constraint violation is above this times max(1, the first "
        "iterate's violation), and above the current one.",
        ge=1,
    )

    def drawbacks(self, provided: Set[str]) -> Iterator[str]:
        if Capability.PRIMAL_DUAL_RADIUS in provided and Capability.RATIO_CONTROL in provided:
            yield (
                "the step minimizes the model of another function, so within a small radius it need not "
                "descend on this one, and the radius can collapse. "
                "To mend it, set globalization.search to line_search"
            )

    def start(self, run: Run) -> None:
        self.penalty = self.initial_penalty
        # Far from the constraints the function can fall without end, whatever the penalty.
        self._ceiling = (self.max_infeasibility or math.inf) * max(run.iterate.point.infeasibility, 1.0)

    def prepare(self, step: Step) -> None:
        cubic, point, before = step.cubic, step.model.point, self.penalty
        gain = point.infeasibility - step.linearized_infeasibility()
        if gain > point.noise:
            curvature = step.curvature if step.radius_used is not None else max(step.curvature, 0.0)
            cost = step.slope + 0.5 * curvature + cubic.total
            normal_gain = max(gain - cubic.normal, 0.0)  # (25)
            needed = max(  # (48)
                cost / (gain - self.normal_share * normal_gain),
                (cubic.total - cubic.tangential) / (0.5 * normal_gain + cubic.normal),
            )
            if needed > self.penalty:
                self.penalty = max(needed, self.min_growth * self.penalty)  # (49)
            elif self.decay < 1:
                multipliers = step.model.iterate.y + step.dy
                enough = max(needed, dot(multipliers, multipliers) ** 0.5, MIN_PENALTY)
                self.penalty = min(self.penalty, max(self.decay * self.penalty, _MARGIN * enough))
            if self.penalty != before:
                text = "the penalty goes from {:.2e} to {:.2e}, since the step needs {:.2e} to descend"
                self.run.explain(text, before, self.penalty, needed)
        self.run.note("penalty", self.penalty)

    def current(self, step: Step) -> Terms:
        return Terms(step.model.objective, step.model.point.infeasibility)

    def at(self, trial: Trial) -> Terms:
        if self.reset_slacks:
            form = trial.point.form
            trial.point = form.with_residuals(trial.point, np.zeros(len(form.auxiliaries.rows)))
        if trial.point.infeasibility > max(self._ceiling, trial.model.point.infeasibility):
            return Terms(math.inf)
        return Terms(trial.objective, trial.point.infeasibility)

    def predicted_change(self, trial: Trial) -> float:
        gain = trial.model.point.infeasibility - trial.step.linearized_infeasibility(trial.length)
        return trial.predicted_objective_change() - self.penalty * gain

    def noise(self, model: Model) -> float:
        return self.penalty * model.point.noise
