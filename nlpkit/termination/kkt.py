"""The stopping test that every preset uses."""

import math

from nlpkit.core.assessment import Assessment
from nlpkit.core.capability import Capability
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.status import Finish, Stall, Status
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import max_norm
from nlpkit.problems.differences import ERRORS
from nlpkit.termination.base import Termination
from nlpkit.termination.progress import PERIOD, Progress
from nlpkit.verdict.derivatives import wrong_derivative
from nlpkit.verdict.optimality import SLOPED, VIOLATED

# Up to this many iterations may follow the first optimal point, to settle the objective or leave a saddle.
_MAX_POLISH = 5
# The solve stalls after this many iterations in a row that do not change the point.
_MAX_IDLE = 15
# Products of gaps and multipliers within this factor of the smallest `mu` are as small as it lets them be.
_NEAR_FLOOR = 10.0
# The verdict is asked for at every iterate whose scaled residuals are within `_CLOSE_FACTOR` times the
# tolerance. With finite differences that begins at `_CLOSE_IF_DIFFERENCED`, to make them more accurate in
# time.
_CLOSE_FACTOR, _CLOSE_IF_DIFFERENCED = 100, 1e-4
# Each complementarity product must fall below the tolerance times this fraction of the objective, or times 1.
_OBJECTIVE_SHARE = 0.1
# The slopes have stopped falling after this many iterations in a row that do not halve their least error.
_PATIENCE = 3
# Where differences cannot decide, an iteration counts this many times toward `acceptable_iterations`.
_COSTLY = 5
# A violation that changes by less than this fraction in one period may be stationary.
_UNCHANGED_VIOLATION = 1e-3


