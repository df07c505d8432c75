"""The solver: one strategy for each slot, and the one loop that runs them."""

import warnings
from collections.abc import Callable
from pathlib import Path

from nlpkit.barrier import Barrier, Monotone
from nlpkit.core.compatibility import check_compatible
from nlpkit.core.method import Method
from nlpkit.core.model import Systems
from nlpkit.core.record import StallRecord, users_line
from nlpkit.core.result import Progress, Result
from nlpkit.core.run import Run, Start
from nlpkit.core.status import Finish, Stall
from nlpkit.core.strategy import Strategy, option
from nlpkit.core.timing import Stopwatch
from nlpkit.formulation import Formulation, Slacks
from nlpkit.globalization import Filter, Globalization
from nlpkit.hessian import AutoHessian, Hessian
from nlpkit.initialization import Initialization, Interior
from nlpkit.linear_solver import AutoLinearSolver, LinearSolver
from nlpkit.loop.solve import Solve
from nlpkit.loop.start import first_iterate, presolved
from nlpkit.multipliers import Multipliers, StepMultipliers
from nlpkit.presolve import NoPresolve, Presolve
from nlpkit.problems.problem import Problem
from nlpkit.recovery import Recovery, Restoration
from nlpkit.scaling import GradientScaling, Scaling
from nlpkit.steps import Newton, StepStrategy
from nlpkit.termination import KKTTest, Termination


