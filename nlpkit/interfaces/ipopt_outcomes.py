"""A solve as Ipopt's library reports it to its callers: a return code, and each iteration's figures."""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs

from nlpkit.api import _printing
from nlpkit.core.result import Progress, Result
from nlpkit.core.status import Status
from nlpkit.display.table import IterationTable, summary
from nlpkit.interfaces.ipopt_settings import Callback, Settings
from nlpkit.linalg.vectors import Vector, max_norm
from nlpkit.problems.problem import Problem

#: Ipopt's defaults for its absolute tolerances. A caller that loosens `tol` still counts on them.
_LIMITS = {"acceptable_constr_viol_tol": 1e-2}
_LIMITS_OF_A_LOOSE_SOLVE = {"constr_viol_tol": 1e-4, "compl_inf_tol": 1e-4, "dual_inf_tol": 1.0}
#: Ipopt's default `tol`.
_USUAL_TOLERANCE = 1e-8


class Outcome(NamedTuple):
    """One of Ipopt's `ApplicationReturnStatus`."""

    code: int
    name: str

    @property
    def success(self) -> bool:
        """Whether Ipopt's callers count it as solved."""
        return self.code in (0, 1)


OUTCOMES = {
    Status.OPTIMAL: Outcome(0, "Solve_Succeeded"),
    Status.ACCEPTABLE: Outcome(1, "Solved_To_Acceptable_Level"),
    Status.INFEASIBLE: Outcome(2, "Infeasible_Problem_Detected"),
    Status.STALLED: Outcome(3, "Search_Direction_Becomes_Too_Small"),
    Status.UNBOUNDED: Outcome(4, "Diverging_Iterates"),
    Status.STOPPED: Outcome(5, "User_Requested_Stop"),
    Status.ITERATION_LIMIT: Outcome(-1, "Maximum_Iterations_Exceeded"),
    Status.TIME_LIMIT: Outcome(-4, "Maximum_CpuTime_Exceeded"),
    Status.EVALUATION_ERROR: Outcome(-13, "Invalid_Number_Detected"),
}


class Figures(NamedTuple):
    """Ipopt's figures for an iteration, in the order of its `intermediate_callback`.

    `inf_du` is the relative KKT error. A figure that the method does not note is 0.
    """

    obj: float
    inf_pr: float
    inf_du: float
    mu: float
    d_norm: float
    regularization_size: float
    alpha_du: float
    alpha_pr: float


def with_figures(watch: Callable[[Progress, Figures], bool | None]) -> Callback:
    """A callback for one solve, which passes each iterate and its figures to `watch`."""
    last: Vector | None = None

    def callback(at: Progress) -> bool | None:
        nonlocal last
        mu, shift, length = (_number(at.notes.get(name)) for name in ("mu", "shift", "length"))
        step, last = 0.0 if last is None else max_norm(at.x - last) / (length or 1.0), at.x
        return watch(at, Figures(at.fun, at.violation, at.kkt_error, mu, step, shift, 0.0, length))

    return callback


def _number(note: object) -> float:
    return note if isinstance(note, float) and math.isfinite(note) else 0.0


def solve_and_print(
    settings: Settings,
    problem: Problem,
    warm_start: Result | None = None,
    callback: Callback | None = None,
    objective_scaling: float = 1.0,
) -> Result:
    """Solve with these settings, and print the iterations if their `print_level` asks for that."""
    is_loose = (settings.tolerance or 0.0) > _USUAL_TOLERANCE
    limits = _LIMITS | (_LIMITS_OF_A_LOOSE_SOLVE if is_loose else {})
    unset: Any = {name: limit for name, limit in limits.items() if math.isinf(getattr(settings, name))}
    settings = attrs.evolve(settings, **unset)
    table = IterationTable(sys.stdout) if settings.verbose else None
    result = settings.solve(
        problem,
        warm_start=warm_start,
        callback=callback if table is None else _printing(table, callback),
        objective_scaling=objective_scaling,
    )
    if table is not None:
        table.finish(result)
        print(f"\n{summary(result)}")
    return result
