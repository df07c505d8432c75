"""A solve in progress: it drives the loop, reports each iterate, and makes the result."""

import copy
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from nlpkit.core.assessment import Assessment
from nlpkit.core.fits import Solution
from nlpkit.core.record import MAIN
from nlpkit.core.result import Progress, Result
from nlpkit.core.run import Run, Start
from nlpkit.core.status import Finish, Status
from nlpkit.core.timing import Stopwatch
from nlpkit.errors import InputError
from nlpkit.linalg.matrix import Matrix, Pattern
from nlpkit.linalg.vectors import EMPTY, Vector
from nlpkit.loop.hints import with_hints
from nlpkit.loop.start import sizes_of, start_of
from nlpkit.problems.functions import LimitReached
from nlpkit.verdict.referee import NEARLY_OPTIMAL
from nlpkit.verdict.sizes import Sizes

# A solve that is stopped from outside, or has no minimum, is no success wherever it ends.
_NEVER_OPTIMAL = (Status.STOPPED, Status.UNBOUNDED)
# Judging the last point may overrun a time limit by this share of it, plus these seconds.
_GRACE_SHARE, _GRACE_SECONDS = 0.05, 0.05


class Solve(Iterator[Progress]):
    """An iterator over the iterates of one solve, from the starting point on.

    `result` is None until the iterator is exhausted, or `finish` or `stop` has been called. `send` and `copy`
    let a policy steer the solve from outside, and try several actions from one state.
    """

    def __init__(
        self,
        run: Run,
        iterate: Callable[[Run], None],
        warm_start: Result | None,
        history: bool,
        stopwatch: Stopwatch | None,
    ) -> None:
        self.result: Result | None = None
        self._run, self._iterate = run, iterate
        self._start: Start | None = start_of(run.problem, warm_start)
        if warm_start is not None:
            run.referee.sizes = Sizes(
                run.problem, run.evaluator, self._start.x, sizes_of(run.problem, warm_start)
            )
            run._inherited = warm_start._learned
        self._history: list[Progress] | None = [] if history else None
        self._stopwatch = stopwatch

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Progress:
        try:
            progress = self._next()
        except StopIteration as error:  # As in a generator: it would pass for the end of the solve.
            raise RuntimeError("a function or a strategy raised StopIteration") from error
        if progress is None:
            raise StopIteration
        return progress

    def send(self, action: object) -> Progress:
        """Like `next`, but the strategies see `action` as `run.action` during this iteration."""
        self._run.action = action
        try:
            return next(self)
        finally:
            self._run.action = None

    def copy(self) -> Self:
        """A solve that goes on from the same state, apart from this one. Only the problem is shared."""
        return copy.deepcopy(self)

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        if self._stopwatch is not None:
            raise InputError("a solve with timings=True cannot be copied")
        run, other = self._run, object.__new__(type(self))
        memo |= {
            id(shared): shared
            for shared in (run._stated, run.problem, run.problem.functions, *(self._history or ()))
        }
        memo |= {id(self): other, id(run.evaluator): run.problem.functions._continuing(run.evaluator)}
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

    def finish(self, callback: Callable[[Progress], bool | None] | None = None) -> Result:
        """Run to the end. The callback stops the solve by returning True or raising StopIteration."""
        try:
            if callback is not None or self._history is not None:
                while (progress := self._next()) is not None:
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

    def _finish_tracing(self, visit: Callable[[Vector], object]) -> Result:
        """Run to the end, and pass each iterate's `x` to `visit`. Unlike a callback, this takes no time."""
        with np.errstate(all="ignore"):
            self._advance()
            while self.result is None:
                visit(self._run.iterate.point.sample.x)
                self._advance()
        return self.result

    def _next(self) -> Progress | None:
        self._run._is_watched = True
        with np.errstate(all="ignore"):
            reported = self._run.iteration if self._start is None else -1
            while self.result is None:
                self._advance()
                if self.result is None and self._run.iteration > reported:
                    return self._progress()
        return None

    def _advance(self) -> None:
        run = self._run
        try:
            if self._start is not None:
                run.restart(self._start)
                self._start = None
            else:
                self._iterate(run)
                if run.evaluator.derivative_error:
                    run.sharpen_if_slow()
            run.watch.best.offer(run.iterate)
        except Finish as finish:
            # The traceback holds frames that hold the exception, and all of the solve would stay with them.
            finish.__traceback__ = finish.__context__ = None
            self.result = self._conclude(finish)
        except LimitReached as limit:
            status = Status.TIME_LIMIT if limit.is_time else Status.ITERATION_LIMIT
            self.result = self._conclude(Finish(status, str(limit)))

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
            phase=run._record.last_phase,
            story=run._record.take_story(),
        )
        run.notes = {}
        if self._history is not None:
            self._history.append(progress)
        return progress

    def _conclude(self, finish: Finish) -> Result:
        run = self._run
        run._deadline += _GRACE_SHARE * (time.perf_counter() - run.started) + _GRACE_SECONDS
        try:
            point, error = self._judged(finish)
        except LimitReached:
            point, error = self._unjudged(finish)
        # Whatever status a strategy has claimed, the solve succeeds exactly if its point passes the test.
        status, message = finish.status, str(finish)
        if error <= run.tolerance and status not in _NEVER_OPTIMAL:
            status, message = Status.OPTIMAL, "the KKT conditions hold"
        elif status is Status.OPTIMAL:
            status, message = Status.STALLED, f"{message}, but the KKT error is {error:.1e}"
        if status is Status.OPTIMAL and point.y.size and point._offset and (move := point._offset.move):
            y = move.multipliers[run.problem.n :]  # A fit is judged with the multipliers that suit it best.
            point = Assessment(point.problem, point.sample, y, derivative_error=point.derivative_error)
        model, record, sizes = run.model, run._record, run.referee.sizes
        # A point that no iteration has accepted was put in by the recovery that was last at work.
        finished_by = point.sample._phase or record.phase
        if finished_by != MAIN:
            message += f"; finished by {finished_by}, not by the configured method"
        run.explain("the solve ends as {}: {}", status, message)
        counts: dict[str, float] = {
            "evaluations": run.evaluator.evaluations,
            "derivative_evaluations": run.evaluator.derivative_evaluations,
            "hessian_evaluations": run.hessian_evaluations,
            "factorizations": 0,
            "linear_solves": 0,
        }
        for name, amount in record.counts.items():
            counts[name] = counts.get(name, 0) + amount
        result = Result(
            status=status,
            message=with_hints(message, status, run.problem),
            x=point.sample.x.copy(),
            fun=point.sample.f,
            constraints=point.sample.c,
            y=point.y,
            z=point.z,
            violation=point.violation,
            kkt_error=error,
            barrier_parameter=model.perturbation.mu / model.point.form.scales.objective if model else 0.0,
            nit=run.iteration,
            nfev=run.evaluator.evaluations,
            njev=run.evaluator.derivative_evaluations,
            nhev=run.hessian_evaluations,
            seconds=time.perf_counter() - run.started,
            sizes=sizes.at_start.copy() if "at_start" in vars(sizes) else EMPTY,
            timings=self._stopwatch.seconds() if self._stopwatch else {},
            history=tuple(self._history or ()),
            phases=record.phases(run.iteration),
            finished_by=finished_by,
            stalls=tuple(record.stalls),
            counts=counts,
            story=record.take_story(),
        )
        result._learned.update(
            f=point.sample.f, gradient=point.sample.gradient, steps=run.evaluator._learned()
        )
        if hasattr(point.sample._misfit, "jacobian"):
            result._learned["fit"] = Solution.at(point)
        if hasattr(run, "method"):
            result._learned["hessian"] = run.method.hessian._learned()
        run.close()
        return result

    def _judged(self, finish: Finish) -> tuple[Assessment, float]:
        """The point to return, and its KKT error."""
        run, point = self._run, finish.at or self._best_point()
        is_unchecked = finish.at is None and self._start is None and finish.status not in _NEVER_OPTIMAL
        if is_unchecked and point._error_beyond(point.noise) <= run.tolerance and run.sharpen():
            point = self._best_point()  # It had passed on coarse differences.
        return point, run.referee.kkt_error(point)

    def _unjudged(self, finish: Finish) -> tuple[Assessment, float]:
        """The same if the limits allow no more evaluations. An unknown error makes no claim."""
        run, lowest = self._run, self._run.watch.best._lowest
        if finish.at is not None or (lowest is not None and lowest.point.sample._derivatives is not None):
            point = finish.at or Assessment.of(lowest or run.iterate)
            return point, point.kkt_error if point.kkt_error > NEARLY_OPTIMAL else math.inf
        sample = lowest.point.sample if lowest else run.referee.sizes.offered
        assert sample is not None  # No limit forbids the first evaluation.
        problem = run._stated
        sample._derivatives = np.full(problem.n, np.nan), Matrix(Pattern.empty((problem.m, problem.n)), EMPTY)
        return Assessment(problem, sample, np.zeros(problem.m)), math.inf

    def _best_point(self) -> Assessment:
        run, problem = self._run, self._run._stated
        if hasattr(run, "iterate"):
            return run.watch.best.assessment(Assessment.of(run.iterate))
        sample = run.sample(np.clip(problem.x0, problem.xl, problem.xu))
        return Assessment(problem, sample, np.zeros(problem.m))


def _asks_to_stop(callback: Callable[[Progress], bool | None], progress: Progress) -> bool:
    try:
        answer = callback(progress)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
