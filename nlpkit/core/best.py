"""The best point of a solve so far, which is what it returns if it fails."""

import math

from nlpkit.core.assessment import Assessment
from nlpkit.core.point import Iterate

# Violations below this do not count against a point, and KKT errors below it outrank all else.
_SMALL = 1e-6


class BestPoint:
    """Prefers a nearly optimal point, then a feasible one with a low objective, then less violation."""

    def __init__(self) -> None:
        self._assessed: Assessment | None = None
        self._iterate: Iterate | None = None
        self._rank = (math.inf, math.inf)

    def offer(self, iterate: Iterate) -> None:
        """Consider an iterate by its values alone, which is cheap enough for every iteration."""
        point = iterate.point
        if self._iterate is not None and self._iterate.point.form.scales is not point.form.scales:
            self.offer_assessed(Assessment.of(self._iterate))
            self._rank = (math.inf, math.inf)
        f = point.sample.f
        rank = (max(iterate.primal_error, _SMALL), -f if point.form.problem.maximize else f)
        if rank <= self._rank:
            self._iterate, self._rank = iterate, rank

    def offer_assessed(self, assessment: Assessment) -> None:
        """Consider a point whose KKT error is known."""
        if self._assessed is None or _rank(assessment) <= _rank(self._assessed):
            self._assessed = assessment

    def forget_derivatives(self) -> None:
        """Have them evaluated again if they are needed: coarse differences can make a point look optimal."""
        if (old := self._iterate) is not None:
            point = old.point.form.point(old.point.u, old.point.sample.without_derivatives())
            self._iterate = Iterate(point, old.y, old.w)

    def assessment(self, last: Assessment) -> Assessment:
        """The best of all points offered, and the last."""
        others = (self._assessed, Assessment.of(self._iterate) if self._iterate else None)
        return min((last, *(other for other in others if other is not None)), key=_rank)


def _rank(point: Assessment) -> tuple[float, float, float]:
    f = point.sample.f
    return min(point.kkt_error, _SMALL), max(point.violation, _SMALL), -f if point.problem.maximize else f