class KKTTest(Termination, name="kkt"):
    """Tests the KKT conditions of the user's own problem, relative to the sizes of their terms.

    It also ends a solve that diverges, and raises a stall if the point or the violation has stopped changing.
    """

    acceptable_tolerance: float = option(
        1e-6,
        "A solve that can make no more progress ends as acceptable, and not as stalled, if its KKT error is "
        "at most this.",
        gt=0,
    )
    acceptable_iterations: int = option(
        15,
        "The solve ends as acceptable after this many iterations within acceptable_tolerance that do not "
        "halve the KKT error.",
        ge=1,
    )
    stationary_slope: float = option(
        1e-6,
        "A point counts as locally infeasible if, to first order, no variable's move within its own size "
        "lowers the constraint violation by more than this fraction. The recoveries use the same test.",
        gt=0,
        lt=1,
    )
    confirm_infeasibility: bool = option(
        False,
        "A method stalls once the constraint violation is positive, stationary and no longer changing. If "
        "this is true, it stalls only if a probe also finds no less violated point nearby. A method that "
        "raises its penalty can then leave a saddle point or a maximum of the violation.",
    )
    unbounded: float = option(
        1e20,
        "The solve ends as unbounded if the objective keeps falling along a ray of feasible points that is "
        "this long.",
        gt=0,
    )

    def start(self, run: Run) -> None:
        run._stationary_slope = self.stationary_slope
        self._acceptable = self._polished = self._stuck = self._stationary_in_a_row = 0
        self._smallest_error = self._least_error = self._last_infeasibility = math.inf
        self._is_close, self._progress = False, Progress(run, self.unbounded)
        self._first_error = ERRORS["forward"] * (run.evaluator.derivative_error > 0)
        self._near = max(
            _CLOSE_FACTOR * self.tolerance, _CLOSE_IF_DIFFERENCED if run.evaluator.derivative_error else 0.0
        )

    def check(self, iterate: Iterate) -> None:
        is_due = self.run.iteration > PERIOD and self.run.iteration % PERIOD == 0
        is_sharp = self.run.evaluator.derivative_error < self._first_error
        if (
            is_due
            or is_sharp
            or self._is_close
            or self.run.watch.idle_iterations
            or self._may_be_close(iterate)
        ):
            self._check_optimality(iterate)
        self._progress.check_divergence(iterate)
        self.check_limits()
        if is_due:
            self._check_violation(iterate)
            self._progress.check_movement(iterate)
            if self._progress.has_stopped_improving(iterate):
                raise self.give_up("the objective has stopped improving")
        if self.run.watch.idle_iterations >= _MAX_IDLE:
            raise Stall("the steps are too small to change the point")

    def _may_be_close(self, iterate: Iterate) -> bool:
        """A cheap look at the scaled residuals, which spares most iterations the full test."""
        near = self._near
        if iterate.point.sample._misfit is not None:  # A fit's slopes say little of how close it is.
            return iterate.primal_error <= near
        if self.run.seeks_only_feasibility(iterate.point):
            return iterate.primal_error <= near or iterate.w.size > 0
        return iterate.primal_error <= near and iterate.error() <= near * (1 + max_norm(iterate.y))

    def _check_optimality(self, iterate: Iterate) -> None:
        run, point, limit = self.run, Assessment.of(iterate), max(self.acceptable_tolerance, self.tolerance)
        # Coarse differences can make a point look optimal, so it is tested with better ones.
        if point.derivative_error and point._error_beyond(point.noise) <= limit and run.sharpen():
            iterate, self._least_error = run.iterate, math.inf
            point = Assessment.of(iterate)
        self._stuck = self._stuck + 1 if point.kkt_error > self._least_error / 2 else 0
        self._least_error = self._least_error if self._stuck else point.kkt_error
        # Asking the values costs evaluations, so that waits until the slopes have stopped falling.
        is_noise = point.derivative_error > 0 and point._error_beyond(point.noise) <= self.tolerance
        is_stuck = self._stuck >= _PATIENCE and self._may_be_close(iterate)
        is_stuck |= is_noise and (self._stuck > 0 or not run.iteration)
        if point._offset is not None:
            is_stuck = self._progress.has_settled(iterate) and (is_stuck or point.derivative_error > 0)
        error = run.referee.kkt_error(point, limit, thorough=is_stuck)
        run.watch.best.offer_assessed(point)
        self._is_close = error <= self.acceptable_tolerance
        if error <= self.tolerance and not self._is_premature(point):
            self._polished += 1
            # The test for a saddle point comes last, since its probe replaces the last iteration's model.
            if self._polished > _MAX_POLISH or (self._is_settled(iterate) and not self._is_saddle(iterate)):
                raise Finish(Status.OPTIMAL, "the KKT conditions hold", point)
            return
        # The barrier rules stop at a `mu` that is small enough only in ordinary units.
        has_odd_units = (
            point.kkt_error <= self.tolerance or run.sizes is not None or point._offset is not None
        )
        if has_odd_units and 0 < iterate.largest_product <= _NEAR_FLOOR * run.smallest_mu():
            run.lower_smallest_mu()
        is_undecided = is_stuck and run.referee.evidence(point).is_undecided
        if is_undecided or (self._is_close and (is_stuck or point._offset is None)):
            self._acceptable += _COSTLY if is_undecided and point.derivative_error else 1
            if error < self._smallest_error / 2:
                self._acceptable, self._smallest_error = 0, error
            if self._acceptable >= self.acceptable_iterations:
                raise self.give_up("the KKT error has stopped falling")

    def _is_premature(self, point: Assessment) -> bool:
        """Whether a step should be tried first, because nothing yet tells how large a slope matters."""
        run = self.run
        is_sizeless = not run.iteration and self.max_iterations and not point.derivative_error
        return bool(
            is_sizeless and (point.balance * point.gaps.clip(0, 1))[run.referee.sizes.at_start == 0].any()
        )

    def _is_settled(self, iterate: Iterate) -> bool:
        """Whether the complementarity products cost the objective less than the tolerance."""
        point = iterate.point
        cost = 0.0 if self.run.seeks_only_feasibility(point) else iterate.largest_product
        size = max(point.form.scales.objective, _OBJECTIVE_SHARE * abs(point.f))
        return cost <= self.tolerance * self.run.gap_share() * size

    def _is_saddle(self, iterate: Iterate) -> bool:
        """Whether a step strategy that looks for negative curvature finds any."""
        run = self.run
        if not (run.watch.may_be_nonconvex and Capability.NEGATIVE_CURVATURE in run.method.step.provides()):
            return False
        if run.seeks_only_feasibility(iterate.point):
            return False
        try:
            return run.probe(iterate, run.model.perturbation if run.model else None).follows_curvature
        except Stall:
            return False

    def _check_violation(self, iterate: Iterate) -> None:
        """Stall at a stationary point of the violation, where some methods would go on for ever."""
        point, last = iterate.point, self._last_infeasibility
        self._last_infeasibility = point.infeasibility
        is_stationary = (
            abs(point.infeasibility - last) < _UNCHANGED_VIOLATION * point.infeasibility
            and iterate.primal_error > self.acceptable_tolerance
            and self.run._is_stationary(point)
        )
        self._stationary_in_a_row = self._stationary_in_a_row + 1 if is_stationary else 0
        if self._stationary_in_a_row >= 2:
            self._stationary_in_a_row, self._last_infeasibility = 0, math.inf
            violation = self.run.referee.violation(point.sample, point.form.scales.rows, point.form.problem)
            if not self.confirm_infeasibility or (violation.is_stationary() and violation.way_down() is None):
                raise Stall("the violation has stopped falling")

    def give_up(self, reason: str) -> Finish:
        run, point, last = self.run, self.run.iterate.point, Assessment.of(self.run.iterate)
        best = run.watch.best.assessment(last)
        error, why = run.referee.verdict(best, self.acceptable_tolerance)
        if error <= self.acceptable_tolerance:
            return Finish(Status.ACCEPTABLE, f"{reason}, at a KKT error of {error:.1e}", best)
        if not run.referee.is_feasible(best) and run._is_stationary(point):
            violation = run.referee.violation(point.sample, point.form.scales.rows, point.form.problem)
            if violation.is_stationary():
                if violation.way_down() is None:
                    message = f"no small move lessens the violation; the worst rows miss: {last.worst_rows()}"
                    return Finish(Status.INFEASIBLE, message, last)
                why = "the violation has a saddle point or a maximum here, so try another start"
        if why in (VIOLATED, SLOPED):
            why = wrong_derivative(best.sample, run.referee.sizes)
        return Finish(Status.STALLED, f"{reason}; {why}" if why else reason, best)
