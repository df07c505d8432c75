"""`sensitivity`: the derivatives of a solution, by the implicit function theorem on its KKT conditions."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from nlpkit.core.assessment import Assessment
from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.errors import InputError, ProblemError, SensitivityError
from nlpkit.linalg.vectors import Indices, Mask, Vector, smallest
from nlpkit.problems.functions import ParameterSlopes
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.sensitivities.expansion import Expander
from nlpkit.sensitivities.parameters import parameter_slopes
from nlpkit.sensitivities.regularity import regular_solution
from nlpkit.sensitivities.system import Change
from nlpkit.support.lazy import lazy
from nlpkit.support.memory import require_memory
from nlpkit.support.names import brief, unknown_name

#: Indices or names: one, several, or None for all.
Choice = int | str | Iterable[int | str] | None

# Variables are dependent if their correlation matrix has an eigenvalue below this.
_DEPENDENT = 1e-12
_CHOOSE = "pass the indices or names of those that you need"


class Derivatives(NamedTuple):
    """The derivatives of a result's `x`, `y`, `z` and `fun`, with a column for each thing that is varied."""

    dx: Vector
    dy: Vector
    dz: Vector
    df: Vector


def sensitivity(problem: Problem, result: Result) -> "Sensitivity":
    """How the solution changes with the problem's parameters and bounds, from one sparse factorization.

    Raises `SensitivityError` if the result is no solution of this problem, or the solution is degenerate.
    """
    return Sensitivity(problem, getattr(result, "details", result))  # `minimize` keeps its `Result` there.