class Solver(Strategy, slot="solver"):
    """A method for nonlinear programs, composed of one strategy for each slot.

    `Solver()` is the preset `filter`, and `Solver(step=Cubic())` changes one slot of it. A solver never
    changes, so it can be reused, pickled and shared among threads.
    """

    presolve: Presolve = option(NoPresolve(), "How the problem is simplified before the first iterate.")
    formulation: Formulation = option(
        Slacks(), "How inequality constraints are turned into equalities and bounds."
    )
    scaling: Scaling = option(
        GradientScaling(), "How the variables, the objective and the constraints are scaled."
    )
    initialization: Initialization = option(
        Interior(), "How the first iterate and its multipliers are made from the user's start."
    )
    barrier: Barrier = option(
        Monotone(), "The barrier problem that each step aims at, and how its parameter mu falls."
    )
    step: StepStrategy = option(Newton(), "How a step is computed from the quadratic model at the iterate.")
    globalization: Globalization = option(
        Filter(), "Which trial points along a step are tried, and which are accepted."
    )
    multipliers: Multipliers = option(
        StepMultipliers(), "How the multipliers are updated at an accepted point."
    )
    hessian: Hessian = option(
        AutoHessian(), "Where the Hessian of the Lagrangian, or its approximation, comes from."
    )
    recovery: Recovery = option(Restoration(), "What is done when the method cannot make progress.")
    termination: Termination = option(KKTTest(), "When the solve stops, and with which status.")
    linear_solver: LinearSolver = option(AutoLinearSolver(), "How the KKT matrices are factorized.")

    def validate(self) -> None:
        check_compatible(self)

    def _repr_html_(self) -> str:
        from nlpkit.display.notebook import solver_html

        return solver_html(self)

    def _begin(self, run: Run, start: Start) -> None:
        """Make the first iterate, and give every strategy its first state."""
        self.initialization.run = self.scaling.run = self.formulation.run = self.linear_solver.run = run
        run.systems = Systems(self.linear_solver.system(), self.linear_solver.system())
        run.systems.newton.counts = run.systems.projection.counts = run._record.counts
        if self.termination.time_limit is not None:
            run.systems.newton.check_time = run.systems.projection.check_time = self.termination._check_time
        start = presolved(run, start, self.presolve, self.initialization)
        run.iterate = first_iterate(run, start, self.initialization, self.scaling, self.formulation)
        mu = start.barrier_parameter
        run.warm_mu = (
            None if mu is None else max(mu * run.iterate.point.form.scales.objective, run.smallest_mu())
        )
        run.method = Method(self.barrier, self.step, self.globalization, self.multipliers, self.hessian)
        run._solver = self
        run.enlist(self)

    def _iterate(self, run: Run) -> None:
        """Make one iteration. The loop over this method ends when a strategy raises `Finish`."""
        try:
            self.termination.check(run.iterate)
            barrier, step, globalization, multipliers, _ = run.method
            perturbation = barrier.update(run.iterate)
            run.iterate = barrier.admit(run.iterate, perturbation)
            model = run.model_at(run.iterate, perturbation)
            run.iteration += 1
            phase = run._record.last_phase = run._record.phase
            trial = globalization.advance(model, step)
            if trial is not None:
                run.iterate = trial.iterate or multipliers.update(trial)
                run.iterate.point.sample._phase = phase
            self.recovery.observe(run.iterate)
        except Stall as stall:
            self._recover(run, str(stall))
        except (OverflowError, ZeroDivisionError) as error:
            self._recover(run, _reported(run, error))
        except Finish as finish:
            self.recovery.review(finish)

    def _recover(self, run: Run, reason: str) -> None:
        """After a stall, go on with more accurate derivatives if there are any, or else call the recovery."""
        run._record.stalls.append(StallRecord(run.iteration, run.phase, reason))
        run.explain("stall: {}", reason)
        if run.sharpen():
            run.watch.saw_move(is_idle=False)
            return
        run.watch.saw_stall(reason)
        if not self.recovery.begin(run.iterate):
            self.recovery.review(self.termination.give_up(run.watch.story_of(reason)))

    def steps(
        self,
        problem: Problem,
        *,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        max_evaluations: int | None = None,
        warm_start: Result | None = None,
        history: bool = False,
        timings: bool = False,
        explain: bool = False,
    ) -> Solve:
        """Return an iterator over the solve's iterates.

        The arguments are those of `nlpkit.solve`, but `explain` prints nothing: it fills each `story`.
        """
        solver = self.working_copy()
        solver.termination.override(
            tolerance=tolerance,
            max_iterations=max_iterations,
            time_limit=time_limit,
            max_evaluations=max_evaluations,
        )
        stopwatch = Stopwatch(solver.linear_solver) if timings else None
        run = Run(problem, solver.termination.tolerance, solver._begin, stopwatch)
        termination = solver.termination
        termination.run, run.referee.violation_limit = run, termination.constr_viol_tol
        if termination.time_limit is not None:
            run._deadline = run.started + termination.time_limit
        if termination.time_limit is not None or termination.max_evaluations is not None:
            run.evaluator._guard = termination._guard
        run.is_explaining = explain or history
        return Solve(run, solver._iterate, warm_start, history, stopwatch)

    def solve(
        self,
        problem: Problem,
        *,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        max_evaluations: int | None = None,
        warm_start: Result | None = None,
        callback: Callable[[Progress], bool | None] | None = None,
        history: bool = False,
        timings: bool = False,
        explain: bool = False,
    ) -> Result:
        """Solve a problem. The arguments are those of `steps`, and the callback of `nlpkit.solve`."""
        return self.steps(
            problem,
            tolerance=tolerance,
            max_iterations=max_iterations,
            time_limit=time_limit,
            max_evaluations=max_evaluations,
            warm_start=warm_start,
            history=history,
            timings=timings,
            explain=explain,
        ).finish(callback)


def _reported(run: Run, error: ArithmeticError) -> str:
    """The reason for the stall that an arithmetic error causes. In a user's strategy it may well be a bug."""
    if (place := users_line(error.__traceback__)) is None:
        return str(error)
    code, line = place.tb_frame.f_code, place.tb_lineno
    reason = f"{type(error).__name__} in {code.co_name} ({Path(code.co_filename).name}, line {line}): {error}"
    if all(stall.reason != reason for stall in run._record.stalls):
        text = f"{reason}. The solver takes this for a stall, so a recovery may do the strategy's work"
        warnings.warn_explicit(text, RuntimeWarning, code.co_filename, line)
    return reason
