"""The contracts of acceptance rules and searches."""

import copy
import math
from typing import Any, cast

import numpy as np

from nlpkit.core import Model, Step, StepSource, Trial
from nlpkit.globalization import Globalization, Search
from nlpkit.linalg import step_to_boundary
from nlpkit.testing.contract import ROUNDING, leaving_alone, require, require_number, require_type

# Published watchdogs take up to about ten steps on trust. A search that takes this many never goes back.
_MAX_TRUSTED = 50


class GlobalizationContract(Globalization):
    _has_rejected_the_worse = False

    def judge(self, trial: Trial) -> float:
        if trial.point.h.size and not self._has_rejected_the_worse:
            self._has_rejected_the_worse = True
            verdict = super(GlobalizationContract, self.working_copy()).judge(_far_worse(trial))
            require_number(verdict, "the verdict of judge")
            require(
                verdict < self.search.min_ratio,
                "judge accepted a point that is far worse in both the objective and the violation",
            )
        with leaving_alone("judge", trial=trial):
            verdict = super().judge(trial)
        require_number(verdict, "the verdict of judge")
        return verdict

    def advance(self, model: Model, steps: StepSource) -> Trial | None:
        with leaving_alone("advance", model=model):
            trial = super().advance(model, steps)
        if trial is not None:
            _require_usable(trial, "advance")
        return trial

    def bearable_infeasibility(self, model: Model, slope: float) -> float:
        bearable = super().bearable_infeasibility(model, slope)
        require_number(bearable, "bearable_infeasibility")
        require(bearable >= 0, "bearable_infeasibility must not be negative")
        return bearable

    def longest(self, step: Step, fraction: float) -> float:
        length = super().longest(step, fraction)
        require_number(length, "the length from longest")
        require(length > 0, "the length from longest must be positive")
        is_inside = length <= (1 + ROUNDING) * _longest_inside(step)
        require(is_inside, "the length from longest crosses a bound: cap it by step.longest(fraction)")
        return length


def _longest_inside(step: Step) -> float:
    """The length at which a step crosses a simple bound. A curved gap need not follow its linearization."""
    model, count = step.model, len(step.model.point.form.bounds.signs)
    if not model.perturbation.is_interior:
        return step.longest(1.0)
    return step_to_boundary(model.gaps[:count], step.gap_change[:count], 1.0)


def _far_worse(trial: Trial) -> Trial:
    """The trial as it would be if the user's functions blew up at its point."""
    worse, point = Trial(trial.step, trial.length, trial.second_order), trial.point
    form, problem = point.form, point.form.problem
    sample = copy.copy(point.sample)
    sample.f += math.copysign(1e15 * (1 + abs(sample.f)), form.objective_factor)
    outward = np.where(problem.cu < np.inf, 1.0, -1.0)
    sample.c = sample.c + 1e4 * outward * (1 + abs(sample.c) + trial.model.point.infeasibility)
    worse.point = form.point(point.u, sample)
    return worse


class _Witness:
    """Stands in for the acceptance rule, and remembers its verdicts and the step that it was shown."""

    def __init__(self, rule: Globalization) -> None:
        self._rule = rule
        self.verdicts: dict[Trial, float] = {}
        self.prepared: Step | None = None

    def prepare(self, step: Step) -> None:
        self.prepared = step
        self._rule.prepare(step)

    def judge(self, trial: Trial) -> float:
        verdict = self._rule.judge(trial)
        self.verdicts[trial] = max(verdict, self.verdicts.get(trial, verdict))
        return verdict

    def __getattr__(self, name: str) -> Any:
        return getattr(self._rule, name)


class SearchContract(Search):
    _trusted_in_a_row = 0

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial | None:
        witness, radius = _Witness(rule), self.radius
        with leaving_alone("find", step=step):
            trial = super().find(step, steps, cast(Globalization, witness))
        require_number(self.radius, "the radius")
        require(0 < self.radius < math.inf, "the radius must stay positive and finite")
        if trial is None:
            require(
                self.radius != radius, "find returned None with the same radius, which gives the same step"
            )
            return None
        _require_usable(trial, "find")
        # A search may overrule a verdict that rests on rounding error.
        is_level = math.isclose(trial.objective, trial.model.objective, rel_tol=1e-9)
        require(
            trial.on_trust or (trial in witness.verdicts and (witness.verdicts[trial] > 0 or is_level)),
            "find must return a trial that the rule accepted, such as the one that the rule judged last, "
            "or else mark the trial as on_trust",
        )
        require(
            trial.on_trust or trial.step is step or trial.step is witness.prepared,
            "find went back to an earlier step without calling rule.prepare with it",
        )
        self._trusted_in_a_row = self._trusted_in_a_row + 1 if trial.on_trust else 0
        require(
            self._trusted_in_a_row <= _MAX_TRUSTED,
            f"find took over {_MAX_TRUSTED} steps in a row on trust: go back to a point that the rule passed",
        )
        return trial


def _require_usable(trial: Trial, method: str) -> None:
    require_type(trial, Trial, method)
    require(trial.is_usable(), f"{method} returned a point where a function or a derivative is undefined")
    perturbation = trial.model.perturbation
    gaps = perturbation.gaps(trial.point)
    inside = gaps > 0 if perturbation.is_interior else gaps >= 0
    require(
        inside.all(),
        f"{method} returned a point outside the bounds: start from the search's longest(step, rule)",
    )
