"""What a solve reports: after each iteration, and at its end."""

from collections.abc import Mapping

import attrs

from nlpkit.core.status import Status
from nlpkit.linalg.vectors import Vector


@attrs.frozen(kw_only=True, eq=False)
class Progress:
    """One iterate, in the terms of the user's problem. Iteration 0 is the starting point."""

    nit: int
    nfev: int
    x: Vector
    fun: float
    y: Vector
    z: Vector
    #: The largest violation of a row or bound.
    violation: float
    #: The relative KKT error that the termination test compares with the tolerance.
    kkt_error: float
    #: What the strategies noted during the iteration, by column name.
    notes: Mapping[str, float | str]


@attrs.frozen(kw_only=True, eq=False)
class Result:
    """The outcome of a solve, for the user's own problem: unscaled, and with `grad f + J'y + z = 0`."""

    status: Status
    message: str
    x: Vector
    fun: float
    #: The constraints' values at `x`.
    constraints: Vector
    #: A multiplier for each constraint row.
    y: Vector
    #: A multiplier for the bounds of each variable.
    z: Vector
    #: The largest violation of a row or bound.
    violation: float
    #: The relative KKT error that the termination test compares with the tolerance.
    kkt_error: float
    #: The last barrier parameter, in the units of the objective. A warm start resumes from it.
    barrier_parameter: float
    #: The iterations that computed a step, rejected ones and restoration included.
    nit: int
    #: The evaluations of the objective, of first derivatives, and of the Hessian.
    nfev: int
    njev: int
    nhev: int
    seconds: float
    #: Seconds by component, if the solve was asked for `timings`.
    timings: Mapping[str, float] = attrs.field(factory=dict, repr=False)
    #: Every iterate, if the solve was asked for its `history`.
    history: tuple[Progress, ...] = attrs.field(default=(), repr=False)

    @property
    def success(self) -> bool:
        """Whether the status is `optimal`."""
        return self.status is Status.OPTIMAL
