"""`minimize`, with the arguments and the result of `scipy.optimize.minimize`."""

import inspect
import numbers
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np
import scipy  # It loads scipy.optimize, which is slow to import, on first use.
from numpy.typing import ArrayLike

from nlpkit.api import solve
from nlpkit.config import Config, load_solver
from nlpkit.core.result import Progress, Result
from nlpkit.core.status import Status
from nlpkit.hessian import LimitedMemory
from nlpkit.interfaces.scipy_model import SciPyModel, warn
from nlpkit.linalg.operator import NoEntries
from nlpkit.linalg.vectors import EPSILON, Vector
from nlpkit.problems import inputs
from nlpkit.verdict.referee import NEARLY_OPTIMAL

# The codes 0 to 4 are those of SciPy's `linprog`, and 99 is SciPy's code for a stop by the callback.
_CODES = {
    Status.OPTIMAL: 0,
    Status.ITERATION_LIMIT: 1,
    Status.INFEASIBLE: 2,
    Status.UNBOUNDED: 3,
    Status.STALLED: 4,
    Status.TIME_LIMIT: 5,
    Status.EVALUATION_ERROR: 6,
    Status.ACCEPTABLE: 7,
    Status.STOPPED: 99,
}
_OPTIONS = (
    "maxiter",
    "maxfev",
    "maxfun",
    "workers",
    "disp",
    "time_limit",
    "warm_start",
    "overrides",
    "finite_diff_rel_step",
    "hess_sparsity",
    "x_scale",
    "preconditioner",
)


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Config = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Any:
    """Minimize `fun`, with the arguments of `scipy.optimize.minimize`.

    `method` is a preset's name, a YAML file, a mapping or a `Solver`. `tol` is the relative KKT error that
    counts as optimal. With `tol=0` the solve goes on for as long as it makes progress, and is a success if it
    then meets the config's own tolerance.

    These options may be given in `options`, or as keywords, which is how SciPy passes them to a custom
    method:

    - `maxiter`, `maxfev` or `maxfun`, `disp`, `workers` and `finite_diff_rel_step` are SciPy's.
    - `time_limit` is the most seconds to spend.
    - `warm_start` is an earlier result, whose point and multipliers start this solve.
    - `overrides` are changes to the config, as in `nlpkit.solve`.
    - `hess_sparsity` is a matrix that is nonzero wherever the Hessian of the Lagrangian can be.
    - `x_scale` is each variable's typical magnitude.
    - `preconditioner` speeds up a solve with `hessp`, and is that of `Problem`.

    Beside SciPy's fields, the `OptimizeResult` has the multipliers `y` of the constraints and `z` of the
    bounds, and nlpkit's own `Result` as `details`.
    """
    options = {**more_options, **(options or {})}
    tol = options.pop("tol", tol)
    if unknown := options.keys() - set(_OPTIONS):
        warn(f"Unknown solver options: {', '.join(sorted(map(str, unknown)))}")
    args = args if isinstance(args, tuple) else (args,)
    model = SciPyModel(x0, bounds, options.get("hess_sparsity"))
    objective = model.objective(fun, args, jac, hess, hessp, options.get("finite_diff_rel_step"))
    problem = model.problem(objective, constraints, options.get("x_scale"), options.get("workers"))
    problem._set_preconditioner(options.get("preconditioner"))
    start, calls = options.get("warm_start"), options.get("maxfev", options.get("maxfun"))
    solver = load_solver(method, _hessian_override(hess) | dict(options.get("overrides") or {}))
    solve_with = partial(
        solve,
        problem,
        tolerance=_tolerance(tol),
        max_iterations=sys.maxsize if options.get("maxiter") == np.inf else options.get("maxiter"),
        time_limit=options.get("time_limit"),
        max_evaluations=None if calls == np.inf else calls,
        warm_start=getattr(start, "details", start),
        callback=None
        if callback is None
        else _after_each_iteration(inputs.function(callback, "callback"), _state),
        verbose=bool(options.get("disp")),
    )
    try:
        result = solve_with(solver)
    except NoEntries as error:
        warn(f"the Hessian is approximated: {error}")
        result = solve_with(solver.replace(hessian=LimitedMemory()))
    gradient = result._learned["gradient"]
    if tol == 0:
        result = _judged_by(solver.termination.tolerance, result)
    return _report(result, gradient)


def scipy_method(config: Config = None, overrides: Mapping[str, Any] | None = None) -> Callable[..., Any]:
    """A solver to pass as `method` to `scipy.optimize.minimize`, and so to `basinhopping` and the like."""
    return _CustomMethod(minimize, method=load_solver(config, overrides))


class _CustomMethod(partial[Any]):
    def lower(self) -> str:
        """Return SciPy's name for a custom method, because `shgo` calls `method.lower()` on any method."""
        return "_custom"


def _tolerance(tol: Any) -> Any:
    """SciPy takes any `tol` from 0 up, and nlpkit's relative tolerance lies strictly between 0 and 1."""
    if isinstance(tol, numbers.Real) and float(tol) >= 0:
        return min(float(tol) or EPSILON, 1 - EPSILON)
    return tol


def _judged_by(tolerance: float, result: Result) -> Result:
    """The result of a solve that ran until rounding stopped it, as a success if it meets this tolerance."""
    if result.status is Status.ACCEPTABLE and result.kkt_error <= min(tolerance, NEARLY_OPTIMAL):
        return attrs.evolve(result, status=Status.OPTIMAL, message="the KKT conditions hold")
    return result


def _hessian_override(hess: Any) -> dict[str, Any]:
    """The change to the config that SciPy's `hess=BFGS()` or `hess=SR1()` asks for."""
    if isinstance(hess, scipy.optimize.BFGS):
        return {"hessian": "bfgs"}
    return {"hessian": "sr1"} if isinstance(hess, scipy.optimize.SR1) else {}


def _after_each_iteration(
    callback: Callable[..., Any], state: Callable[[Progress], Any]
) -> Callable[[Progress], bool]:
    """Adapt a SciPy callback, which takes `intermediate_result`, or `x`, or `x` and trust-constr's state."""
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except ValueError:  # Some built-in functions have no signature.
        parameters = {}
    required = [p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]

    def call(progress: Progress) -> bool:
        if progress.nit == 0:
            return False
        if set(parameters) == {"intermediate_result"}:
            callback(intermediate_result=state(progress))
        elif len(required) == 2:
            return bool(callback(progress.x.copy(), state(progress)))
        else:
            callback(progress.x.copy())
        return False

    return call


def _state(point: Progress | Result) -> Any:
    return scipy.optimize.OptimizeResult(
        x=point.x.copy(),
        fun=point.fun,
        y=point.y.copy(),
        z=point.z.copy(),
        nit=point.nit,
        nfev=point.nfev,
        constr_violation=point.violation,
        maxcv=point.violation,
        optimality=point.kkt_error,
    )


def _report(result: Result, gradient: Vector) -> Any:
    report = _state(result)
    report.update(
        success=result.success,
        status=_CODES[result.status],
        message=f"{result.status}: {result.message}",
        jac=gradient,
        nfev=result.nfev,
        njev=result.njev,
        nhev=result.nhev,
        details=result,
    )
    return report
