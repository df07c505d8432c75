"""A line search inside a trust region: Steps 7 to 10 of Zhu's algorithm."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.core.step import Step, StepSource, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.searches.trust_region import NeverRejecting

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization


class ArmijoTrustRegion(NeverRejecting, name="armijo_trust_region"):
    """Searches along a trust-region step until Armijo's rule accepts a point (Zhu, Steps 7 to 10).

    The ratio of actual to predicted progress rejects nothing, and only sets the next radius.
    """

    factor: float = option(
        0.5,
        "After each rejected trial point, the step's length is multiplied by this (omega in Zhu).",
        gt=0,
        lt=1,
    )
    from_step_size: bool = option(
        True,
        "The radius shrinks and grows from the size of the last step, and does not grow after backtracking. "
        "Otherwise it is itself multiplied by shrinkage or growth, as in Steps 7 and 10 of Zhu.",
    )

    poor_ratio = 0.1

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial | None:
        self.run.note("radius", self.radius)
        length = self.longest(step, rule)
        if step.radius_used is None and length * step.size > self.radius:
            length = self.radius / step.size
        trial = Trial(step, length, step.follows_curvature)
        size = step.size if self.from_step_size else self.radius
        if not rule.is_promising(trial):  # Step 7
            self.run.note("ratio", "rejected")
            self.run.explain("the step fails the rule's descent test, so no point along it is tried")
            self._shrink_to(self.shrinkage * min(self.radius, size), step, 1.0)
            return None
        trial, ratio = self.corrected(trial, steps, rule)  # Steps 8 and 9
        if ratio < self.min_ratio:
            trial = self.backtrack(step, length, self.factor, rule)
        trial.second_order = True  # Step 10
        rule._adapt(trial)
        ratio = rule.judge(trial)
        if ratio <= self.poor_ratio:
            narrower = self.shrinkage * min(self.radius, size)
            self._resize(narrower, "the ratio {:.3g} is at most {:g}", ratio, self.poor_ratio)
        elif ratio >= self.good_ratio and (trial.length == length or not self.from_step_size):
            wider = min(max(self.radius, self.growth * size), self.max_radius)
            self._resize(wider, "the ratio {:.3g} is at least {:g}", ratio, self.good_ratio)
        self.run.note("length", trial.length)
        self.run.note("ratio", ratio)
        return trial
