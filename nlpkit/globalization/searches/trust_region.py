"""Searches that steer the step's size by how well the model predicted it."""

from __future__ import annotations

from collections.abc import Iterator, Set
from typing import TYPE_CHECKING

from nlpkit.core.capability import Capability
from nlpkit.core.step import REJECTED, Step, StepSource, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.searches.base import Search
from nlpkit.globalization.searches.interpolation import acceptable_share, weight_growth

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization

# The trust region has collapsed once the fraction `_LAST_SHARE` of the step is lost in rounding, or the
# radius is below `_SMALLEST_RADIUS`.
_LAST_SHARE, _SMALLEST_RADIUS = 1e-2, 1e-40

_UNUSED = "This has no effect here, since the search backtracks along a failed step and asks for no other."


class TrustRegion(Search, name="trust_region"):
    """Tries one point for each step, and steers the radius by the ratio of actual to predicted progress.

    Below `min_ratio` the step is rejected, and another is asked for within a smaller radius. From
    `good_ratio` up, the radius may grow. A step that takes no notice of the radius is scaled to fit it.
    """

    good_ratio: float = option(
        0.7,
        "The radius may grow after a step that makes at least this fraction of its predicted progress "
        "(eta_E in Huang, eta_2 in Zhu and in Pei, Guo and Zhu).",
        gt=0,
        lt=1,
    )
    poor_ratio: float = option(
        0.0,
        "The radius shrinks after an accepted step that makes less than this fraction of its predicted "
        "progress (eta_1 in Zhu).",
        ge=0,
        lt=1,
    )
    growth: float = option(
        3.0,
        "After a very successful step, the radius is at least this multiple of that step's size "
        "(gamma bar in Huang, gamma_3 in Zhu).",
        ge=1,
    )
    shrinkage: float = option(
        0.3,
        "After a rejected or poor step, the radius is this fraction of that step's size "
        "(gamma in Huang, gamma_1 in Zhu).",
        gt=0,
        lt=1,
    )
    min_cut_share: float = option(
        0.1,
        "If a rejected step had been cut short at the bounds, the radius shrinks from the size of the part "
        "that was tried, but from at least this fraction of the whole. At 1 it shrinks from the whole, as in "
        "line 17 of Huang's Algorithm 4.3.",
        gt=0,
        le=1,
    )
    interpolate: bool = option(
        False,
        "After a step that made things worse, interpolate the merit function along it by a cubic, and choose "
        "the radius, or the weight sigma of a cubic term, so that the next step should just be accepted "
        "(Gould, Porcelli and Toint).",
    )
    max_interpolated_factor: float = option(
        100.0,
        "Interpolation divides the radius, or multiplies the weight sigma of a cubic term, by at most this "
        "(delta_max in Gould, Porcelli and Toint).",
        gt=1,
    )

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        yield from super().unused_options(provided)
        if not self.interpolate:
            yield "max_interpolated_factor", "interpolate is false"

    def validate(self) -> None:
        super().validate()
        self.require_order("min_ratio", "good_ratio")
        self.require_order("poor_ratio", "good_ratio")

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.RATIO_CONTROL})

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial | None:
        self.run.note("radius", self.radius)
        length = self.longest(step, rule)
        if step.radius_used is None and length * step.size > self.radius:
            length = self.radius / step.size
        trial, ratio = self.corrected(Trial(step, length, True), steps, rule)
        if ratio < self.min_ratio:
            return self.rejected(trial, rule)
        self.run.note("ratio", ratio)
        if ratio >= self.good_ratio:
            wider = min(max(self.radius, self.growth * length * step.size), self.max_radius)
            self._resize(wider, "the ratio {:.3g} is at least {:g}", ratio, self.good_ratio)
        elif ratio < self.poor_ratio:
            narrower = self.shrinkage * length * step.size
            self._resize(narrower, "the ratio {:.3g} is below {:g}", ratio, self.poor_ratio)
        return trial

    def rejected(self, trial: Trial, rule: Globalization) -> Trial | None:
        """Shrink the radius after a step that failed."""
        step = trial.step
        self.run.note("ratio", "rejected")
        size = min(self.radius, max(trial.length, self.min_cut_share) * step.size)
        factor = (
            min(self.shrinkage, self._interpolated_factor(trial, rule))
            if self.interpolate
            else self.shrinkage
        )
        self._shrink_to(factor * size, step, trial.length)
        return None

    def _shrink_to(self, radius: float, step: Step, length: float) -> None:
        """Take a smaller radius, or stall if no step within it could change the point."""
        self._resize(radius, "the step was rejected")
        if step.is_negligible(_LAST_SHARE * length) or radius < _SMALLEST_RADIUS:
            self.give_up("the trust region has collapsed")

    def _interpolated_factor(self, trial: Trial, rule: Globalization) -> float:
        """The factor on the radius that interpolation asks for, or 1 if it has nothing to say."""
        ratio = rule.judge(trial) if self.is_defined(trial, rule) else REJECTED
        if not ratio < 0:
            return 1.0
        predicted, cubic = rule.predicted_change(trial), trial.length**3 * trial.step.cubic.total
        trial.second_order = False
        slope = rule.predicted_change(trial)
        curvature = 2 * (predicted - slope - cubic)
        # A verdict with no ratio gives no value to interpolate, so the step is to shrink as a radius would.
        share = self.shrinkage
        if ratio > REJECTED:
            share = acceptable_share(slope, curvature, ratio * predicted, self.min_ratio)
        if not 0 < share < 1:
            return 1.0
        growth = weight_growth(slope, curvature, cubic, share) if cubic else 1 / share
        return 1 / min(max(growth, 1.0), self.max_interpolated_factor)


class NeverRejecting(TrustRegion):
    """A trust region that backtracks along a failed step, and so needs no rule for the radius after one."""

    min_cut_share: float = option(0.1, _UNUSED, gt=0, le=1)
    interpolate: bool = option(False, _UNUSED)
    max_interpolated_factor: float = option(100.0, _UNUSED, gt=1)

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        yield from super().unused_options(provided)
        for name in ("min_cut_share", "interpolate"):
            yield name, "this search backtracks along a rejected step"


class BacktrackingTrustRegion(NeverRejecting, name="backtracking_trust_region"):
    """Backtracks along a rejected step instead of asking for another, and then fits the radius to the part
    that was accepted (Nocedal and Yuan; Huang, section 2.1.3 and Algorithm 5.2).
    """

    factor: float = option(
        0.5,
        "After each rejected trial point, the step's length is multiplied by this (gamma in Huang).",
        gt=0,
        lt=1,
    )
    regrowth: float = option(
        1.5,
        "After backtracking, the radius is at most this multiple of the accepted step's size (nu in Huang).",
        gt=0,
    )

    def rejected(self, trial: Trial, rule: Globalization) -> Trial:
        step = trial.step
        if step.slope >= 0 and step.curvature < 0:
            step.follows_curvature = True
        shorter = self.backtrack(step, trial.length, self.factor, rule)
        self._resize(min(self.radius, self.regrowth * shorter.length * step.size), "the step was shortened")
        self.run.note("length", shorter.length)
        return shorter


class CubicRatio(TrustRegion, name="cubic_ratio"):
    """Steers the weight `sigma = 1 / radius` of a cubic term by the ratio of actual to predicted progress, as
    in adaptive cubic regularization (Pei, Guo and Zhu, (54)).

    `sigma` is divided by `growth` after a very successful step, and by `shrinkage` after a rejected one.
    """

    good_ratio = 0.9
    growth = 20.0
    shrinkage = 0.5
    max_radius = 1e16
