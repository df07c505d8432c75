"""Where a solve begins, and whether the functions are defined there."""

import numpy as np

from nlpkit.core.assessment import Assessment
from nlpkit.core.point import Iterate
from nlpkit.core.reduction import Reduction
from nlpkit.core.result import Result
from nlpkit.core.run import Run, Start
from nlpkit.core.status import Finish, Status
from nlpkit.errors import ProblemError
from nlpkit.formulation import Formulation
from nlpkit.initialization import Initialization
from nlpkit.linalg.vectors import Vector, irregular, is_finite, is_same, joined, max_norm, smallest
from nlpkit.presolve import Presolve
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.scaling import Scaling

# The moves that are tried where a derivative is undefined, as shares of each variable's size.
_NUDGES = (1e-2, -1e-2)
# The square of a larger number overflows.
_HUGE = 1e150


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
    if not max_norm(joined((warm.x, warm.y, warm.z))) < _HUGE:
        return Start(np.where(np.isfinite(warm.x), warm.x, problem.x0))
    mu = warm.barrier_parameter
    return Start(warm.x, warm.y, warm.z, mu if 0 < mu < np.inf else 0.0)


def sizes_of(problem: Problem, warm: Result | None) -> Vector | None:
    """The natural sizes in an earlier result, if it has usable ones."""
    if (
        warm is None
        or len(warm.sizes) != problem.n
        or not (is_finite(warm.sizes) and smallest(warm.sizes) >= 0)
    ):
        return None
    return warm.sizes


def presolved(run: Run, start: Start, presolve: Presolve, initialization: Initialization) -> Start:
    """Put the reduced problem in the run, unless this is a restart, and return the start in its terms."""
    if run._reduction is None:
        presolve.run, reduction = run, Reduction(run.problem, run.referee.sizes)
        presolve.reduce(reduction)
        if "first" in vars(sizes := run.referee.sizes):
            sizes.offered = run._sampled = sizes.first
        run.problem, run.is_determined = reduction.problem, reduction.is_determined
        # This may move the start to where a function is undefined. The problem then stays as it was.
        is_changed = reduction.problem is not reduction.original or reduction.is_determined
        if is_changed and _undefined(run.problem, run.sample(initialization.first_x(start))):
            reduction = Reduction(run._stated, sizes)
        run._reduction, run.problem = reduction, reduction.problem
    run.is_determined = run._reduction.is_determined
    if start.y is None or not run._reduction._moves:
        return start
    y, z = run._reduction._reduced_multipliers(start.y, 0.0 * start.x if start.z is None else start.z)
    return start._replace(y=y, z=None if start.z is None else z)


def first_iterate(
    run: Run, start: Start, initialization: Initialization, scaling: Scaling, formulation: Formulation
) -> Iterate:
    """Size the variables, scale the functions, and make the first iterate of that standard form."""
    sample = run.sample(initialization.first_x(start))
    if run.referee.sizes.offered is None:
        run.referee.sizes.offered = sample
    old_sizes, sizes = run.sizes, scaling.sizes(start.x, sample)
    steps = run.evaluator.sizes
    run.resize(sizes)
    if not is_same(x := initialization.first_x(start), sample.x):
        sample = run.sample(x)
    elif run.evaluator.sizes is not steps and run.evaluator.derivative_error:
        sample = sample.without_derivatives()
    # Difference steps that were fitted to the functions hold only while those are the same.
    if run._inherited.get("f") == sample.f and not run.iteration:
        run.evaluator._resume(run._inherited["steps"])
    try:
        sample = _defined(run, sample)
    except Finish:
        run.resize(old_sizes)  # If this is a restart, the solve may go on as it was.
        raise
    form = formulation.build(run.problem, run.evaluator, scaling.scales(sample))
    form._reduction = run._reduction
    sized = form.with_sizes(sizes)
    iterate = initialization.first_iterate(sized, sample, start)
    if sizes is None or is_same(
        iterate.point.u[: len(form.free)], sized.variables_of(iterate.point.sample.x)
    ):
        return iterate
    # This initialization takes `u` for the user's own `x`, so it is given a form in which that holds.
    return sized.adopt(initialization.first_iterate(form, sample, start))


def _defined(run: Run, sample: Sample) -> Sample:
    """The sample, or one close by if only a derivative is undefined there, as that of a norm is at 0.

    Raises `Finish`, with the name of the function, if no such point is found.
    """
    problem = run.problem
    if sample.is_defined():
        return sample
    culprit = _undefined(problem, sample)
    if culprit is None:
        return sample
    move = run._extents(sample.x) * irregular(problem.n)
    for share in _NUDGES if np.isfinite(sample.f) and _undefined_row(problem, sample) is None else ():
        nearby = run.referee.sizes.moved(sample.x, share * move)
        if _undefined(problem, nearby) is None:
            return nearby
    at = Assessment(run._stated, sample, np.zeros(problem.m))
    raise Finish(Status.EVALUATION_ERROR, f"{culprit} is not a usable number at the starting point", at)


def _undefined(problem: Problem, sample: Sample) -> str | None:
    """The first function or derivative that matters and is NaN, or too large to compute with."""
    if not np.isfinite(sample.f):
        return "the objective"
    bounded, free = np.isfinite(problem.cl) | np.isfinite(problem.cu), problem.xl < problem.xu
    if row := _undefined_row(problem, sample):
        return row
    gradient, jacobian = sample.derivatives()
    for j in np.flatnonzero(~(abs(gradient) < _HUGE) & free):
        return f"the objective's gradient in {problem.variable_name(int(j))}"
    rows, columns = jacobian.pattern.rows, jacobian.pattern.columns
    for k in np.flatnonzero(~(abs(jacobian.values) < _HUGE) & bounded[rows] & free[columns]):
        row, variable = problem.constraint_name(int(rows[k])), problem.variable_name(int(columns[k]))
        return f"the Jacobian of the constraint {row} in {variable}"
    return None


def _undefined_row(problem: Problem, sample: Sample) -> str | None:
    bounded = np.isfinite(problem.cl) | np.isfinite(problem.cu)
    for i in np.flatnonzero(~(abs(sample.c) < _HUGE) & bounded):
        return f"the constraint {problem.constraint_name(int(i))}"
    return None
