"""Functions given as CasADi expressions, with exact sparse derivatives."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np
import scipy.sparse

from nlpkit.errors import import_extra
from nlpkit.linalg.matrix import Matrix, Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import EMPTY, Vector
from nlpkit.problems.functions import Evaluator, Functions
from nlpkit.problems.interrupts import interruptible, raise_if_interrupt
from nlpkit.problems.symbolic_derivatives import (
    Layout,
    Squares,
    constant_columns,
    first_derivatives,
    lagrangian_hessian,
    to_casadi,
)
from nlpkit.support.lazy import lazy

# Below this many coefficients, CasADi applies a linear part in less time than a call into SciPy takes.
_SMALL_LINEAR_PART = 1000


class Expressible(Functions):
    """Functions that can be handed to other solvers as CasADi expressions."""

    @abstractmethod
    def expressions(self) -> tuple[Any, Any, Any]:
        """The variables, the objective and the constraints."""


class SymbolicFunctions(Expressible):
    """The objective `f` and the constraints `c`, as `SX` or `MX` expressions in the column `x`.

    They may also depend on the symbols `parameters`, which are zero until `with_parameters` sets them.
    A source that knows more structure gets faster derivatives by giving these parts separately:

    - `linear`, a sparse matrix, adds `linear @ x` to the column `(f, c)`.
    - `squares`, numbers `w` and a column `r`, adds `sum(w * r**2)` to `f`.

    If CasADi cannot differentiate the functions twice, `has_hessian` becomes False.
    """

    #: Whether the expressions call another function, such as an integrator or a callback.
    _has_embedded = False
    #: `(x, p, weights, v) -> the Hessian times v`, if that stands in for the Hessian's entries.
    _product: Any = None

    def __init__(
        self,
        x: Any,
        f: Any,
        c: Any,
        *,
        parameters: Any = None,
        linear: Any = None,
        squares: Squares | None = None,
        has_hessian: bool = True,
    ) -> None:
        ca = import_extra("casadi", "casadi")
        kind = type(x)
        p = kind.sym("p", 0) if parameters is None else parameters
        rows = ca.densify(ca.vertcat(kind(f), ca.vec(kind(c))))
        self.n, self.m, self.has_hessian = x.numel(), rows.numel() - 1, has_hessian
        self.parameter_values: Vector = np.zeros(p.numel())

        weights = kind.sym("w", 1 + self.m)
        hessian = kind(self.n, self.n)
        self._hessian_layout = Layout(hessian)
        if has_hessian:
            try:
                hessian, self._hessian_layout = lagrangian_hessian(x, rows, weights, squares)
                self.hessian_pattern = self._hessian_layout.pattern
            except RuntimeError as error:  # An embedded function, such as a callback, has none.
                raise_if_interrupt(error)
                self.has_hessian = False
        self._hessian = ca.Function("hessian", [x, p, weights], [hessian])

        if squares is not None and len(squares[0]):
            rows[0] += ca.dot(ca.DM(squares[0]), squares[1] ** 2)
        if linear is not None and linear.nnz < _SMALL_LINEAR_PART:
            rows, linear = rows + to_casadi(linear) @ x, None
        self._linear = None if linear is None else scipy.sparse.csr_array(linear)
        gradient, jacobian, self._jacobian_layout = first_derivatives(x, rows, self._linear)
        self._linear_rows = constant_columns(jacobian, x)
        # CasADi writes only the entries that an output stores, so dense outputs are made to store all.
        self._derivatives = ca.Function("derivatives", [x, p], [ca.densify(gradient), jacobian])
        self._values = ca.Function("values", [x, p], [ca.densify(rows)])
        # Plain arithmetic gives NaN where it is undefined. Only a model with an embedded function, such as
        # an integrator, or with a matrix operation can fail, and asking CasADi whether it did takes time.
        self._has_embedded = bool(self._values.find_functions())
        self._can_fail = kind is not ca.SX or self._has_embedded

    def _add_products(self, model: Any) -> None:
        """Give the Hessian by its products, from the CasADi function `(x, p) -> (f, c)`, if it has them."""
        ca = import_extra("casadi", "casadi")
        kind = ca.SX if model.is_a("SXFunction") else ca.MX
        x, p, weights, v = (kind.sym("s", k) for k in (self.n, model.numel_in(1), 1 + self.m, self.n))
        try:
            gradient = ca.gradient(ca.dot(weights, ca.vertcat(*model(x, p))), x)
            self._product = ca.Function(
                "product", [x, p, weights, v], [ca.densify(ca.jtimes(gradient, x, v))]
            )
            self.has_hessian = True
        except RuntimeError as error:
            raise_if_interrupt(error)

    @lazy
    def _spare(self) -> "_Spare":
        return _Spare()

    def with_parameters(self, values: Vector) -> Self:
        """The functions at other values of the parameters. The derivatives are shared, not built again."""
        other = copy.copy(self)
        other._spare = self._spare
        other.parameter_values = np.array(values, dtype=float).reshape(self.parameter_values.shape)
        return other

    def expressions(self) -> tuple[Any, Any, Any]:
        ca = import_extra("casadi", "casadi")
        x = (ca.SX if self._values.is_a("SXFunction") else ca.MX).sym("x", self.n)
        values = self._values(x, self.parameter_values)
        if self._linear is not None:
            values += to_casadi(self._linear) @ x
        values = ca.densify(values)
        return x, values[0], values[1:, 0]

    def evaluator(self) -> Evaluator:
        return _Evaluator(self)


class _Call:
    """A CasADi function that reads and writes fixed NumPy arrays, which avoids slow conversions."""

    __slots__ = ("_arrays", "_buffer", "_can_fail", "_results", "_run")

    def __init__(
        self, owner: SymbolicFunctions, function: Any, arguments: tuple[Vector, ...], *results: Vector
    ) -> None:
        self._buffer, self._run = function.buffer()
        self._can_fail = owner._can_fail
        if owner._has_embedded:
            self._run = interruptible()(self._run)
        # CasADi keeps only the arrays' addresses, so they must be kept alive here.
        self._arrays, self._results = arguments, results
        for place, array in enumerate(arguments):
            if array.size:
                self._buffer.set_arg(place, array.data)
        for place, array in enumerate(results):
            self._buffer.set_res(place, array.data)

    def set_parameters(self, values: Vector) -> None:
        """Read the parameters, which are the second argument, from another array."""
        self._arrays = (self._arrays[0], values, *self._arrays[2:])
        if values.size:
            self._buffer.set_arg(1, values.data)

    def run(self) -> None:
        """Compute the results from the arguments."""
        try:
            self._run()
            if not (self._can_fail and self._buffer.ret()):
                return
        except RuntimeError as error:
            raise_if_interrupt(error)
        # An embedded integrator or root finder has failed, so the functions are undefined here.
        for array in self._results:
            array.fill(np.nan)


class _Workspace:
    """The functions for the values, the first derivatives and the Hessian, each bound to its arrays."""

    def __init__(self, functions: SymbolicFunctions) -> None:
        n, m = functions.n, functions.m
        self.x, self.gradient = np.empty(n), np.empty(n)
        self.rows, self.weights = np.empty(1 + m), np.empty(1 + m)
        self.jacobian = np.empty(functions._jacobian_layout.computed)
        self.lower = np.empty(functions._hessian_layout.computed)
        self.constraints, self.row_weights = self.rows[1:], self.weights[1:]
        self._parameters = functions.parameter_values
        inputs = self.x, self._parameters
        self.values = _Call(functions, functions._values, inputs, self.rows)
        self.derivatives = _Call(functions, functions._derivatives, inputs, self.gradient, self.jacobian)
        self.hessian = _Call(functions, functions._hessian, (*inputs, self.weights), self.lower)

    def set_parameters(self, values: Vector) -> None:
        """Read the parameters from another array."""
        if values is not self._parameters:
            for call in (self.values, self.derivatives, self.hessian):
                call.set_parameters(values)
            self._parameters = values


class _Spare(list[_Workspace]):
    """The workspace that the last solve has left, at any values of the parameters.

    Binding one costs as much as an iteration on a small problem.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _Spare, ()


