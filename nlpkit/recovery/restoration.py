"""Feasibility restoration: minimizing `||h||` with the loop's own kinds of strategy."""

import numpy as np

from nlpkit.barrier import Barrier, Feasibility
from nlpkit.core.capability import Capability
from nlpkit.core.method import Method
from nlpkit.core.point import Iterate, Point
from nlpkit.core.run import Run
from nlpkit.core.status import Stall
from nlpkit.core.strategy import option
from nlpkit.globalization import AugmentedLagrangian, Globalization, LineSearch
from nlpkit.initialization import least_squares_start
from nlpkit.linalg.vectors import max_norm
from nlpkit.multipliers import Multipliers, StepMultipliers
from nlpkit.recovery.base import Recovery
from nlpkit.steps import AdaptiveShift, Newton, StepStrategy

# A violation below this share of the tolerance needs no restoring, whatever the globalization says.
_FEASIBLE_SHARE = 0.1
# Restoration starts with each product `gap * w` at `_FIRST_PRODUCT` times the violation, or at
# `_LEAST_PRODUCT` if that is more. This is small enough not to drive the point away from its bounds.
_FIRST_PRODUCT, _LEAST_PRODUCT = 1e-3, 1e-100
# After this many restorations the goal is at its floor for any sensible options, and the power stops growing.
_MAX_REPEATS = 5
# An iteration that keeps this share of the violation may have reached a stationary point of it.
_UNCHANGED = 0.999
# Restoration gives up only well inside the termination's test, so that this test then passes too.
_STRICTNESS = 0.1


