"""Problems from the classes that cyipopt takes."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from nlpkit.config import Config
from nlpkit.core.result import Progress, Result
from nlpkit.errors import ProblemError
from nlpkit.interfaces.ipopt_options import translate
from nlpkit.interfaces.ipopt_outcomes import OUTCOMES, Figures, solve_and_print, with_figures
from nlpkit.interfaces.ipopt_settings import Callback
from nlpkit.linalg.matrix import Matrix, Pattern
from nlpkit.linalg.vectors import Vector
from nlpkit.problems import inputs
from nlpkit.problems.problem import Problem
from nlpkit.support.names import brief

#: For Ipopt a bound of this size is no bound, so cyipopt's users write 1e19 or 2e19.
_NO_BOUND = 1e19


class CyipoptProblem(Problem):
    """A problem from `from_cyipopt`, which also has the methods of a `cyipopt.Problem` that solve it."""

    _intermediate: Callable[..., Any] | None
    _options: dict[str, Any]
    _objective_scaling = 1.0

    def add_option(self, name: str | bytes, value: Any) -> None:
        """Set one of Ipopt's options for the method `solve`."""
        key, given = (part.decode() if isinstance(part, bytes) else part for part in (name, value))
        self._options = self._options | {key: given}

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: ArrayLike | None = None, g_scaling: ArrayLike | None = None
    ) -> None:
        """Give Ipopt's scaling factors, whose reciprocals become the typical magnitudes."""
        x, rows, objective = (
            None if factors is None else 1 / abs(inputs.real_array(factors, "a scaling factor"))
            for factors in (x_scaling, g_scaling, None if obj_scaling == 1 else obj_scaling)
        )
        self._set_scales(x, rows, None if objective is None else objective.item())
        self._objective_scaling = obj_scaling

    def solve(
        self,
        x: ArrayLike | None = None,
        lagrange: ArrayLike = (),
        zl: ArrayLike = (),
        zu: ArrayLike = (),
        *,
        config: Config = None,
    ) -> tuple[Vector, dict[str, Any]]:
        """Solve from `x`, and return cyipopt's `x` and `info`. The whole result is `info["result"]`.

        As in Ipopt, the multipliers are used only with the option `warm_start_init_point`.
        """
        settings = translate(self._options, config)
        problem, start = copy.copy(self) if x is None else self.with_start(x), None
        if settings.warm_start and any(map(np.size, (lagrange, zl, zu))):
            given = ("lagrange", lagrange, self.m), ("zl", zl, self.n), ("zu", zu, self.n)
            y, lower, upper = (
                inputs.finite_vector(values, name, size) if np.size(values) else np.zeros(size)
                for name, values, size in given
            )
            start = Result.from_arrays(problem.x0, y, upper - lower)
        result = solve_and_print(settings, problem, start, self._watched(None), self._objective_scaling)
        # Ipopt's bound multipliers are positive for a minimum, and negative for a maximum.
        sign = -1.0 if settings.restated(problem, self._objective_scaling).maximize else 1.0
        return result.x, {
            "x": result.x,
            "g": result.constraints,
            "obj_val": result.fun,
            "mult_g": result.y,
            "mult_x_L": sign * np.maximum(-sign * result.z, 0),
            "mult_x_U": sign * np.maximum(sign * result.z, 0),
            "status": OUTCOMES[result.status].code,
            "status_msg": f"{result.status}: {result.message}".encode(),
            "result": result,
        }

    def close(self) -> None:
        """Do nothing: unlike cyipopt's, this problem holds no memory that Python cannot free."""

    def _watched(self, callback: Callback | None) -> Callback | None:
        if (intermediate := self._intermediate) is None:
            return callback

        def watch(at: Progress, figures: Figures) -> bool | None:
            goes_on = intermediate(int(at.phase.endswith("restoration")), at.nit, *figures, 0)
            stops = None if callback is None else callback(at)
            return True if goes_on is not None and not goes_on else stops

        return with_figures(watch)


