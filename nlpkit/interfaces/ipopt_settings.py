"""A solve as Ipopt's options ask for it: on the problem that they state, and to their tolerances."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from nlpkit.core.result import Progress, Result
from nlpkit.core.status import Status
from nlpkit.errors import ConfigError
from nlpkit.linalg.vectors import EPSILON, Vector
from nlpkit.problems.problem import Problem
from nlpkit.problems.symbolic import Expressible
from nlpkit.solver import Solver
from nlpkit.verdict.referee import NEARLY_OPTIMAL

#: Ipopt's defaults. A relaxation of the bounds that is no larger than its own is within our tolerance.
_USUAL_RELAXATION, _USUAL_VIOLATION = 1e-8, 1e-4
#: A solve that misses an absolute tolerance goes on, and aims this many times below it.
_MARGIN = 10.0
_CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)
_COUNTS = ("nit", "nfev", "njev", "nhev", "seconds", "phases", "counts")

Callback = Callable[[Progress], bool | None]


class Residuals(NamedTuple):
    """The largest residual of each kind of KKT condition, in the model's own units."""

    violation: float
    dual_infeasibility: float
    complementarity: float

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, problem: Problem, result: Result) -> "Residuals":
        """Those of a result."""
        at, sign = problem.evaluate(result.x), -1.0 if problem.maximize else 1.0
        stationarity = (at.gradient + at.jacobian.T @ result.y + result.z)[problem.xl < problem.xu]
        products = np.append(
            _products(sign * result.y, result.constraints, problem.cl, problem.cu),
            _products(sign * result.z, result.x, problem.xl, problem.xu),
        )
        return cls(result.violation, float(abs(stationarity).max(initial=0)), float(products.max(initial=0)))


def _products(multipliers: Vector, values: Vector, lower: Vector, upper: Vector) -> Vector:
    gaps = np.where(multipliers > 0, upper - values, values - lower)
    return np.where(np.isfinite(gaps) & (lower < upper), abs(multipliers * gaps), 0.0)


