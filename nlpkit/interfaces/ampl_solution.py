"""The `.sol` file, as in Gay, "Hooking Your Solver to AMPL"."""

import numpy as np

from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.nl.header import Header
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


def solution_text(message: str, header: Header, problem: Problem, result: Result) -> str:
    """The file's content. The message must have no blank line, because one ends it."""
    options = header.options or _USUAL_OPTIONS
    tolerance = [] if header.bound_tolerance is None else [header.bound_tolerance]
    lines: list[object] = [message, "", "Options", len(options) + 2 * len(tolerance), *options]
    lines += [problem.m, problem.m, problem.n, problem.n, *tolerance]
    # AMPL's duals are the rates at which the objective changes with the bounds: the negatives of ours.
    duals, reduced_costs = 0.0 - result.y, 0.0 - result.z
    lines += [*duals.tolist(), *result.x.tolist(), f"objno 0 {RESULT_CODES[result.status]}"]

    at_lower = reduced_costs < 0 if problem.maximize else reduced_costs > 0
    # Ipopt's names, so that a model written for Ipopt needs no change.
    lines += _suffix("ipopt_zL_out", np.where(at_lower, reduced_costs, 0.0), np.isfinite(problem.xl))
    lines += _suffix("ipopt_zU_out", np.where(at_lower, 0.0, reduced_costs), np.isfinite(problem.xu))
    return "".join(f"{line}\n" for line in lines)


def _suffix(name: str, values: Vector, present: np.ndarray) -> list[str]:
    entries = [f"{index} {values.item(index)}" for index in np.flatnonzero(present)]
    opening = f"suffix {_REAL_SUFFIX_OF_VARIABLES} {len(entries)} {len(name) + 1} 0 0"
    return [opening, name, *entries] if entries else []
