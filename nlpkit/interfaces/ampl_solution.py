"""Solutions in AMPL's terms: the `.sol` file (Gay, "Hooking Your Solver to AMPL"), and warm starts."""

import attrs
import numpy as np

from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.linalg.vectors import EMPTY, Vector
from nlpkit.problems.nl.header import Header
from nlpkit.problems.nl.model import OF_VARIABLES, Model
from nlpkit.problems.problem import Problem

#: AMPL's `solve_result_num`. Its hundreds mean solved, doubtful, infeasible, unbounded, limit and failure.
RESULT_CODES = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 100,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.STOPPED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}

_USUAL_OPTIONS = (1, 1, 0)
_REAL_SUFFIX_OF_VARIABLES = 4


def solution_text(
    message: str, header: Header, problem: Problem, result: Result, as_ipopt: bool = False
) -> str:
    """The file's content. The message must have no blank line, because one ends it."""
    options = header.options or _USUAL_OPTIONS
    tolerance = [] if header.bound_tolerance is None else [header.bound_tolerance]
    lines: list[object] = [message, "", "Options", len(options) + 2 * len(tolerance), *options]
    lines += [problem.m, problem.m, problem.n, problem.n, *tolerance]
    # AMPL's duals are the rates at which the objective changes with the bounds: the negatives of ours.
    duals, reduced_costs = 0.0 - result.y, 0.0 - result.z
    # Ipopt's code for this outcome is 1, and Pyomo takes any code from 100 on for a failure.
    code = 1 if as_ipopt and result.status is Status.ACCEPTABLE else RESULT_CODES[result.status]
    lines += [*duals.tolist(), *result.x.tolist(), f"objno 0 {code}"]

    at_lower = reduced_costs < 0 if problem.maximize else reduced_costs > 0
    # Ipopt's names, so that a model written for Ipopt needs no change.
    lower = _suffix("ipopt_zL_out", np.where(at_lower, reduced_costs, 0.0), np.isfinite(problem.xl), as_ipopt)
    upper = _suffix("ipopt_zU_out", np.where(at_lower, 0.0, reduced_costs), np.isfinite(problem.xu), as_ipopt)
    # Pyomo's APPSI expects both, in Ipopt's order.
    lines += upper + lower if as_ipopt else lower + upper
    return "\n".join(map(str, lines)) + "\n"


def without_colons(message: str) -> str:
    """A message for Pyomo, which would print each colon as `\\x3a`."""
    return message.replace(": ", " - ")


def warm_start_in(model: Model, earlier: Result | None = None) -> Result | None:
    """The file's point with its multipliers, or with those of `earlier` where it has none of a kind.

    The multipliers are the initial duals, and the suffixes `ipopt_zL_in` and `ipopt_zU_in`.
    """
    sides = [model.suffix(OF_VARIABLES, name) for name in ("ipopt_zL_in", "ipopt_zU_in")]
    given = [side for side in sides if side is not None]
    if earlier is None:
        if model.duals is None and not given:
            return None
        earlier = _without_multipliers(model)
    y = earlier.y if model.duals is None else -model.duals
    return attrs.evolve(earlier, x=model.x0, y=y, z=-np.sum(given, axis=0) if given else earlier.z)


def _without_multipliers(model: Model) -> Result:
    return Result(
        status=Status.STOPPED, message="", x=model.x0, y=np.zeros(model.m), z=np.zeros(model.n),
        fun=np.nan, constraints=EMPTY, violation=np.nan, kkt_error=np.nan, barrier_parameter=0.0,
        nit=0, nfev=0, njev=0, nhev=0, seconds=0.0,
    )  # fmt: skip


def _suffix(name: str, values: Vector, present: np.ndarray, even_if_empty: bool) -> list[str]:
    pairs = zip(np.flatnonzero(present).tolist(), values[present].tolist(), strict=True)
    entries = [f"{index} {value}" for index, value in pairs]
    opening = f"suffix {_REAL_SUFFIX_OF_VARIABLES} {len(entries)} {len(name) + 1} 0 0"
    return [opening, name, *entries] if entries or even_if_empty else []
