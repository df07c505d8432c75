"""Functions given as CasADi expressions, with exact sparse derivatives."""

from typing import Any

import numpy as np

from nlpkit.errors import import_extra
from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.functions import Evaluator, Functions


class SymbolicFunctions(Functions):
    """The objective `f` and the constraints `c`, as `SX` or `MX` expressions in the column `x`."""

    def __init__(self, x: Any, f: Any, c: Any) -> None:
        ca = import_extra("casadi", "casadi")
        self._kind = kind = type(x)
        f, c = ca.densify(kind(f)), ca.densify(ca.vec(kind(c)))
        self.n, self.m = x.numel(), c.numel()
        weights = kind.sym("w", 1 + self.m)
        jacobian = ca.jacobian(c, x).T
        hessian = ca.triu(ca.hessian(ca.dot(weights, ca.vertcat(f, c)), x)[0])
        self._values = ca.Function("values", [x], [ca.vertcat(f, c)])
        self._derivatives = ca.Function("derivatives", [x], [ca.densify(ca.gradient(f, x)), jacobian])
        self._hessian = ca.Function("hessian", [x, weights], [hessian])
        self._jacobian_pattern = Pattern((self.m, self.n), *jacobian.sparsity().get_triplet()[::-1])
        self._lower = Pattern((self.n, self.n), *hessian.sparsity().get_triplet()[::-1])

    def expressions(self) -> tuple[Any, Any, Any]:
        """The variables, the objective and the constraints, for other solvers."""
        x = self._kind.sym("x", self.n)
        values = self._values(x)
        return x, values[0], values[1:, 0]

    def evaluator(self) -> Evaluator:
        return _Evaluator(self)


def _bind(function: Any, arguments: list[Vector], results: list[Vector]) -> tuple[Any, Any]:
    buffer, call = function.buffer()
    for place, array in enumerate(arguments):
        buffer.set_arg(place, memoryview(array))
    for place, array in enumerate(results):
        buffer.set_res(place, memoryview(array))
    return buffer, call


class _Evaluator(Evaluator):
    def __init__(self, functions: SymbolicFunctions) -> None:
        self._jacobian_pattern, self._lower = functions._jacobian_pattern, functions._lower
        self._x, self._g = np.empty(functions.n), np.empty(functions.n)
        self._v, self._w = np.empty(1 + functions.m), np.empty(1 + functions.m)
        self._j, self._h = np.empty(self._jacobian_pattern.size), np.empty(self._lower.size)
        self._values = _bind(functions._values, [self._x], [self._v])
        self._derivatives = _bind(functions._derivatives, [self._x], [self._g, self._j])
        self._hessian = _bind(functions._hessian, [self._x, self._w], [self._h])

    def values(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        self._x[:] = x
        self._values[1]()
        return self._v.item(0), self._v[1:].copy()

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        self._x[:] = x
        self._derivatives[1]()
        return self._g.copy(), Matrix(self._jacobian_pattern, self._j.copy())

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        self._x[:], self._w[0], self._w[1:] = x, objective_weight, y
        self._hessian[1]()
        return Symmetric(self._lower, self._h.copy())
