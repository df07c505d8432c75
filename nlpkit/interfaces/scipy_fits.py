"""`least_squares`, with the arguments and the result of `scipy.optimize.least_squares`."""

import functools
import numbers
import sys
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
import scipy  # It loads scipy.optimize, which is slow to import, on first use.
import scipy.sparse
from numpy.typing import ArrayLike

from nlpkit.api import _printing
from nlpkit.config import Config, load_solver
from nlpkit.core.fits import Solution
from nlpkit.core.result import Progress, Result
from nlpkit.core.status import Status
from nlpkit.display.table import IterationTable, summary
from nlpkit.errors import ProblemError, SensitivityError
from nlpkit.interfaces.scipy import _after_each_iteration
from nlpkit.interfaces.scipy_model import SciPyModel, _derivative
from nlpkit.linalg.vectors import EPSILON, Vector, max_norm
from nlpkit.loop.solve import Solve
from nlpkit.problems import inputs
from nlpkit.problems.blocks import Block, count_rows
from nlpkit.problems.callables import CallableFunctions
from nlpkit.problems.fit import FitFunctions, require_residuals
from nlpkit.problems.losses import Loss
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.sensitivities.covariances import covariance
from nlpkit.verdict.residuals import Residuals

# SciPy's codes are positive for a success, 0 at a limit and -2 for a stop by the callback. The rest are ours.
_CODES = {
    Status.OPTIMAL: 1,
    Status.ITERATION_LIMIT: 0,
    Status.TIME_LIMIT: 0,
    Status.STOPPED: -2,
    Status.ACCEPTABLE: -3,
    Status.STALLED: -4,
    Status.INFEASIBLE: -5,
    Status.EVALUATION_ERROR: -6,
    Status.UNBOUNDED: -7,
}
_SCIPY_METHODS = ("trf", "dogbox", "lm")
_USUAL_TOLERANCE = 1e-8
# The steps of differences for residuals in single precision: the square and cube roots of its epsilon.
_SINGLE_STEPS = {"forward": 3.5e-4, "central": 5e-3}
# A Jacobian that is an operator is made into a matrix, which may have this many entries.
_MOST_CELLS = 10**8


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: Config = "trf",
    ftol: float | None = _USUAL_TOLERANCE,
    xtol: float | None = _USUAL_TOLERANCE,
    gtol: float | None = _USUAL_TOLERANCE,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = (),
    overrides: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
) -> Any:
    """Minimize half the sum of the squares of `fun(x)`, with the arguments of `scipy.optimize.least_squares`.

    `constraints` are those of `minimize`. `method` may be a preset's name, a YAML file, a mapping or a
    `Solver`, which `overrides` changes; SciPy's three names all mean the preset `least-squares`. The one of
    `ftol`, `xtol` and `gtol` that is tightest sets the tolerance, unless it is at its default. As in SciPy,
    `max_nfev` and `nfev` leave out the calls for finite differences. `tr_solver` and `tr_options` have no
    effect, since the steps always come from a factorization.

    Beside SciPy's fields, the `OptimizeResult` has `covariance` and `standard_errors`, which are None if
    `covariance_message` says why, the multipliers `y` and `z`, `constr_violation`, `nit`, and nlpkit's own
    `Result` as `details`.
    """
    if verbose not in (0, 1, 2):
        raise ProblemError(f"verbose must be 0, 1 or 2, not {verbose!r:.80}")
    bound = functools.partial(_Bound, args=args if isinstance(args, tuple | list) else (args,), kwargs=kwargs)
    model = SciPyModel(x0, _as_bounds(bounds), None)
    x0, n = model._x0, len(model._x0)
    zero = Block("the objective", (1, n), _zero, np.zeros_like)
    scales = None if isinstance(x_scale, str) and x_scale == "jac" else x_scale
    problem = model.problem(zero, constraints, scales, workers)

    residuals = bound(inputs.function(fun, "fun"), repeats=True)
    shape = count_rows(residuals, "fun", x0, problem.xl, problem.xu), n
    require_residuals(shape[0])
    derivative = _Matrices(bound(jac)) if callable(jac) else _derivative(jac, (), "jac")
    pattern = inputs.sparsity(jac_sparsity, "jac_sparsity", shape)
    if diff_step is None and residuals.is_single and derivative in _SINGLE_STEPS:
        diff_step = _SINGLE_STEPS[derivative]
    block = Block("fun", shape, residuals, derivative, sparsity=pattern, step=model._step(diff_step))
    _add_residuals(problem, block, Loss.of(loss, f_scale))

    is_default = method is None or (isinstance(method, str) and method in _SCIPY_METHODS)
    solver = load_solver("least-squares" if is_default else method, overrides)
    steps = solver.steps(
        problem,
        tolerance=_tolerance({"ftol": ftol, "xtol": xtol, "gtol": gtol}),
        max_iterations=None if max_nfev is None else sys.maxsize,
        max_evaluations=_limit(max_nfev),
        time_limit=time_limit,
    )
    result = _finished(steps, callback, verbose)
    # A tolerance that rounding puts out of reach is no failure in SciPy.
    if result.status is Status.ACCEPTABLE and result.kkt_error <= solver.termination.tolerance:
        learned, result = (
            result._learned,
            attrs.evolve(result, status=Status.OPTIMAL, message="the KKT conditions hold"),
        )
        result._learned.update(learned)
    return _report(problem, result, is_sparse=pattern is not None or getattr(derivative, "is_sparse", False))


