"""One solve: the state that its strategies share, and the iteration that they make together."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nlpkit.core.best import BestPoint
from nlpkit.core.method import Method
from nlpkit.core.model import Model, Systems
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate, Point
from nlpkit.core.record import MAIN, Record
from nlpkit.core.reduction import Reduction
from nlpkit.core.stationarity import violation_slope
from nlpkit.core.step import Step
from nlpkit.core.timing import Stopwatch
from nlpkit.core.watch import Watch
from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.matrix import Matrix, Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import Vector, all_true, is_finite, is_same, is_zero, max_norm
from nlpkit.problems.differences import ERRORS
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample, derivatives_at
from nlpkit.verdict.referee import Referee
from nlpkit.verdict.residuals import STEEP

# The smallest `mu` is the tolerance divided by this. A barrier problem is solved to within `10 * mu`, and its
# solution then passes the stopping test.
_MU_MARGIN = 11
# The smallest `mu` is lowered by at most this factor, below which it is lost in rounding in any units.
_LEAST_MU_SHARE = 1e-20
# The duality gap is about `mu` times the number of gaps, so beyond this many the last `mu` is lower.
MANY_GAPS = 1e4
# Forward differences are too coarse once the point moves by less than this many of their own steps.
_SLOW_MOVE = 100
# An entry of the Hessian beyond this is taken to be undefined, since its square would soon overflow.
_HUGE_CURVATURE = 1e100
# `elsewhere` moves each variable by about this share of its size: enough to leave a stationary point, and
# little enough to stay where the functions are defined.
_WAY_OFF = 0.2
# Each call of `lower_smallest_mu` gains one digit.
_MU_FALL = 0.1


class Start(NamedTuple):
    """Where a solve begins, in the terms of the user's problem. Only `x` need be known.

    A warm start also has the multipliers `y` and `z`, and a `barrier_parameter`.
    """

    x: Vector
    y: Vector | None = None
    z: Vector | None = None
    barrier_parameter: float | None = None


class Run:
    """The state of one solve that its strategies share. Each strategy reads it as `self.run`.

    `set_up(run, start)` is the solver's function that makes the first iterate and starts the strategies.

    Attributes:
        problem: The user's problem, with the bounds that `presolve` has left on its variables and rows.
        tolerance: The KKT error that counts as optimal.
        evaluator: Evaluates the user's functions.
        started: `time.perf_counter()` at the start of the solve.
        hessian_evaluations: How many Hessians the iterations have asked for.
    """

    #: The current iterate.
    iterate: Iterate
    #: The strategies that make the next iteration.
    method: Method
    #: The linear systems, which keep their analysis for the whole solve.
    systems: Systems
    #: The barrier parameter to resume from, after a warm start.
    warm_mu: float | None = None
    #: What the `scaling` slot divides each of the user's variables by, or None if it leaves them as they are.
    sizes: Vector | None = None
    #: A recovery sets this to keep the barrier parameter from falling below it for the time being.
    mu_floor = 0.0
    #: Whether the solve's story is being kept. Test it only to spare a costly argument of `explain`.
    is_explaining = False
    #: Whether the step that is being computed is a `probe`, which may never be taken.
    is_probing = False
    #: What the caller of `Solve.send` gave for this iteration, or None.
    action: Any = None
    # The solver whose strategies are at work.
    _solver: Any = None
    #: Whether `presolve` has found a square system, and the configured method is at work on it. The root
    #: then depends on neither the objective nor the barrier, so the models leave out the Hessian.
    is_determined = False
    _reduction: Reduction | None = None
    _mu_share = 1.0
    _sampled: Sample | None = None
    # The offsets of the variables, if the `scaling` slot has looked for any. Small moves ignore them.
    _origin: Vector | None = None
    # When the time is up, by `time.perf_counter`.
    _deadline = np.inf
    # The limit in `_is_stationary`. The termination sets it, so that the recoveries use the same test.
    _stationary_slope = 1e-6
    # Whether anyone is shown the notes, which is when two of one name must be kept apart.
    _is_watched = False

    def __init__(
        self,
        problem: Problem,
        tolerance: float,
        set_up: Callable[[Run, Start], None] | None = None,
        stopwatch: Stopwatch | None = None,
    ) -> None:
        self.problem = self._stated = problem
        self.tolerance = tolerance
        self.evaluator = problem.functions.evaluator()
        self.started = time.perf_counter()
        #: The iterations so far, and the Hessians that they asked for.
        self.iteration = self.hessian_evaluations = 0
        #: The model of the last iteration.
        self.model: Model | None = None
        #: The test behind the statuses `optimal` and `acceptable`.
        self.referee = Referee(problem, self.evaluator, tolerance)
        #: The record of progress: the best point, idle iterations, and the cause of a stall.
        self.watch = Watch(self.referee)
        #: What the strategies have noted in this iteration, by column.
        self.notes: dict[str, float | str] = {}
        self._record = Record()
        #: What the solve that a warm start continues has learned, by slot.
        self._inherited: Mapping[str, Any] = {}
        #: The methods that a recovery has set aside, each with its phase.
        self._suspended: list[tuple[Method, str]] = []
        self._set_up, self._stopwatch = set_up, stopwatch
        if stopwatch is not None:
            stopwatch.time_functions(self.evaluator)

    @property
    def idle_iterations(self) -> int:
        """The same as `watch.idle_iterations`."""
        return self.watch.idle_iterations

    @idle_iterations.setter
    def idle_iterations(self, count: int) -> None:
        self.watch.idle_iterations = count

    @property
    def may_be_nonconvex(self) -> bool:
        """The same as `watch.may_be_nonconvex`."""
        return self.watch.may_be_nonconvex

    @may_be_nonconvex.setter
    def may_be_nonconvex(self, value: bool) -> None:
        self.watch.may_be_nonconvex = value

    @property
    def best(self) -> BestPoint:
        """The same as `watch.best`."""
        return self.watch.best

    def note(self, column: str, value: float | str) -> None:
        """Put a value in this iteration's row of the table and the history.

        If a strategy of another slot has noted that column first, this one's is named `SLOT.COLUMN`.
        """
        if self._is_watched:
            column = self._record.column_for(column, sys._getframe(1))
        self.notes[column] = value

    def explain(self, text: str, *values: object) -> None:
        """Add `text.format(*values)` to the solve's story. Nothing is formatted unless the story is kept."""
        if self.is_explaining:
            self._record.story.append(text.format(*values) if values else text)

    def count(self, name: str, amount: float = 1) -> None:
        """Add to an entry of `result.counts`, which a study reports as the column `count_NAME`."""
        self._record.count(name, amount)

    @property
    def phase(self) -> str:
        """The name of the method that is at work: `main`, or the name that a recovery gave to `switch`."""
        return self._record.phase

    def set_mu(self, mu: float) -> None:
        """Make the barrier rule go on from this parameter, which needs the capability `adjustable_mu`."""
        if not 0 < mu < np.inf:
            raise ValueError(f"mu must be a positive number, not {mu!r}")
        self.explain("another strategy sets mu to {:.2e}", mu)
        self.method.barrier.set_mu(max(mu, self.smallest_mu()))

    def sample(self, x: Vector) -> Sample:
        """Evaluate the user's functions, unless the last call was for the same point."""
        if self._sampled is None or not is_same(self._sampled.x, x):
            self._sampled = Sample(self.evaluator, x)
        return self._sampled

    def resize(self, sizes: Vector | None) -> None:
        """Make difference steps and other small moves relative to these sizes of the variables."""
        self.sizes = sizes
        if sizes is None and self.evaluator.derivative_error:
            sizes = self.referee.sizes.for_differences
        self.evaluator.resize(sizes)
        for name in ("elsewhere", "_slopes_elsewhere"):
            vars(self).pop(name, None)

    @lazy
    def elsewhere(self) -> Sample:
        """The functions at a point some way off the start, inside the bounds.

        They tell a function that is flat from a start that is stationary. The direction of the move is
        irregular, so that no symmetry of the problem is likely to share it.
        """
        return self.sample(self._way_off())

    @lazy
    def _slopes_elsewhere(self) -> tuple[Vector, Matrix]:
        """The first derivatives of `elsewhere`, which may come without its values."""
        return derivatives_at(self.evaluator, self._way_off())

    def _way_off(self) -> Vector:
        problem = self.problem
        x = problem.x0.clip(problem.xl, problem.xu)
        reach = (_WAY_OFF + _WAY_OFF / 2 * np.cos(np.arange(len(x)))) * self._extents(x)
        above, below = problem.xu - x, x - problem.xl
        move = np.where(above >= below, np.minimum(reach, above / 2), -np.minimum(reach, below / 2))
        x += move
        return x

    def _extents(self, x: Vector) -> Vector:
        """Each variable's distance from its origin, or its size if that is more."""
        distances = abs(x if self._origin is None else x - self._origin)
        return np.maximum(distances, 1.0 if self.sizes is None else self.sizes)

    def _is_stationary(self, point: Point, strictness: float = 1.0) -> bool:
        """Whether no small move seems to lower the violation, so that a method should stop trying."""
        return violation_slope(point) <= strictness * self._stationary_slope

    def seeks_only_feasibility(self, point: Point) -> bool:
        """Whether there is no objective, because the problem has none or restoration has set it aside."""
        if point.f or not is_zero(point.gradient):
            return False
        return not point.form.objective_factor or is_zero(self._slopes_elsewhere[0])

    def enlist(self, *strategies: Any) -> None:
        """Attach working copies of strategies to this run, and call `start` on them and all their parts."""
        for strategy in strategies:
            self._enlist(strategy)

    def _enlist(self, strategy: Any) -> None:
        strategy.run = self
        if self._stopwatch is not None:
            self._stopwatch.time_strategy(strategy)
        for name in strategy._acting or ():
            if (part := getattr(strategy, name)) is not None:
                self._enlist(part)
        strategy.start(self)

    def switch(
        self,
        method: Method,
        iterate: Iterate,
        *,
        resume: bool = False,
        warm: bool = False,
        phase: str | None = None,
    ) -> Method:
        """Go on from an iterate with other strategies, and return those that were in place.

        By default, fresh copies of the strategies are started. With `resume`, the method must be one that
        this call has returned before. It then goes on with its state as it was, and its stall counts as
        overcome. `warm_mu` suits only the solve's starting point, so it is dropped unless `warm` is set.
        The result credits the iterations that follow to `phase`, by default `within_phase("recovery")`.
        """
        if not warm:
            self.warm_mu = None
        suspended, self.iterate = self.method, iterate
        self.method = method if resume else method.working_copy()
        self.watch.saw_move(is_idle=False)
        if resume:
            while self._suspended and phase is None:
                earlier, its_phase = self._suspended.pop()
                phase = its_phase if earlier is method else None
            self._enter(phase or MAIN)
            self.watch.saw_recovery()
            method.globalization.resume()
        else:
            self._suspended.append((suspended, self.phase))
            self._enter(phase or self.within_phase("recovery"))
            self.enlist(*self.method)
        return suspended

    def within_phase(self, name: str) -> str:
        """The name of a phase that serves the present one, such as `handover.restoration`."""
        if name in self.phase.split("."):
            return self.phase
        return name if self.phase == MAIN else f"{self.phase}.{name}"

    def _enter(self, phase: str) -> None:
        if phase != self.phase:
            self.explain("the phase changes from {} to {}", self.phase, phase)
            self._record.enter(phase, self.iteration)
        self.is_determined = phase == MAIN and self._reduction is not None and self._reduction.is_determined

    def restart(self, start: Start) -> None:
        """Scale the problem and set up all of the solver's own strategies afresh, from a new start."""
        if self._set_up is None:
            raise RuntimeError("this run has no solver to start afresh: it is closed, or was made by hand")
        self._set_up(self, start)
        self.iterate.point.sample._phase = self._record.last_phase
        self._suspended.clear()
        self._enter(MAIN)
        self.watch.saw_recovery()

    def sharpen(self) -> bool:
        """Switch to more accurate finite differences. Return False if there are none."""
        self.evaluator._focus = self.iterate.point.sample.x
        if not self.evaluator.sharpen():
            return False
        self.explain("the finite differences become more accurate")
        self.watch.best.forget_derivatives()
        old = self.iterate
        point = old.point.form.point(old.point.u, old.point.sample.without_derivatives())
        self.iterate = Iterate(point, old.y, old.w, old.duals)
        return True

    def sharpen_if_slow(self) -> None:
        """Switch to more accurate finite differences if the last move was hardly longer than their step."""
        if self.model is not None and self.model.point is not self.iterate.point:
            before, x = self.model.point.sample.x, self.iterate.point.sample.x
            steps = self.evaluator.derivative_error * self.evaluator._lengths(x)
            if all_true(abs(x - before) <= _SLOW_MOVE * steps):
                self.sharpen()

    def _is_too_fine(self, step: Step, length: float) -> bool:
        """Whether a move is shorter than the steps of forward differences, which say nothing of it."""
        if self.evaluator.derivative_error < ERRORS["forward"]:
            return False
        point = step.model.point
        steps = point.form.variables_of(ERRORS["forward"] * self.evaluator._lengths(point.sample.x))
        return (
            all_true(length * abs(step.du[: len(steps)]) <= steps)
            and not point.infeasibility > self.tolerance
        )

    def smallest_mu(self) -> float:
        """The barrier parameter below which nothing is gained at this tolerance."""
        point = self.iterate.point
        scale = point.form.scales.objective
        # If the objective was scaled down, the stopping test is stricter in scaled terms. It is relative to
        # the objective and its gradient, so `mu` must be small beside the smaller of those.
        size = 1.0
        if scale < 1:
            size = max(scale, min(abs(point.f), max_norm(point.gradient), STEEP * scale, 1.0))
        return max(self.tolerance / _MU_MARGIN * size * self.gap_share() * self._mu_share, self.mu_floor)

    def _last_mu(self, mu: float) -> float:
        """A smaller `mu` in place of one that would end the solve with a duality gap that is too wide."""
        smallest = self.smallest_mu()
        return (
            max(smallest, mu / _MU_MARGIN)
            if smallest < mu <= _MU_MARGIN * smallest / self.gap_share()
            else mu
        )

    def lower_smallest_mu(self) -> None:
        """Let the barrier parameter fall further, because complementarity still fails the stopping test."""
        self._mu_share = max(_MU_FALL * self._mu_share, _LEAST_MU_SHARE)

    def gap_share(self) -> float:
        """The factor that keeps the duality gap, `mu` times the number of gaps, small when gaps are many."""
        count = len(self.iterate.w)
        return MANY_GAPS / count if count > MANY_GAPS else 1.0

    def model_at(self, iterate: Iterate, perturbation: Perturbation) -> Model:
        """The local model, with whatever the last one has computed that still holds."""
        model = self.model
        if model is None or model.iterate is not iterate:
            is_flat = self.is_determined and not perturbation.delta
            model = Model(iterate, perturbation, self._no_hessian if is_flat else self._hessian, self.systems)
        elif model.perturbation is not perturbation:
            model = model.perturbed(perturbation)
        self.model = model
        return model

    def probe(self, iterate: Iterate, perturbation: Perturbation | None = None) -> Step:
        """Compute the step from an iterate without taking it.

        By default it aims at the conditions that the barrier rule would choose there. The factorization is
        kept for the real step, if that has the same matrix. This calls the step strategy's `compute`, which
        can tell by `is_probing`, and whose notes and story are dropped.
        """
        method, before = self.method, (self.notes, self.is_explaining, self.is_probing)
        self.notes, self.is_explaining, self.is_probing = {}, False, True
        try:
            model = self.model_at(iterate, perturbation or method.barrier.working_copy().update(iterate))
            return method.step.compute(model, method.globalization.limits())
        finally:
            self.notes, self.is_explaining, self.is_probing = before

    def _no_hessian(self, iterate: Iterate) -> Symmetric:
        return iterate.point.form._flat

    def _hessian(self, iterate: Iterate) -> Symmetric:
        form = iterate.point.form
        self.hessian_evaluations += 1
        weights = form.row_weights(iterate.y, iterate.w)
        users = self.method.hessian.evaluate(iterate.point.sample, form.objective_factor, weights)
        hessian = form.hessian(users)
        if isinstance(hessian, Operator) or is_finite(hessian.values):
            return hessian
        # A function such as |x|^1.5 has no second derivative at 0. Such entries are taken as 0.
        values = np.where(abs(hessian.values) < _HUGE_CURVATURE, hessian.values, 0.0)
        return Symmetric(hessian.pattern, values, hessian.low_rank, hessian.squares)

    def close(self) -> None:
        """Free the factorizations now. The reference cycle through `Strategy.run` would keep them alive."""
        self._set_up = self.evaluator._guard = None
        self.evaluator._close()
        self._suspended.clear()
        for name in ("model", "method", "systems", "_solver"):
            self.__dict__.pop(name, None)
