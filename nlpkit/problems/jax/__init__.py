"""Problems written in JAX."""

import warnings
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nlpkit.errors import DerivativeWarning, ProblemError, import_extra
from nlpkit.linalg.vectors import Vector
from nlpkit.problems import inputs
from nlpkit.problems.fit import FitFunctions, refuse_beside_residuals, require_residuals
from nlpkit.problems.functions import Functions
from nlpkit.problems.losses import Loss
from nlpkit.problems.problem import Problem

__all__ = ["from_jax"]

# The patterns are checked at a point that differs from the start by up to this fraction of each variable.
_NUDGE = 1e-3


def from_jax(
    objective: Callable[[Any], Any] | None,
    x0: ArrayLike,
    *,
    constraints: Callable[[Any], Any] | None = None,
    cl: ArrayLike | None = None,
    cu: ArrayLike | None = None,
    hessian: bool | Literal["products"] = True,
    parameters: ArrayLike | None = None,
    residuals: Callable[[Any], Any] | None = None,
    **keywords: Any,
) -> Problem:
    """A problem from functions that `jax.jit` can compile, with exact derivatives in double precision.

    The functions are traced and compiled here, once, so a later change to an array that they use has no
    effect. Data that will change belongs in `parameters`, which the functions take as in `objective(x, p)`.

    The derivatives are sparse where the functions are. With `hessian=False`, the solver uses a quasi-Newton
    Hessian. So it does, with a warning, if JAX gives only first derivatives, as of `odeint` or `while_loop`.
    With `hessian="products"`, only the Hessian's products with vectors are compiled, and it is never formed.
    With `residuals`, which returns an array `r`, the objective is `r'r / 2`, and `objective` must be None.
    The other keywords, such as `xl`, `xu`, `maximize` and `x_scale`, are those of `Problem`.
    """
    import_extra("jax", "jax")
    from nlpkit.problems.jax.functions import JaxFunctions
    from nlpkit.problems.jax.program import Program

    if (constraints is None) != (cl is None and cu is None):
        raise ProblemError("give the constraints together with their bounds: cl, cu or both")
    of_variables = {key: keywords.get(key) for key in ("xl", "xu", "variable_names")}
    variables = Problem(None, x0, **of_variables)  # type: ignore[arg-type]
    p = None if parameters is None else inputs.finite_vector(parameters, "parameters")
    if residuals is not None:
        refuse_beside_residuals(objective=objective, maximize=keywords.get("maximize") or None)
    hessian = inputs.hessian_choice(hessian, residuals is not None)
    program = Program(objective, constraints, _point_near_start(variables), hessian, p, residuals)
    for message in program.warnings:
        warnings.warn(message, DerivativeWarning, stacklevel=2)
    functions: Functions = JaxFunctions(program, p)
    m = program.m - program.residual_count
    if residuals is not None:
        require_residuals(program.residual_count)
        functions = FitFunctions(functions, m, Loss())
    cl, cu = inputs.bounds(cl, cu, m, "the constraints", "c[{}]".format)
    return Problem.from_functions(functions, variables.x0, cl=cl, cu=cu, **keywords)


def _point_near_start(problem: Problem) -> Vector:
    """A random point within the bounds. At the start itself, many derivatives are often zero by accident."""
    x = problem.x0.clip(problem.xl, problem.xu)
    above, below = problem.xu - x, x - problem.xl
    reach = np.minimum(np.maximum(above, below), np.where(x == 0, 1.0, abs(x)))
    nudges = np.random.default_rng(0).uniform(_NUDGE / 2, _NUDGE, problem.n) * reach
    point: Vector = x + np.where(above >= below, nudges, -nudges)
    return point