def _finished(steps: Solve, callback: Any, verbose: int) -> Result:
    """Run the solve to its end. The callback's `fun` is the residuals, as in SciPy."""

    def state(progress: Progress) -> Any:
        misfit = steps._run.iterate.point.sample._misfit
        return _state(progress, fun=misfit and misfit.residuals.copy())

    watch: Any = (
        None if callback is None else _after_each_iteration(inputs.function(callback, "callback"), state)
    )
    table = IterationTable(sys.stdout) if verbose == 2 else None
    result = steps.finish(watch if table is None else _printing(table, watch))
    if table is not None:
        table.finish(result)
    if verbose:
        print(summary(result))
    return result


class _Bound:
    """A user's function with its further arguments. With `repeats`, its first value serves a second time."""

    def __init__(
        self, function: Any, args: Any, kwargs: Mapping[str, Any] | None, repeats: bool = False
    ) -> None:
        self._function, self._args, self._kwargs = function, tuple(args), dict(kwargs or {})
        self._repeats, self.is_single = repeats, False
        self._first: tuple[Vector, Vector] | None = None

    def __call__(self, x: Vector) -> Any:
        first, self._first = self._first, None
        if first is not None and np.array_equal(first[0], x):
            return first[1]
        if not self._repeats:
            return self._function(x, *self._args, **self._kwargs)
        self._repeats = False
        value = self._function(x.copy(), *self._args, **self._kwargs)
        self.is_single = getattr(value, "dtype", None) == np.float32
        value = inputs.vector(value, "the value of fun")
        self._first = x, value
        return value


class _Matrices:
    """The user's Jacobian, made a matrix if it is an operator."""

    def __init__(self, function: _Bound) -> None:
        self._function, self.is_sparse = function, False

    def __call__(self, x: Vector) -> Any:
        matrix = self._function(x)
        self.is_sparse = scipy.sparse.issparse(matrix)
        if not hasattr(matrix, "matmat"):
            return matrix
        if max(matrix.shape) * len(x) > _MOST_CELLS:
            raise ProblemError(f"jac is an operator of over {_MOST_CELLS} entries: return a sparse matrix")
        return matrix.matmat(np.eye(len(x)))


def _zero(x: Vector) -> float:
    return 0.0


def _as_bounds(bounds: Any) -> Any:
    if bounds is None or isinstance(bounds, scipy.optimize.Bounds):
        return bounds
    try:
        lower, upper = bounds
        sides = scipy.optimize.Bounds()
    except (TypeError, ValueError):
        raise ProblemError(f"bounds must be a Bounds or a pair (lower, upper), not {bounds!r:.80}") from None
    sides.lb, sides.ub = lower, upper  # They are checked later, with messages that name the variable.
    return sides


def _add_residuals(problem: Problem, block: Block, loss: Loss) -> None:
    old = problem.functions
    assert isinstance(old, CallableFunctions)
    source = CallableFunctions(old.objective, [*old.constraints, block], old.bounds)
    source.workers, source.is_fit = old.workers, True
    problem.functions = FitFunctions(source, problem.m, loss)


def _tolerance(given: Mapping[str, Any]) -> float | None:
    """The geometric mean of the default and the tightest tolerance that differs from it, or else None."""
    for name, value in given.items():
        if value is not None and not (isinstance(value, numbers.Real) and 0 <= float(value) < np.inf):
            raise ProblemError(f"{name} must be None or a number from 0 up, not {value!r:.80}")
    chosen = [max(float(value), EPSILON) for value in given.values() if value not in (None, _USUAL_TOLERANCE)]
    return (_USUAL_TOLERANCE * min(*chosen, 1.0)) ** 0.5 if chosen else None


def _limit(max_nfev: Any) -> int | None:
    if max_nfev is not None and not (isinstance(max_nfev, numbers.Real) and float(max_nfev) >= 1):
        raise ProblemError(f"max_nfev must be None or at least 1, not {max_nfev!r:.80}")
    return None if max_nfev in (None, np.inf) else int(float(max_nfev))


def _state(point: Progress | Result, **more: Any) -> Any:
    return scipy.optimize.OptimizeResult(
        **more,
        x=point.x.copy(),
        cost=point.fun,
        y=point.y.copy(),
        z=point.z.copy(),
        nit=point.nit,
        nfev=point.nfev,
        constr_violation=point.violation,
    )


def _report(problem: Problem, result: Result, is_sparse: bool) -> Any:
    if (fit := result._learned.get("fit")) is None:  # A limit has ended the solve before any Jacobian.
        with np.errstate(all="ignore"):
            fit = Solution.at(Residuals(problem, Sample(problem.functions.evaluator(), result.x), result.y))
    matrix, message = None, ""
    try:
        matrix = covariance(result)
    except SensitivityError as error:
        message = str(error)
    gradient, sides = fit.jacobian.transposed_dot(fit.pulls), fit.sides[: problem.n]
    scaled = fit.jacobian.scaled_rows(np.sqrt(np.maximum(fit.curvatures, EPSILON)))
    positions = scaled.pattern.rows, scaled.pattern.columns
    report = _state(result)
    report.update(
        fun=fit.residuals.copy(),
        jac=scipy.sparse.csr_array((scaled.values, positions), scaled.pattern.shape)
        if is_sparse
        else scaled.to_dense(),
        grad=gradient,
        optimality=max_norm((gradient + fit.rows.transposed_dot(result.y)) * (sides == 0)),
        active_mask=sides.astype(int),
        njev=result.njev,
        status=_CODES[result.status],
        message=f"{result.status}: {result.message}",
        success=result.success,
        covariance=matrix,
        standard_errors=None if matrix is None else np.sqrt(matrix.diagonal()),
        covariance_message=message,
        details=result,
    )
    return report
