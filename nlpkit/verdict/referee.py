"""The one place where a solve, a recovery or a study asks for a verdict."""

import numpy as np

from nlpkit.linalg.vectors import Vector, dot, worst
from nlpkit.problems.functions import Evaluator
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.verdict.infeasibility import Violation
from nlpkit.verdict.optimality import Optimality
from nlpkit.verdict.residuals import Residuals
from nlpkit.verdict.sizes import Sizes
from nlpkit.verdict.unboundedness import far_point

#: A KKT error within this marks a point as nearly optimal, and a violation within it as feasible.
NEARLY_OPTIMAL = 1e-6
#: By default, a success violates no row by more than this in the user's units (Ipopt's `constr_viol_tol`).
VIOLATION_LIMIT = 1e-4
# The evidence on this many points is kept, since it may have cost evaluations.
_REMEMBERED = 5
# An objective is clearly better if it is so by this share of the objective's size.
_CLEARLY = 1e-5
# Multipliers price a violation to first order only. At a cusp it buys this many times as much.
_PRICE_MARGIN = 10.0


class Referee:
    """Judges the points of one problem from one start."""

    def __init__(self, problem: Problem, evaluator: Evaluator, tolerance: float) -> None:
        self.sizes = Sizes(problem, evaluator, problem.x0)
        self.tolerance, self.violation_limit = tolerance, VIOLATION_LIMIT
        self._recent: dict[Residuals, Optimality] = {}

    def verdict(
        self, point: Residuals, limit: float = NEARLY_OPTIMAL, thorough: bool = True
    ) -> tuple[float, str]:
        """The KKT error, and the reason for it. The tests end at the first error above `limit`.

        Unless `thorough`, slopes that cannot decide fail the point, and the values are not asked instead.
        """
        most, why, limit, evidence = 0.0, "", max(limit, self.tolerance), self.evidence(point)
        if known := evidence.verdicts.get((limit, thorough)):
            return known
        for error, reason in evidence.errors(thorough):
            if not error < most:
                most, why = max((most, why), (worst(error), reason))
                if most > limit:
                    break
        evidence.verdicts[limit, thorough] = most, why
        return most, why

    def kkt_error(self, point: Residuals, limit: float = NEARLY_OPTIMAL, thorough: bool = True) -> float:
        """The error of `verdict` alone."""
        return self.verdict(point, limit, thorough)[0]

    def evidence(self, point: Residuals) -> Optimality:
        """What has been found out about the point."""
        known = self._recent.pop(point, None) or Optimality(
            point, self.sizes, self.tolerance, self.violation_limit
        )
        self._recent[point] = known
        if len(self._recent) > _REMEMBERED:
            del self._recent[next(iter(self._recent))]
        return known

    def is_feasible(self, point: Residuals) -> bool:
        """Whether the violations are nearly small enough for a success."""
        return (
            point.primal_error <= NEARLY_OPTIMAL
            and point._excess_violation <= self.violation_limit
            and self.evidence(point).violation_error <= NEARLY_OPTIMAL
        )

    def is_beaten(self, point: Residuals, other: Residuals) -> bool:
        """Whether another point has a clearly better objective than its violations can have bought."""
        gain = (other.sample.f - point.sample.f) * (1 if point.problem.maximize else -1)
        gain -= _PRICE_MARGIN * dot(abs(other.y), np.maximum(other._excess[1] - point._excess[1], 0.0))
        return gain > 0 and gain > _CLEARLY * self.evidence(point).objective_size

    def far_point(self, point: Residuals, move: Vector, distance: float) -> Sample | None:
        """The end of a ray that shows the problem to be unbounded, if one leads along `move`."""
        if point.sample._misfit is not None:
            return None  # A cost is never negative.
        return far_point(point, move, self.sizes, distance) if self.is_feasible(point) else None

    def violation(self, sample: Sample, weights: Vector, problem: Problem | None = None) -> Violation:
        """The evidence on whether a point is a local minimum of the violation of rows with these weights.

        `problem` may state the same constraints in another way, such as with some rows as bounds.
        """
        sizes = self.sizes
        if problem is not None and problem is not sizes.problem:
            sizes = Sizes(problem, sizes.evaluator, sizes.start)
            sizes.at_start = self.sizes.at_start
        return Violation(sample, weights, sizes)
