"""The `termination` slot."""

import time

from nlpkit.core.options import options_of
from nlpkit.core.point import Iterate
from nlpkit.core.status import Finish, Status
from nlpkit.core.strategy import Strategy, option
from nlpkit.errors import ConfigError
from nlpkit.problems.functions import LimitReached
from nlpkit.verdict.referee import VIOLATION_LIMIT


class Termination(Strategy, slot="termination"):
    """Decides when a solve is over, and with which status.

    A solution meets the Karush-Kuhn-Tucker (KKT) conditions of the user's problem:

        grad f + J'y + z = 0,     cl <= c(x) <= cu,     xl <= x <= xu

    where a multiplier in `y` or `z` is nonzero only at the bound that its sign points at. The KKT error is
    the largest residual of these, relative to the size of its terms. Whatever a strategy decides, the status
    is `optimal` only if that error is within `tolerance`.
    """

    tolerance: float = option(
        1e-8,
        "A point is optimal once its relative KKT error is at most this (epsilon_tol in Wächter and "
        "Biegler).",
        gt=0,
        lt=1,
    )
    max_iterations: int = option(
        3000,
        "The solve ends as iteration_limit after this many iterations, rejected steps and restoration "
        "included.",
        ge=0,
    )
    time_limit: float | None = option(
        None,
        "If set, the solve ends as time_limit after this many seconds. The clock is read before each "
        "evaluation and each factorization.",
        ge=0,
    )
    max_evaluations: int | None = option(
        None,
        "If set, the solve ends as iteration_limit rather than call the objective more than this many times, "
        "finite differences included.",
        ge=1,
    )
    constr_viol_tol: float = option(
        VIOLATION_LIMIT,
        "A success violates no constraint by more than this in the user's own units, unless rounding forbids "
        "that (constr_viol_tol in Ipopt).",
        gt=0,
    )

    def override(self, **options: float | None) -> None:
        """Change the options of a working copy. None leaves one as it is."""
        for name, value in options.items():
            if value is None:
                continue
            spec = options_of(type(self))[name]
            # Validation costs as much as an iteration, so a plainly good value skips it.
            is_plain = type(value) in spec.members and value > 0 and name != "tolerance"
            try:
                setattr(self, name, value if is_plain else spec.convert(value))
            except ConfigError as error:
                raise ConfigError(f"{name}: {error}") from None

    def check(self, iterate: Iterate) -> None:
        """Raise `Finish` if the solve ends at this iterate, or `Stall` if it is getting nowhere."""
        raise NotImplementedError

    def check_limits(self) -> None:
        """Raise `Finish` if the iterations or the time are used up."""
        run = self.run
        if run.iteration >= self.max_iterations:
            raise Finish(Status.ITERATION_LIMIT, f"reached the limit of {self.max_iterations} iterations")
        if self.time_limit is not None and time.perf_counter() - run.started >= self.time_limit:
            raise Finish(Status.TIME_LIMIT, f"reached the limit of {self.time_limit:g} seconds")

    def _guard(self, is_objective: bool) -> None:
        """Refuse an evaluation beyond the limits, unless it is the first, which gives a point to return."""
        run, most = self.run, self.max_evaluations
        if run.referee.sizes.offered is not None:
            if is_objective and most is not None and run.evaluator.evaluations >= most:
                raise LimitReached(f"reached the limit of {most} evaluations", False)
            self._check_time()

    def _check_time(self) -> None:
        if time.perf_counter() >= self.run._deadline:
            raise LimitReached(f"reached the limit of {self.time_limit:g} seconds", True)

    def give_up(self, reason: str) -> Finish:
        """Return the outcome of a solve in which no strategy can make progress."""
        return Finish(Status.STALLED, reason)