class Restoration(Recovery, name="restoration"):
    """Sets the objective aside and minimizes the constraint violation `||h||`, with strategies of its own.

    It hands back once the violation has fallen enough and the globalization admits the point. If no move
    lessens the violation, the problem is locally infeasible (Wächter and Biegler, section 3.3).
    """

    decrease: float = option(
        0.9,
        "Restoration goes on until the constraint violation has fallen to this fraction of its value at "
        "the stall (kappa_resto in Wächter and Biegler).",
        gt=0,
        lt=1,
    )
    repeat_power: float = option(
        4.0,
        "Each further restoration in a solve must lower the violation more: the fraction that the last one "
        "had to reach is raised to this power.",
        ge=1,
        le=100,
    )
    min_decrease: float = option(
        1e-3,
        "However often restoration is repeated, it ends once the constraint violation has fallen to this "
        "fraction of its value at the stall.",
        ge=0,
        lt=1,
    )
    max_multiplier: float = option(
        1e3,
        "The method resumes with least-squares multipliers, or with zeros if one of them exceeds this "
        "(lambda_max in Wächter and Biegler).",
        ge=0,
    )
    patience: int | None = option(
        None,
        "If set, restoration also begins after this many iterations in a row that change the constraint "
        "violation by less than the fraction `crawl`.",
        ge=1,
    )
    crawl: float = option(
        0.02,
        "An iteration counts as slow if it changes the constraint violation by less than this fraction. "
        "Restoration begins after `patience` slow ones in a row.",
        gt=0,
        lt=1,
    )
    min_slow_violation: float = option(
        1e-4,
        "Slow iterations start a restoration only while the largest constraint violation is above this.",
        ge=0,
    )
    max_escapes: int = option(
        0,
        "When restoration stalls at a saddle point of the constraint violation, it moves off along a "
        "direction of negative curvature. This is the most such moves in a solve. They need no Hessian.",
        ge=0,
    )
    barrier: Barrier = option(Feasibility(), "The barrier rule during restoration.")
    step: StepStrategy = option(
        Newton(convexification=AdaptiveShift(), negative_curvature=True), "The step during restoration."
    )
    globalization: Globalization = option(
        AugmentedLagrangian(search=LineSearch(min_ratio=1e-4)),
        "The acceptance rule and its search during restoration.",
    )
    multipliers: Multipliers = option(StepMultipliers(), "The multiplier rule during restoration.")

    _reserves = ("barrier", "step", "globalization", "multipliers")
    _own_problem = frozenset({Capability.NO_OBJECTIVE})

    def start(self, run: Run) -> None:
        self._escapes = 0
        self.abandon()

    def abandon(self) -> None:
        self._suspended: tuple[Method, Iterate] | None = None
        self._last, self._crawling, self._begun = self.run.iterate.point.infeasibility, 0, 0

    def begin(self, iterate: Iterate) -> bool:
        run, point = self.run, iterate.point
        if self._is_feasible(iterate) or point.infeasibility <= point.noise:
            return False
        if self._suspended:
            return self._escape(point)
        if (first := _first_iterate(point.form.without_objective().point(point.u, point.sample))) is None:
            return False
        share = max(self.decrease ** (self.repeat_power**self._begun), self.min_decrease)
        self._goal = share * iterate.point.infeasibility
        if run.seeks_only_feasibility(iterate.point):
            self._goal = 0.0  # With no objective there is nothing to go back to.
        run.explain(
            "restoration is to lower the violation from {:.3e} to {:.3e}", point.infeasibility, self._goal
        )
        self._begun = min(self._begun + 1, _MAX_REPEATS)
        self._suspended = self._restore_from(first), iterate
        return True

    def _is_feasible(self, iterate: Iterate) -> bool:
        return iterate.primal_error <= _FEASIBLE_SHARE * self.run.tolerance

    def _restore_from(self, first: Iterate) -> Method:
        """Put restoration's own strategies in place, and return those that were."""
        run, self._stationary = self.run, 0
        method = Method(self.barrier, self.step, self.globalization, self.multipliers, run.method.hessian)
        return run.switch(method, first, phase=run.within_phase("restoration"))

    def _escape(self, point: Point) -> bool:
        """Go on from a less violated point nearby, if restoration has stalled at a saddle point."""
        referee, form = self.run.referee, point.form
        if self._escapes >= self.max_escapes or not self.run._is_stationary(point):
            return False
        if (lower := referee.violation(point.sample, form.scales.rows, form.problem).way_down()) is None:
            return False
        u = np.concatenate((form.variables_of(lower.x), point.u[len(form.free) :]))
        if (first := _first_iterate(form.point(u, lower))) is None:
            return False
        self._escapes += 1
        self.run.explain("restoration moves off a saddle point of the violation")
        self._restore_from(first)
        return True

    def observe(self, iterate: Iterate) -> None:
        if self._suspended is None:
            if self.patience:
                self._watch(iterate, self.patience)
            return
        self.run.note("phase", "restore")
        (method, left), point = self._suspended, iterate.point
        is_feasible = self._is_feasible(iterate)
        if point.infeasibility <= self._goal or is_feasible:
            back = left.point.form.point(point.u, point.sample)
            if _has_barrier(method):  # Restoration may have had none.
                back = back.form.strictly_inside(back)
            if back.has_values() and back.has_derivatives() and (_admits(method, back) or is_feasible):
                self._resume(method, left, back)
                return
        # One more step follows the first stationary point, which may be a saddle of the violation.
        last, self._last = self._last, point.infeasibility
        is_stationary = self._last > _UNCHANGED * last and self.run._is_stationary(point, _STRICTNESS)
        self._stationary = self._stationary + 1 if is_stationary else 0
        if self._stationary > 1:
            raise Stall("restoration cannot lessen the violation")

    def _watch(self, iterate: Iterate, patience: int) -> None:
        """Outside restoration, raise `Stall` after `patience` slow iterations in a row."""
        last, self._last = self._last, iterate.point.infeasibility
        is_slow = (
            abs(self._last - last) < self.crawl * last and iterate.primal_error > self.min_slow_violation
        )
        self._crawling = self._crawling + 1 if is_slow else 0
        if self._crawling >= patience:
            self._crawling = 0
            raise Stall("the violation hardly changes")

    def _resume(self, method: Method, left: Iterate, point: Point) -> None:
        run = self.run
        w = 0.0 * left.w
        if _has_barrier(method):
            # Each gap keeps its product with its multiplier, so the point is as well centred as before.
            products = np.maximum(abs(left.complementarity), run.smallest_mu())
            w = np.minimum(products / point.gaps, np.maximum(left.w, self.max_multiplier))
        y = least_squares_start(point, w, run.systems, self.max_multiplier)
        run.switch(method, Iterate(point, y, w), resume=True)
        self._suspended = None
        if not _admits(method, point):
            method.globalization.forget()


def _first_iterate(point: Point) -> Iterate | None:
    """The point inside its bounds, with multipliers to restore from, or None if a function is undefined."""
    form = point.form
    point = form.with_residuals(form.strictly_inside(point), np.zeros(len(form.auxiliaries.rows)))
    if not (point.has_values() and point.has_derivatives() and (point.gaps > 0).all()):
        return None
    product = max(_FIRST_PRODUCT * max_norm(point.h), _LEAST_PRODUCT)
    return Iterate(point, 0.0 * point.h, product / point.gaps)


def _has_barrier(method: Method) -> bool:
    return Capability.REACHABLE_BOUNDS not in method.barrier.provides()


def _admits(method: Method, point: Point) -> bool:
    """Whether the globalization admits the point. One that has judged no step yet admits any."""
    return not method.globalization.has_begun or method.globalization.admits(point)