class Sensitivity:
    """The derivatives of one regular solution. Each is computed when it is first asked for."""

    #: Which variables are at a bound or fixed, and which rows are at a bound or equalities.
    active_variables: Mask
    active_rows: Mask

    def __init__(self, problem: Problem, result: Result) -> None:
        _check(problem, result)
        self._problem, self._result = problem, result
        with np.errstate(all="ignore"):
            self._model = Expander(problem, result.x)
            self._point, self._active, self._system = regular_solution(self._model, result)
        self.active_variables, self.active_rows = np.split(self._active.is_active.copy(), [problem.n])

    def __repr__(self) -> str:
        return f"<Sensitivity of {self._problem.name}: {self._system.degrees_of_freedom} degrees of freedom>"

    @property
    def dx_dp(self) -> Vector:
        """The variables' derivatives, with a row for each variable and a column for each parameter."""
        return self._by_parameters.dx

    @property
    def dy_dp(self) -> Vector:
        """The derivatives of the rows' multipliers, with a column for each parameter."""
        return self._by_parameters.dy

    @property
    def dz_dp(self) -> Vector:
        """The derivatives of the bounds' multipliers, with a column for each parameter."""
        return self._by_parameters.dz

    @lazy
    def df_dp(self) -> Vector:
        """The optimal objective's derivative by each parameter."""
        objective, rows, _ = self._slopes
        y = self._model.sense * self._point.multipliers[self._problem.n :]
        slopes: Vector = objective.toarray().ravel() + rows.T @ y
        return slopes

    def predict(self, p: ArrayLike) -> Result:
        """The first-order estimate of the solution at the parameters `p`, to use as a `warm_start`.

        It is kept within the variables' bounds. Its status is `stopped`, since nothing was solved.
        """
        problem, model, n = self._problem.with_parameters(p), self._model, self._problem.n
        change = self._response(problem.parameters - self._problem.parameters)
        x = (self._point.values + change.values)[:n].clip(problem.xl, problem.xu)
        multipliers = self._point.multipliers + change.multipliers
        is_released = (self._active.sides * multipliers < 0) & ~self._active.is_equality
        z, y = np.split(np.where(is_released, 0.0, model.sense * multipliers), [n])
        with np.errstate(all="ignore"):
            sample = Sample(model.sharpened(problem.functions.evaluator()), x)
            point = Assessment(problem, sample, y)
            measures: dict[str, Any] = {"violation": point.violation, "kkt_error": point.kkt_error}
        measures |= {"nit": 0, "nfev": 0, "njev": 0, "nhev": 0, "seconds": 0.0, "timings": {}, "history": ()}
        return attrs.evolve(
            self._result,
            status=Status.STOPPED,
            message="this is a first-order prediction, and not the end of a solve",
            x=x,
            fun=sample.f,
            constraints=sample.c,
            y=y,
            z=z,
            **measures,
        )

    def by_row_bounds(self, rows: Choice = None) -> Derivatives:
        """The derivatives by each row's active bound, or by an equality's value. Others have zeros."""
        problem = self._problem
        return self._by_bounds(problem.n + _chosen(rows, problem.m, problem.constraint_name, "row"))

    def by_variable_bounds(self, variables: Choice = None) -> Derivatives:
        """The derivatives by each variable's active bound, or by a fixed one's value. Others have zeros."""
        return self._by_bounds(self._variables(variables))

    def inverse_reduced_hessian(self, variables: Choice = None) -> Vector:
        """These variables' block of `Z (Z'HZ)^-1 Z'`, where the columns of `Z` span the active constraints.

        If a negative log-likelihood was minimized, this is the covariance of the estimates.
        """
        chosen, n = self._variables(variables), self._problem.n
        require_memory(2 * len(chosen) ** 2, f"the block of {len(chosen):,} variables", _CHOOSE)
        block, shift = np.empty((len(chosen), len(chosen))), np.zeros(n + self._problem.m)
        for column, index in enumerate(chosen):
            block[:, column] = self._system.solve(-_unit(n, index), shift).values[chosen]
        return self._model.sense * (block + block.T) / 2

    def reduced_hessian(self, variables: Choice = None) -> Vector:
        """The Hessian of the objective in these variables, while the others follow to stay optimal.

        The active constraints must leave them free to vary. By default they are all that are off bounds.
        """
        chosen = np.flatnonzero(~self.active_variables) if variables is None else self._variables(variables)
        sense, freedom = self._model.sense, self._system.degrees_of_freedom
        if len(chosen) <= freedom:
            inverse = sense * self.inverse_reduced_hessian(chosen.tolist())
            deviations = np.sqrt(abs(inverse.diagonal()))
            if smallest(deviations) > 0 and not self._are_determined(chosen, deviations):
                scales = np.outer(deviations, deviations)
                if smallest(np.linalg.eigvalsh(inverse / scales)) > _DEPENDENT:
                    hessian: Vector = sense * scipy.linalg.inv(inverse / scales) / scales
                    return hessian
        raise SensitivityError(
            f"the active constraints leave {freedom} degrees of freedom, and these {len(chosen)} variables "
            "cannot vary independently in them. Name independent ones, or use inverse_reduced_hessian."
        )

    def _are_determined(self, chosen: Indices, deviations: Vector) -> bool:
        """Whether the constraints alone set one of the variables, so that its variance is only rounding."""
        sizes = self._model.sizes
        force = np.max(self._system.at.forces(sizes) * sizes)
        return bool(((deviations / sizes[chosen]) ** 2 * force < _DEPENDENT).any())

    def _variables(self, choice: Choice) -> Indices:
        return _chosen(choice, self._problem.n, self._problem.variable_name, "variable")

    @lazy
    def _slopes(self) -> tuple[Any, Any, Any]:
        """The slopes of the objective, the active rows less their bounds, and the Lagrangian's gradient."""
        problem, m = self._problem, self._problem.m
        if not len(problem.parameters):
            raise ProblemError(
                "the problem has no parameters: declare them with parameters=, or with p in a CasADi model"
            )
        with np.errstate(all="ignore"):
            slopes: ParameterSlopes = parameter_slopes(self._model, self._system.at)
        matrix = slopes.functions.tocsr()
        rows = matrix[1 : 1 + m]
        if slopes.bounds is not None:
            is_upper = self._point.multipliers[problem.n :] > 0
            rows = rows - slopes.bounds.tocsr()[np.arange(m) + m * is_upper]
        rows.data[np.repeat(~self.active_rows, np.diff(rows.indptr))] = 0.0
        parts = matrix[:1], rows, matrix[1 + m :]
        if not all(np.isfinite(part.data).all() for part in parts):
            raise SensitivityError("the functions have no derivatives by the parameters at the solution")
        return parts

    def _response(self, dp: Vector) -> Change:
        _, rows, gradient = self._slopes
        shift = np.concatenate((np.zeros(self._problem.n), -(rows @ dp)))
        return self._system.solve(self._model.sense * (gradient @ dp), shift)

    @lazy
    def _by_parameters(self) -> Derivatives:
        count = len(self.df_dp)
        changes = (self._response(_unit(count, index)) for index in range(count))
        return self._collected(changes, self.df_dp, "use predict(p) or df_dp, which need no such matrix")

    def _by_bounds(self, chosen: Indices) -> Derivatives:
        force, count = np.zeros(self._problem.n), len(self._point.values)
        changes = (self._system.solve(force, _unit(count, index)) for index in chosen)
        return self._collected(changes, 0.0 - self._model.sense * self._point.multipliers[chosen], _CHOOSE)

    def _collected(self, changes: Iterable[Change], df: Vector, way_out: str) -> Derivatives:
        n = self._problem.n
        require_memory((2 * n + self._problem.m) * len(df), f"{len(df):,} columns of derivatives", way_out)
        dx, multipliers = np.empty((n, len(df))), np.empty((n + self._problem.m, len(df)))
        for column, change in enumerate(changes):
            dx[:, column], multipliers[:, column] = change.values[:n], self._model.sense * change.multipliers
        return Derivatives(dx, multipliers[n:], multipliers[:n], df)


def _check(problem: Problem, result: Result) -> None:
    if not isinstance(problem, Problem) or not isinstance(result, Result):
        raise InputError(
            f"expected a Problem and the Result of solving it, not {type(problem).__name__} "
            f"and {type(result).__name__}"
        )
    if (len(result.x), len(result.y)) != (problem.n, problem.m):
        raise SensitivityError(
            f"the result is no solution of this problem: it has {len(result.x)} variables and "
            f"{len(result.y)} rows, but the problem has {problem.n} and {problem.m}"
        )
    if not result.success:
        raise SensitivityError(f"the result is no solution: its status is {result.status}, not optimal")


def _unit(size: int, index: int) -> Vector:
    vector = np.zeros(size)
    vector[index] = 1.0
    return vector


def _chosen(choice: Choice, size: int, name_of: Callable[[int], str], kind: str) -> Indices:
    if choice is None:
        return np.arange(size)
    items: Sequence[Any] = (
        list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    )
    names = {name_of(i): i for i in range(size)} if any(isinstance(item, str) for item in items) else {}
    for item in items:
        if isinstance(item, str):
            if item not in names:
                raise InputError(unknown_name(kind, item, names))
        elif isinstance(item, bool) or not isinstance(item, int | np.integer) or not -size <= item < size:
            raise InputError(f"expected a {kind}'s name or an index below {size}, not {brief(item)}")
    return np.array([names[item] if isinstance(item, str) else item % size for item in items], np.intp)
