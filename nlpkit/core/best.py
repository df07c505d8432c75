"""The best point of a solve so far, which is what it returns if it fails."""

import math

from nlpkit.core.assessment import Assessment
from nlpkit.core.point import Iterate
from nlpkit.linalg.vectors import worst
from nlpkit.verdict.referee import NEARLY_OPTIMAL, Referee


class BestPoint:
    """Keeps the best point so far.

    That is a nearly optimal point, unless a feasible one has a clearly better objective. Failing that it is
    the best feasible point, and else the least violated.
    """

    def __init__(self, referee: Referee) -> None:
        self._referee = referee
        #: The best iterate by its values, with its rank, and those that were the best under earlier scalings.
        self._lowest: Iterate | None = None
        self._rank = (math.inf, math.inf)
        self._earlier: list[Iterate] = []
        #: The point with the smallest KKT error, and that error.
        self._nearest: Assessment | None = None
        self._error = (math.inf, math.inf)

    def offer(self, iterate: Iterate) -> None:
        """Consider an iterate by its values alone, which is cheap enough for every iteration."""
        point = iterate.point
        if self._lowest is not None and self._lowest.point.form.scales is not point.form.scales:
            self._earlier.append(self._lowest)
            self._rank = (math.inf, math.inf)
        f = point.sample.f
        error = iterate.primal_error + point.form.relaxation
        rank = (NEARLY_OPTIMAL if error < NEARLY_OPTIMAL else error, -f if point.form.problem.maximize else f)
        if rank <= self._rank:
            self._lowest, self._rank = iterate, rank

    def offer_assessed(self, assessment: Assessment) -> None:
        """Consider a point whose KKT error is known."""
        if (error := self._standing(assessment, thorough=False)) <= self._error:
            self._nearest, self._error = assessment, error

    def forget_derivatives(self) -> None:
        """Drop the derivatives so far, since coarse finite differences can make a point look optimal."""
        self._nearest, self._error = None, (math.inf, math.inf)
        if (old := self._lowest) is not None:
            point = old.point.form.point(old.point.u, old.point.sample.without_derivatives())
            self._lowest = Iterate(point, old.y, old.w)

    def assessment(self, last: Assessment) -> Assessment:
        """The best of all points offered, and the last."""
        referee = self._referee
        others = [Assessment.of(one) for one in (self._lowest, *self._earlier) if one is not None]
        points = list(dict.fromkeys([last, *filter(None, [self._nearest]), *others]))
        if not (feasible := [point for point in points if referee.is_feasible(point)]):
            return min(points, key=lambda point: worst(point.violation))
        unbeaten = (p for p in feasible if not any(referee.is_beaten(p, other) for other in feasible))
        return min(unbeaten, key=self._standing)

    def _standing(self, point: Assessment, thorough: bool = True) -> tuple[float, float]:
        """The KKT error, or among points that are not nearly optimal, the error in the user's units."""
        return min(self._referee.kkt_error(point, thorough=thorough), NEARLY_OPTIMAL), point.kkt_error