def from_cyipopt(
    problem_object: Any,
    x0: ArrayLike,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    cl: ArrayLike | None = None,
    cu: ArrayLike | None = None,
) -> CyipoptProblem:
    """A problem from the object that `cyipopt.Problem` takes as `problem_obj`. cyipopt itself is not needed.

    Solve it with `nlpkit.solve`, or with cyipopt's `add_option` and `solve`, which it has too. Either way
    calls the object's `intermediate`, which stops the solve by returning False.

    Args:
        problem_object: It has the method `objective`, and may have `gradient`, `constraints`, `jacobian`,
            `jacobianstructure`, `hessian`, `hessianstructure` and `intermediate`.
        x0: The starting point.
        lb: The variables' lower bounds. As in Ipopt, a bound of 1e19 or beyond is none.
        ub: The variables' upper bounds.
        cl: The constraints' lower bounds.
        cu: The constraints' upper bounds.
    """

    def method(name: str) -> Any:
        return getattr(problem_object, name, None)

    if not callable(method("objective")):
        raise ProblemError(f"expected an object with a method objective, not {brief(problem_object)}")
    n, given = np.size(x0), [np.size(side) for side in (cl, cu) if side is not None]
    arguments: dict[str, Any] = {}
    if m := max(given, default=0):
        jacobian = _Triplets("jacobian", method("jacobianstructure"), (m, n))
        arguments |= {"constraints": method("constraints"), "cl": cl, "cu": cu}
        if method("jacobian") is None:
            arguments["jacobian_sparsity"] = jacobian.sparsity()
        else:
            arguments["jacobian"] = lambda x: jacobian.matrix(problem_object.jacobian(x))
    elif (
        not given and method("constraints") is not None and np.size(problem_object.constraints(np.array(x0)))
    ):
        raise ProblemError("the constraints need bounds: give cl, cu or both")
    if method("hessian") is not None:
        hessian = _Triplets("hessian", method("hessianstructure"), (n, n))
        arguments["hessian"] = lambda x, weight, y: hessian.matrix(problem_object.hessian(x, y, weight))
        arguments["hessian_sparsity"] = hessian.sparsity()
    problem = CyipoptProblem(
        problem_object.objective,
        x0,
        gradient=method("gradient"),
        xl=lb,
        xu=ub,
        name=type(problem_object).__name__,
        **arguments,
    )
    problem._intermediate, problem._options = method("intermediate"), {}
    sides = (problem.xl, -1), (problem.xu, 1), (problem.cl, -1), (problem.cu, 1)
    return problem.with_bounds(*(np.where(sign * v >= _NO_BOUND, sign * np.inf, v) for v, sign in sides))


class _Triplets:
    """The places of the values that `jacobian` or `hessian` returns. Values at one place add up."""

    def __init__(self, name: str, structure: Callable[[], Any] | None, shape: tuple[int, int]) -> None:
        self._name, is_hessian = name, name == "hessian"
        if structure is None:
            rows, columns = np.tril_indices(shape[0]) if is_hessian else np.indices(shape).reshape(2, -1)
        else:
            rows, columns = _places(structure(), f"{name}structure", shape)
        if is_hessian and (rows < columns).any():
            if (rows > columns).any():
                raise ProblemError("hessianstructure has entries on both sides of the diagonal")
            rows, columns = columns, rows
        self._pattern, self._places = Pattern.from_entries(shape, rows, columns)

    def sparsity(self) -> Any:
        pattern = self._pattern
        return scipy.sparse.coo_array((np.ones(pattern.size), (pattern.rows, pattern.columns)), pattern.shape)

    def matrix(self, values: Any) -> Matrix:
        what = f"the value of {self._name}"
        flat = inputs.vector(inputs.real_array(values, what).ravel(), what, len(self._places))
        return Matrix(self._pattern, np.bincount(self._places, flat, self._pattern.size).astype(float))


def _places(structure: Any, what: str, shape: tuple[int, int]) -> tuple[Any, Any]:
    pair = inputs.real_array(structure, f"the rows and columns of {what}")
    if pair.ndim < 2 or len(pair) != 2:
        raise ProblemError(f"{what} must return the rows and the columns, not {brief(structure)}")
    pair = pair.reshape(2, pair.size // 2)
    valid = ((pair >= 0) & (pair < np.array(shape)[:, None]) & (pair == pair.round())).all(axis=0)
    if not valid.all():
        row, column = pair[:, valid.argmin()]
        raise ProblemError(
            f"{what} has the entry ({row:g}, {column:g}), which is not in a matrix of shape {shape}"
        )
    rows, columns = pair.astype(np.intp)
    return rows, columns
