"""Backtracking along a step."""

from __future__ import annotations

from collections.abc import Iterator, Set
from typing import TYPE_CHECKING

from nlpkit.core.capability import Capability
from nlpkit.core.step import Step, StepSource, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.searches.base import Search
from nlpkit.globalization.searches.lengthening import QUARTIC_LENGTH, lengthened

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization

# After backtracking the radius keeps at least this fraction, since one short step says little of the model.
_LEAST_RADIUS_SHARE = 0.1


class LineSearch(Search, name="line_search"):
    """Tries the longest step that the bounds allow, and shortens it by a fixed factor until it is accepted.

    A step that needs a radius gets one that grows after a whole step, and shrinks after a shortened one.
    """

    factor: float = option(
        0.5, "After each rejected trial point, the step's length is multiplied by this.", gt=0, lt=1
    )
    radius_growth: float = option(
        4.0,
        "For a step that needs a trust-region radius: after a step that was accepted whole, the radius is at "
        "least this multiple of that step's size.",
        ge=1,
    )
    max_length: float = option(
        1.0,
        "A whole step that has fallen short, as Newton's does near a singular solution, is doubled while "
        "that improves the point, up to this multiple of its length. At 1 no step is lengthened.",
        ge=1,
    )
    quartic_tolerance: float = option(
        0.0,
        "A step is tripled if the objective's decrease, divided by the decrease that its slope predicts, is "
        "within this of 65/108. Newton's step on x^4 has that ratio, and covers a third of the way to the "
        "minimum. At 0, or if max_length is below 3, no step is tripled.",
        ge=0,
        lt=1,
    )

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        yield from super().unused_options(provided)
        if self.max_length < QUARTIC_LENGTH:
            yield "quartic_tolerance", "max_length is below 3"
        if Capability.IGNORES_RADIUS in provided:
            for name in ("initial_radius", "max_radius", "restart_radius", "radius_growth"):
                yield name, "the step ignores the radius, and a line search does not scale it to fit"

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial:
        longest = self.longest(step, rule)
        trial = Trial(step, longest, step.follows_curvature)
        if longer := self._lengthened(trial, rule):
            return self._settled(longer, longest, rule)
        trial, ratio = self.corrected(trial, steps, rule)
        if ratio < self.min_ratio:
            trial = self.backtrack(step, longest, self.factor, rule)
        return self._settled(trial, longest, rule)

    def _lengthened(self, trial: Trial, rule: Globalization) -> Trial | None:
        """An acceptable trial beyond a whole step that has fallen short, if `max_length` allows one."""
        if not (self.max_length > 1 and trial.length == 1 and self.is_defined(trial, rule)):
            return None
        longer = lengthened(trial, self.max_length, self.quartic_tolerance)
        return longer if longer and self.ratio(longer, rule) >= self.min_ratio else None

    def _settled(self, trial: Trial, longest: float, rule: Globalization) -> Trial:
        """Fit the radius to the trial that the search has ended at, and report its length."""
        step = trial.step
        if step.radius_used is not None:
            if trial.length >= longest or self._only_left_bounds(trial, rule):
                wider = max(self.radius, self.radius_growth * step.radius_used)
                self._resize(min(wider, self.max_radius), "the whole step was accepted")
            else:
                least = _LEAST_RADIUS_SHARE * min(self.radius, step.radius_used)
                self._resize(max(trial.length * step.radius_used, least), "the step was shortened")
            self.run.note("radius", self.radius)
        self.accepted_share = trial.length / longest
        self.run.note("length", trial.taken_length)
        return trial

    def _only_left_bounds(self, trial: Trial, rule: Globalization) -> bool:
        """Whether every longer trial was rejected for crossing a bound, which says nothing of the model."""
        fraction = trial.model.perturbation.boundary_fraction
        return self.boundary == "reject" and trial.length > self.factor * rule.longest(trial.step, fraction)
