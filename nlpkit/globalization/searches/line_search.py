"""Backtracking along a step."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.core.step import Step, StepSource, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.searches.base import Search

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization


class LineSearch(Search, name="line_search"):
    """Shortens the step until it is accepted.

    A step that needs a radius gets one that grows after a whole step, and shrinks after a shortened one.
    """

    factor: float = option(0.5, "What a rejected length is multiplied by.", gt=0, lt=1)
    radius_growth: float = option(4.0, "The radius after a whole step, over that step's size.", ge=1)

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial:
        longest = self.longest(step, rule)
        trial, ratio = self.corrected(Trial(step, longest, step.follows_curvature), steps, rule)
        if ratio < self.min_ratio:
            trial = self.backtrack(step, longest, self.factor, rule)
        if step.radius_used is not None:
            if trial.length == longest:
                self.radius = min(max(self.radius, self.radius_growth * step.radius_used), self.max_radius)
            else:
                self.radius = max(trial.length * step.radius_used, 0.1 * min(self.radius, step.radius_used))
            self.run.note("radius", self.radius)
        self.run.note("length", trial.taken_length)
        return trial
