"""A line search inside a trust region: Steps 7 to 10 of Zhu's algorithm."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.core.step import Step, StepSource, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.searches.trust_region import TrustRegion

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization


class ArmijoTrustRegion(TrustRegion, name="armijo_trust_region"):
    """Accepts a point by the slope alone, as a line search does. The model's ratio only sets the radius."""

    factor: float = option(0.5, "What a rejected length is multiplied by (omega).", gt=0, lt=1)

    poor_ratio = 0.1

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial | None:
        self.run.note("radius", self.radius)
        length = self.longest(step, rule)
        if step.radius_used is None and length * step.size > self.radius:
            length = self.radius / step.size
        trial = Trial(step, length, step.follows_curvature)
        if not rule.is_promising(trial):  # Step 7
            self.run.note("ratio", "rejected")
            self.radius = self.shrinkage * min(self.radius, step.size)
            if step.is_negligible(1e-2) or self.radius < 1e-40:
                self.give_up("the trust region has collapsed")
            return None
        trial, ratio = self.corrected(trial, steps, rule)  # Steps 8 and 9
        if ratio < self.min_ratio:
            trial = self.backtrack(step, length, self.factor, rule)
        trial.second_order = True  # Step 10
        ratio = rule.judge(trial)
        if ratio <= self.poor_ratio:
            self.radius = self.shrinkage * min(self.radius, step.size)
        elif ratio >= self.good_ratio and trial.length == length:
            self.radius = min(max(self.radius, self.growth * step.size), self.max_radius)
        self.run.note("length", trial.length)
        self.run.note("ratio", ratio)
        return trial
