"""The problem: `min f(x)` subject to `cl <= c(x) <= cu` and `xl <= x <= xu`."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from nlpkit.errors import ProblemError
from nlpkit.linalg.vectors import Vector
from nlpkit.problems import inputs
from nlpkit.problems.blocks import Block, count_rows
from nlpkit.problems.callables import CallableFunctions
from nlpkit.problems.differences import Scheme
from nlpkit.problems.evaluation import Evaluation
from nlpkit.problems.fit import FitFunctions, refuse_beside_residuals, require_residuals
from nlpkit.problems.functions import Functions
from nlpkit.problems.losses import Loss
from nlpkit.problems.operators import GivenPreconditioner, ProductFunction
from nlpkit.problems.workers import WorkerChoice, checked_workers


class Problem:
    """A nonlinear program: `min objective(x)` with `cl <= constraints(x) <= cu` and `xl <= x <= xu`.

    A bound may be one number for all entries. None, infinity and 1e20 all mean no bound. Equal bounds make a
    constraint an equality, and fix a variable. A matrix may be dense or in any SciPy sparse format.

    Args:
        objective: Returns the number to minimize. With None, the solver only seeks a feasible point.
        x0: The starting point.
        gradient: Returns the objective's gradient. In place of a function, name the finite differences to
            use: "forward" (the default), "central" or "complex".
        constraints: Returns the values of all constraints as one vector, whose entries are called rows.
        jacobian: Returns the constraints' Jacobian, or names finite differences, as `gradient` does.
        hessian: `hessian(x, objective_weight, y)` returns the Hessian of `objective_weight * objective +
            y'constraints`, whole, as either triangle, or as a `LinearOperator`. Without it or
            `hessian_product`, the solver approximates the Hessian.
        hessian_product: `hessian_product(x, objective_weight, y, v)` returns that Hessian times `v`.
        preconditioner: For a Hessian that is known by its products, a positive definite matrix or a diagonal
            that resembles it up to a factor, or a `LinearOperator` that resembles its inverse. It may also be
            a function of `x` alone that returns one of those.
        xl: The variables' lower bounds.
        xu: The variables' upper bounds.
        cl: The constraints' lower bounds.
        cu: The constraints' upper bounds.
        jacobian_sparsity: A matrix that is nonzero wherever the Jacobian can be. Finite differences then move
            several variables at once, and so need fewer evaluations.
        hessian_sparsity: The same for the Hessian of the Lagrangian, which is then differenced.
        y0: A first guess of the constraints' multipliers.
        maximize: Whether to maximize the objective instead.
        name: The problem's name in messages and reports.
        variable_names: A name for each variable, used in messages and reports.
        constraint_names: A name for each constraint, used in messages and reports.
        x_scale: The typical magnitude of each variable, such as 1e5 for a pressure in pascals. The solver
            estimates any entry that is None or 0.
        constraint_scale: The typical magnitude of each constraint, in the same way.
        objective_scale: The typical magnitude of the objective.
        parameters: Numbers that each function takes as its last argument, as in `objective(x, p)`.
            `with_parameters` changes them, and `nlpkit.sensitivity` differentiates by them.
        workers: Spreads the points of finite differences over this many processes, or with -1 over one for
            each core. It may also be a function like `map`, as in SciPy.
        residuals: Returns a vector `r`, for a least-squares fit. The objective is then `r'r / 2`, and
            `objective` must be None.
        residual_jacobian: Returns the residuals' Jacobian, or names finite differences, as `gradient` does.
        residual_sparsity: A matrix that is nonzero wherever that Jacobian can be.
    """

    functions: Functions
    x0: Vector
    xl: Vector
    xu: Vector
    cl: Vector
    cu: Vector
    y0: Vector | None
    maximize: bool
    name: str
    variable_names: Sequence[str] | None
    constraint_names: Sequence[str] | None
    #: The typical magnitudes that the user gave, with 0 for an entry that the solver is to estimate.
    x_scale: Vector | None = None
    constraint_scale: Vector | None = None
    objective_scale: float | None = None
    _preconditioner: GivenPreconditioner | None = None

    def __init__(
        self,
        objective: Callable[[Vector], Any] | None,
        x0: ArrayLike,
        *,
        gradient: Callable[[Vector], Any] | Scheme | None = None,
        constraints: Callable[[Vector], Any] | None = None,
        jacobian: Callable[[Vector], Any] | Scheme | None = None,
        hessian: Callable[[Vector, float, Vector], Any] | None = None,
        hessian_product: Callable[[Vector, float, Vector, Vector], Any] | None = None,
        preconditioner: Any = None,
        xl: ArrayLike | None = None,
        xu: ArrayLike | None = None,
        cl: ArrayLike | None = None,
        cu: ArrayLike | None = None,
        jacobian_sparsity: Any = None,
        hessian_sparsity: Any = None,
        y0: ArrayLike | None = None,
        maximize: bool = False,
        name: str = "problem",
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        x_scale: ArrayLike | None = None,
        constraint_scale: ArrayLike | None = None,
        objective_scale: float | None = None,
        parameters: ArrayLike | None = None,
        workers: WorkerChoice = None,
        residuals: Callable[[Vector], Any] | None = None,
        residual_jacobian: Callable[[Vector], Any] | Scheme | None = None,
        residual_sparsity: Any = None,
    ) -> None:
        self.maximize, self.name = maximize, name
        p = None if parameters is None else inputs.finite_vector(parameters, "parameters")
        self._set_variables(x0, xl, xu, variable_names)
        self._set_rows(self._count_rows(constraints, jacobian, cl, cu, p), cl, cu, y0, constraint_names)
        self._set_scales(x_scale, constraint_scale, objective_scale)
        n, m = self.n, self.m
        fitted = []
        if residuals is not None:
            others = {"objective": objective, "gradient": gradient, "hessian": hessian or hessian_product}
            refuse_beside_residuals(**others, hessian_sparsity=hessian_sparsity, maximize=maximize or None)
            fitted = [self._residual_block(residuals, residual_jacobian, residual_sparsity, p)]
        elif residual_jacobian is not None or residual_sparsity is not None:
            raise ProblemError(
                "residual_jacobian and residual_sparsity describe residuals, and none are given"
            )
        if objective is None:
            objective, gradient = _zero, _zeros
        if hessian_product is not None:
            if hessian is not None:
                raise ProblemError("give hessian or hessian_product, and not both")
            hessian = ProductFunction(
                inputs.function(hessian_product, "hessian_product"), 3, "hessian_product"
            )
        self._set_preconditioner(preconditioner)
        pattern = inputs.sparsity(jacobian_sparsity, "jacobian_sparsity", (m, n))
        self.functions = functions = CallableFunctions(
            _block("the objective", (1, n), objective, gradient, None),
            [_block("the constraints", (m, n), constraints, jacobian, pattern), *fitted] if m else fitted,
            (self.xl, self.xu),
            None if hessian is None else inputs.function(hessian, "hessian"),
            inputs.sparsity(hessian_sparsity, "hessian_sparsity", (n, n), symmetric=True),
            p,
        )
        functions.workers = checked_workers(workers)
        if fitted:
            functions.is_fit, functions.counted_block = True, -1
            self.functions = FitFunctions(functions, m, Loss())

    @classmethod
    def from_functions(
        cls,
        functions: Functions,
        x0: ArrayLike,
        *,
        xl: ArrayLike | None = None,
        xu: ArrayLike | None = None,
        cl: ArrayLike = (),
        cu: ArrayLike = (),
        y0: ArrayLike | None = None,
        maximize: bool = False,
        name: str = "problem",
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        x_scale: ArrayLike | None = None,
        constraint_scale: ArrayLike | None = None,
        objective_scale: float | None = None,
        preconditioner: Any = None,
    ) -> Self:
        """A problem whose values and derivatives come from a `Functions` object.

        This is how a new source of models is connected. `cl` and `cu` must have an entry for each constraint,
        and the other arguments are those of the constructor.
        """
        self = cls.__new__(cls)
        self.functions, self.maximize, self.name = functions, maximize, name
        self._set_variables(x0, xl, xu, variable_names)
        self._set_rows(np.size(cl), cl, cu, y0, constraint_names)
        self._set_scales(x_scale, constraint_scale, objective_scale)
        self._set_preconditioner(preconditioner)
        return self

    def evaluate(self, x: ArrayLike | None = None) -> Evaluation:
        """The functions and their derivatives at `x`, which is by default the starting point."""
        return Evaluation(self.functions, inputs.finite_vector(self.x0 if x is None else x, "x", self.n))

    def with_start(self, x0: ArrayLike) -> Self:
        """The same problem from another starting point."""
        other = copy.copy(self)
        other.x0 = inputs.finite_vector(x0, "x0", self.n)
        return other

    def with_bounds(self, xl: Any = ..., xu: Any = ..., cl: Any = ..., cu: Any = ...) -> Self:
        """The same problem with other bounds. Nothing is differentiated or compiled again.

        A side that is left out stays as it is. As in the constructor, None means no bound.
        """
        other = copy.copy(self)
        if xl is not ... or xu is not ...:
            sides = self.xl if xl is ... else xl, self.xu if xu is ... else xu
            other.xl, other.xu = inputs.bounds(*sides, self.n, "x", self.variable_name)
            other.functions = self.functions._with_bounds(other.xl, other.xu)
        sides = self.cl if cl is ... else cl, self.cu if cu is ... else cu
        other.cl, other.cu = inputs.bounds(*sides, self.m, "the constraints", self.constraint_name)
        return other

    @property
    def parameters(self) -> Vector:
        """The parameters' values. The array is empty if the problem declares none."""
        return self.functions.parameter_values.copy()

    def with_parameters(self, values: Any) -> Self:
        """The same problem at other values of its parameters. Nothing is differentiated or compiled again."""
        count = len(self.functions.parameter_values)
        if not count and np.size(values):
            raise ProblemError("the problem has no parameters: declare them with parameters=")
        other = copy.copy(self)
        other.functions = self.functions.with_parameters(inputs.finite_vector(values, "parameters", count))
        return other

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.x0)

    @property
    def m(self) -> int:
        """The number of constraint rows."""
        return len(self.cl)

    def variable_name(self, index: int) -> str:
        """The variable's name, for messages."""
        return f"x[{index}]" if self.variable_names is None else self.variable_names[index]

    def constraint_name(self, index: int) -> str:
        """The constraint's name, for messages."""
        return f"c[{index}]" if self.constraint_names is None else self.constraint_names[index]

    def __repr__(self) -> str:
        return f"<Problem {self.name}: n={self.n}, m={self.m}>"

    def _watched(self, callback: Any) -> Any:
        """The callback for a solve. A model that watches its own solves adds its part here."""
        return callback

    def _set_variables(
        self, x0: ArrayLike, xl: ArrayLike | None, xu: ArrayLike | None, names: Sequence[str] | None
    ) -> None:
        self.x0 = inputs.finite_vector(x0, "x0")
        if not self.n:
            raise ProblemError("x0 is empty, and a problem needs at least one variable")
        self.variable_names = inputs.names(names, "variable_names", self.n)
        self.xl, self.xu = inputs.bounds(xl, xu, self.n, "x", self.variable_name)

    def _set_rows(
        self,
        m: int,
        cl: ArrayLike | None,
        cu: ArrayLike | None,
        y0: ArrayLike | None,
        names: Sequence[str] | None,
    ) -> None:
        self.constraint_names = inputs.names(names, "constraint_names", m)
        self.cl, self.cu = inputs.bounds(cl, cu, m, "the constraints", self.constraint_name)
        self.y0 = None if y0 is None else inputs.finite_vector(y0, "y0", m)

    def _set_scales(self, x: ArrayLike | None, rows: ArrayLike | None, objective: float | None) -> None:
        self.x_scale = inputs.scales(x, "x_scale", self.n)
        self.constraint_scale = inputs.scales(rows, "constraint_scale", self.m)
        single = inputs.scales(objective, "objective_scale", 1)
        self.objective_scale = None if single is None else single.item()

    def _set_preconditioner(self, given: Any) -> None:
        if given is not None:
            self._preconditioner = GivenPreconditioner(given, self.n)

    def _residual_block(self, residuals: Any, jacobian: Any, sparsity: Any, p: Vector | None) -> Block:
        inputs.function(residuals, "the residuals")
        function = residuals if p is None else lambda x: residuals(x, p.copy())
        shape = count_rows(function, "the residuals", self.x0, self.xl, self.xu), self.n
        require_residuals(shape[0])
        pattern = inputs.sparsity(sparsity, "residual_sparsity", shape)
        return _block("the residuals", shape, residuals, jacobian, pattern)

    def _count_rows(self, constraints: Any, jacobian: Any, cl: Any, cu: Any, p: Vector | None) -> int:
        sizes = [np.size(side) for side in (cl, cu) if side is not None]
        if constraints is None:
            if any(sizes) or callable(jacobian):
                raise ProblemError("cl, cu and jacobian describe constraints, and none are given")
            return 0
        inputs.function(constraints, "the constraints")
        if not sizes:
            raise ProblemError("the constraints need bounds: give cl, cu or both")
        if max(sizes) > 1:
            return max(sizes)
        function = constraints if p is None else lambda x: constraints(x, p.copy())
        return count_rows(function, "the constraints", self.x0, self.xl, self.xu)


def _block(name: str, shape: tuple[int, int], function: Any, derivative: Any, sparsity: Any) -> Block:
    if derivative is None:
        derivative = "forward"
    if not callable(derivative) and not (isinstance(derivative, str) and derivative in get_args(Scheme)):
        raise ProblemError(
            f"the derivative of {name} must be a function or one of {', '.join(get_args(Scheme))}, "
            f"not {derivative!r:.80}"
        )
    return Block(name, shape, inputs.function(function, name), derivative, sparsity=sparsity)


def _zero(x: Vector, p: Vector | None = None) -> float:
    return 0.0


def _zeros(x: Vector, p: Vector | None = None) -> Vector:
    return np.zeros_like(x)