class _Evaluator(Evaluator):
    _can_skip_values = True

    def __init__(self, functions: SymbolicFunctions) -> None:
        self._functions, self._linear = functions, functions._linear
        self._jacobian_layout, self._hessian_layout = functions._jacobian_layout, functions._hessian_layout
        self._no_jacobian = None if functions.m else Matrix(self._jacobian_layout.pattern, EMPTY)
        try:
            self._space = functions._spare.pop()
        except IndexError:
            self._space = _Workspace(functions)
        self._space.set_parameters(functions.parameter_values)
        self._spare = functions._spare

    def __del__(self) -> None:
        if hasattr(self, "_spare"):
            self._spare[:] = [self._space]

    def values(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        space = self._space
        space.x[...] = x
        space.values.run()
        if self._linear is None:
            return space.rows.item(0), space.constraints.copy()
        rows = space.rows + self._linear @ space.x
        return rows.item(0), rows[1:]

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        space, layout = self._space, self._jacobian_layout
        space.x[...] = x
        space.derivatives.run()
        jacobian = self._no_jacobian or Matrix(layout.pattern, layout.fill(space.jacobian, 1.0))
        return space.gradient.copy(), jacobian

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        if self._functions._product is not None:
            return self._operator(x.copy(), np.append(objective_weight, y))
        space, layout = self._space, self._hessian_layout
        space.x[...], space.weights[0], space.row_weights[...] = x, objective_weight, y
        space.hessian.run()
        return Symmetric(layout.pattern, layout.fill(space.lower, objective_weight))

    def _operator(self, x: Vector, weights: Vector) -> Operator:
        functions, (direction, image) = self._functions, np.empty((2, len(x)))
        call = _Call(
            functions, functions._product, (x, functions.parameter_values, weights, direction), image
        )

        def product(v: Vector) -> Vector:
            direction[...] = v
            call.run()
            return np.array(image)

        return Operator(len(x), product)
