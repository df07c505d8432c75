"""Where a solve begins, and whether the functions are defined there."""

import numpy as np

from nlpkit.core.assessment import Assessment
from nlpkit.core.result import Result
from nlpkit.core.run import Run, Start
from nlpkit.core.sample import Sample
from nlpkit.core.status import Finish, Status
from nlpkit.errors import ProblemError
from nlpkit.linalg.vectors import is_finite
from nlpkit.problems.problem import Problem


def start_of(problem: Problem, warm: Result | None) -> Start:
    """The problem's own start, or what can be used of an earlier result."""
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