@attrs.frozen(kw_only=True)
class Settings:
    """What `translate` makes of Ipopt's options. Call `solve`, which honours all of it."""

    #: The config with the `overrides` applied, which hold the options that have a counterpart in it.
    solver: Solver
    overrides: Mapping[str, Any]
    #: The arguments of `Solver.solve`.
    tolerance: float | None = None
    max_iterations: int | None = None
    time_limit: float | None = None
    #: Whether to print the iterations, or None if no option says. The caller does the printing.
    verbose: bool | None = None
    #: Whether the caller should pass its multipliers to `solve` as a warm start.
    warm_start: bool = False

    # The other fields are Ipopt's options of the same names.
    obj_scaling_factor: float = 1.0
    nlp_scaling_method: str | None = None
    nlp_lower_bound_inf: float = -math.inf
    nlp_upper_bound_inf: float = math.inf
    bound_relax_factor: float = 0.0
    honor_original_bounds: bool = False
    gradient_approximation: bool = False
    jacobian_approximation: bool = False
    constr_viol_tol: float = math.inf
    dual_inf_tol: float = math.inf
    compl_inf_tol: float = math.inf
    acceptable_constr_viol_tol: float = math.inf
    acceptable_dual_inf_tol: float = math.inf
    acceptable_compl_inf_tol: float = math.inf

    def restated(self, problem: Problem, objective_scaling: float = 1.0) -> Problem:
        """The problem that Ipopt would solve: its sense may be reversed, and its bounds dropped or relaxed.

        `objective_scaling` is the model's own factor for its objective. Only `user-scaling` reads it.
        """
        is_differenced = self.gradient_approximation or self.jacobian_approximation
        is_suspect = is_differenced and not isinstance(problem.functions, Expressible)
        if is_suspect and not problem.functions.evaluator().derivative_error:
            raise ConfigError(
                "gradient_approximation and jacobian_approximation cannot replace a derivative that the "
                "model gives. Leave the derivative out, and nlpkit uses finite differences."
            )
        factor = objective_scaling if self.nlp_scaling_method == "user_scaling" else 1.0
        other = copy.copy(problem)
        other.maximize = problem.maximize != (self.obj_scaling_factor * (factor or 1.0) < 0)
        other.xl, other.xu = self._bounds(problem.xl, problem.xu)
        other.cl, other.cu = self._bounds(problem.cl, problem.cu)
        return other

    def _bounds(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        is_range = lower < upper
        lower = np.where(is_range & (lower <= self.nlp_lower_bound_inf), -np.inf, lower)
        upper = np.where(is_range & (upper >= self.nlp_upper_bound_inf), np.inf, upper)
        if self.bound_relax_factor > _USUAL_RELAXATION:
            most = _USUAL_VIOLATION if math.isinf(self.constr_viol_tol) else self.constr_viol_tol
            lower -= is_range * np.minimum(self.bound_relax_factor * np.maximum(abs(lower), 1), most)
            upper += is_range * np.minimum(self.bound_relax_factor * np.maximum(abs(upper), 1), most)
        return lower, upper

    def solve(
        self,
        problem: Problem,
        *,
        warm_start: Result | None = None,
        callback: Callback | None = None,
        objective_scaling: float = 1.0,
    ) -> Result:
        """Solve the `restated` problem. The result is a success only within Ipopt's absolute tolerances."""
        stated = self.restated(problem, objective_scaling)
        result = self.solver.solve(
            stated,
            tolerance=self.tolerance,
            max_iterations=self.max_iterations,
            time_limit=self.time_limit,
            warm_start=warm_start,
            callback=callback,
        )
        limits = self.constr_viol_tol, self.dual_inf_tol, self.compl_inf_tol
        while result.success and (miss := _worst_miss(stated, result, limits)):
            tighter = max(result.kkt_error / (miss.ratio * _MARGIN), EPSILON)
            further = self._continued(stated, result, tighter, callback)
            left = _worst_miss(stated, further, limits)
            if further.status in _CUT_SHORT:
                result = further
            elif self._is_optimal(further) and (left is None or left.ratio < miss.ratio / 2):
                result = attrs.evolve(further, status=result.status, message=result.message)
            else:
                counts = {key: getattr(further, key) for key in _COUNTS}
                result = attrs.evolve(result, status=Status.ACCEPTABLE, message=miss.message, **counts)
        limits = self.acceptable_constr_viol_tol, self.acceptable_dual_inf_tol, self.acceptable_compl_inf_tol
        if result.status is Status.ACCEPTABLE and (miss := _worst_miss(stated, result, limits)):
            result = attrs.evolve(result, status=Status.STALLED, message=miss.message)
        if self.honor_original_bounds and self.bound_relax_factor > _USUAL_RELAXATION:
            at = problem.evaluate(result.x.clip(problem.xl, problem.xu))
            violation = float(np.maximum(problem.cl - at.c, at.c - problem.cu).max(initial=0))
            result = attrs.evolve(result, x=at.x, fun=at.f, constraints=at.c, violation=violation)
        return result

    def _is_optimal(self, further: Result) -> bool:
        """Whether a solve that aimed lower, and that rounding may have stopped, meets the user's own test."""
        tolerance = min(self.tolerance or self.solver.termination.tolerance, NEARLY_OPTIMAL)
        is_close = further.kkt_error <= tolerance and further.violation <= _USUAL_VIOLATION
        return further.success or (further.status is Status.ACCEPTABLE and is_close)

    def _continued(
        self, problem: Problem, first: Result, tolerance: float, callback: Callback | None
    ) -> Result:
        """The solve that gave `first`, taken further. Its limits and its counts cover both parts."""

        def counted_on(progress: Progress) -> bool | None:
            if callback is None or not progress.nit:
                return None
            return callback(attrs.evolve(progress, nit=first.nit + progress.nit))

        termination = self.solver.termination
        iterations = termination.max_iterations if self.max_iterations is None else self.max_iterations
        seconds = termination.time_limit if self.time_limit is None else self.time_limit
        second = self.solver.solve(
            problem,
            tolerance=tolerance,
            max_iterations=max(iterations - first.nit, 0),
            time_limit=None if seconds is None else max(seconds - first.seconds, 0.0),
            warm_start=first,
            callback=callback and counted_on,
        )
        totals = {key: _sum(getattr(first, key), getattr(second, key)) for key in _COUNTS}
        return attrs.evolve(second, **totals)


def _sum(a: Any, b: Any) -> Any:
    return {key: a.get(key, 0) + b.get(key, 0) for key in {**a, **b}} if isinstance(a, Mapping) else a + b


class _Miss(NamedTuple):
    ratio: float
    message: str


def _worst_miss(problem: Problem, result: Result, limits: tuple[float, float, float]) -> _Miss | None:
    """The residual that exceeds its limit by the largest factor, if any does."""
    if result.violation <= limits[0] and math.isinf(min(limits[1:])):
        return None
    left = Residuals.of(problem, result)._replace(violation=_violation_beyond_rounding(problem, result))
    misses = [
        _Miss(
            value / limit, f"the {name.replace('_', ' ')} stays at {value:.1e}, above the {limit:g} asked for"
        )
        for name, value, limit in zip(Residuals._fields, left, limits, strict=True)
        if value > limit
    ]
    return max(misses, default=None)


@np.errstate(all="ignore")
def _violation_beyond_rounding(problem: Problem, result: Result) -> float:
    """The largest violation among those that exceed the last digit of their row's terms."""
    at = problem.evaluate(result.x)
    misses = np.append(
        np.maximum(problem.cl - at.c, at.c - problem.cu), np.maximum(problem.xl - at.x, at.x - problem.xu)
    )
    rounding = EPSILON * np.append(abs(at.jacobian) @ abs(at.x), abs(at.x))
    return float(misses[misses > np.nan_to_num(rounding, posinf=0.0)].max(initial=0))
