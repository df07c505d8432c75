"""A solve in progress: it drives the loop, reports each iterate, and makes the result."""

import time
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from nlpkit.core.assessment import Assessment
from nlpkit.core.result import Progress, Result
from nlpkit.core.run import Run, Start
from nlpkit.core.sample import Sample
from nlpkit.core.status import Finish, Status
from nlpkit.core.strategy import Strategy
from nlpkit.core.timing import Stopwatch
from nlpkit.errors import ProblemError
from nlpkit.linalg.vectors import is_finite
from nlpkit.problems.problem import Problem


class Solve(Iterator[Progress]):
    """An iterator over the iterates of one solve, from the starting point on.

    `result` is None until the iterator is exhausted, or `finish` or `stop` has been called.
    """

    def __init__(
        self,
        solver: Strategy,
        run: Run,
        begin: Callable[[Run, Start], None],
        iterate: Callable[[Run], None],
        warm_start: Result | None,
        history: bool,
        timings: bool,
    ) -> None:
        self.result: Result | None = None
        self._run, self._iterate = run, iterate
        self._start: Start | None = _start_of(run.problem, warm_start)
        self._history: list[Progress] | None = [] if history else None
        self._stopwatch = Stopwatch(solver, run) if timings else None
        run.restart = lambda start: begin(run, start)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Progress:
        with np.errstate(all="ignore"):
            reported = self._run.iteration if self._start is None else -1
            while self.result is None:
                self._advance()
                if self.result is None and self._run.iteration > reported:
                    return self._progress()
        raise StopIteration

    def finish(self, callback: Callable[[Progress], bool | None] | None = None) -> Result:
        """Run to the end. The callback stops the solve by returning True or raising StopIteration."""
        try:
            if callback is not None or self._history is not None:
                for progress in self:
                    if callback is not None and _asks_to_stop(callback, progress):
                        return self.stop("the callback stopped the solve")
            with np.errstate(all="ignore"):
                while self.result is None:
                    self._advance()
        except KeyboardInterrupt:
            return self.stop("the solve was interrupted")
        return self.result

    def stop(self, message: str = "the solve was stopped") -> Result:
        """End now, with the best point so far."""
        if self.result is None:
            with np.errstate(all="ignore"):
                self.result = self._conclude(Finish(Status.STOPPED, message))
        return self.result

    def _advance(self) -> None:
        run = self._run
        try:
            if self._start is not None:
                start, self._start = self._start, None
                run.restart(start)
            else:
                self._iterate(run)
                if run.evaluator.derivative_error:
                    run.sharpen_if_slow()
            run.best.offer(run.iterate)
        except Finish as finish:
            self.result = self._conclude(finish)

    def _progress(self) -> Progress:
        run = self._run
        point = Assessment.of(run.iterate)
        progress = Progress(
            nit=run.iteration,
            nfev=run.evaluator.evaluations,
            x=point.sample.x.copy(),
            fun=point.sample.f,
            y=point.y,
            z=point.z,
            violation=point.violation,
            kkt_error=point.kkt_error,
            notes=run.notes,
        )
        run.notes = {}
        if self._history is not None:
            self._history.append(progress)
        return progress

    def _conclude(self, finish: Finish) -> Result:
        run, status, message = self._run, finish.status, str(finish)
        point = finish.at or self._best_point()
        # No strategy's word counts here: a success is a point that passes the test.
        if point.kkt_error <= run.tolerance and status not in (Status.STOPPED, Status.UNBOUNDED):
            status, message = Status.OPTIMAL, "the KKT conditions hold"
        elif status is Status.OPTIMAL:
            status, message = Status.STALLED, f"{message}, but the KKT error is {point.kkt_error:.1e}"
        model = run.model
        result = Result(
            status=status,
            message=message,
            x=point.sample.x.copy(),
            fun=point.sample.f,
            constraints=point.sample.c,
            y=point.y,
            z=point.z,
            violation=point.violation,
            kkt_error=point.kkt_error,
            barrier_parameter=model.perturbation.mu / model.point.form.scales.objective if model else 0.0,
            nit=run.iteration,
            nfev=run.evaluator.evaluations,
            njev=run.evaluator.derivative_evaluations,
            nhev=run.hessian_evaluations,
            seconds=time.perf_counter() - run.started,
            timings=self._stopwatch.seconds() if self._stopwatch else {},
            history=tuple(self._history or ()),
        )
        run.close()
        return result

    def _best_point(self) -> Assessment:
        run, problem = self._run, self._run.problem
        if hasattr(run, "iterate"):
            return run.best.assessment(Assessment.of(run.iterate))
        sample = run.sample(np.clip(problem.x0, problem.xl, problem.xu))
        return Assessment(problem, sample, np.zeros(problem.m))


def _asks_to_stop(callback: Callable[[Progress], bool | None], progress: Progress) -> bool:
    try:
        answer = callback(progress)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _start_of(problem: Problem, warm: Result | None) -> Start:
    if warm is None:
        return Start(problem.x0, problem.y0)
    if not isinstance(warm, Result):
        raise ProblemError(
            f"warm_start must be a Result, not {type(warm).__name__}. "
            "To start from a point, use problem.with_start(x); for a saved result, Result.load(path)."
        )
    if (len(warm.x), len(warm.y)) != (problem.n, problem.m):
        raise ProblemError(
            f"the warm start has {len(warm.x)} variables and {len(warm.y)} rows, "
            f"but the problem has {problem.n} and {problem.m}"
        )
    if not is_finite(np.concatenate((warm.x, warm.y, warm.z))):
        return Start(np.where(np.isfinite(warm.x), warm.x, problem.x0))
    mu = warm.barrier_parameter
    return Start(warm.x, warm.y, warm.z, mu if 0 < mu < np.inf else 0.0)


def require_defined(run: Run, sample: Sample) -> Sample:
    """The sample, unless a function or a first derivative is undefined there."""
    problem = run.problem
    if is_finite(sample.c) and np.isfinite(sample.f):
        gradient, jacobian = sample.derivatives()
        if is_finite(gradient) and is_finite(jacobian.values):
            return sample
    culprit = _undefined(problem, sample)
    if culprit is None:
        return sample
    at = Assessment(problem, sample, np.zeros(problem.m))
    raise Finish(Status.EVALUATION_ERROR, f"{culprit} is not a usable number at the starting point", at)


def _undefined(problem: Problem, sample: Sample) -> str | None:
    """The first function or derivative that matters and is NaN, or too large to compute with."""
    if not np.isfinite(sample.f):
        return "the objective"
    bounded, free = np.isfinite(problem.cl) | np.isfinite(problem.cu), problem.xl < problem.xu
    for i in np.flatnonzero(~(abs(sample.c) < 1e150) & bounded):
        return f"the constraint {problem.constraint_name(int(i))}"
    gradient, jacobian = sample.derivatives()
    for j in np.flatnonzero(~(abs(gradient) < 1e150) & free):
        return f"the objective's gradient in {problem.variable_name(int(j))}"
    rows, columns = jacobian.pattern.rows, jacobian.pattern.columns
    for k in np.flatnonzero(~(abs(jacobian.values) < 1e150) & bounded[rows] & free[columns]):
        row, variable = problem.constraint_name(int(rows[k])), problem.variable_name(int(columns[k]))
        return f"the Jacobian of the constraint {row} in {variable}"
    return None
