"""The functions of a problem written in JAX, as the solver evaluates them."""

import scipy.sparse

from nlpkit.linalg.matrix import Matrix, Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.functions import Evaluator, Functions, ParameterSlopes
from nlpkit.problems.jax.program import Program


class JaxFunctions(Functions):
    """A compiled program, and the values of its parameters."""

    def __init__(self, program: Program, parameters: Vector | None) -> None:
        if parameters is not None:
            self.parameter_values = parameters
        self.program, self.jacobian_pattern = program, program.jacobian_pattern
        self.hessian_pattern = program.hessian_pattern
        self.has_hessian = program.hessian_pattern is not None or program.hessian_product is not None

    def evaluator(self) -> Evaluator:
        return _JaxEvaluator(self.program, self.parameter_values)

    def parameter_slopes(self, x: Vector, y: Vector) -> ParameterSlopes | None:
        if self.program.by_parameters is None:
            return None
        (slopes,) = self.program.by_parameters(x, self.parameter_values, y)
        return ParameterSlopes(scipy.sparse.csc_array(slopes))


class _JaxEvaluator(Evaluator):
    def __init__(self, program: Program, parameters: Vector) -> None:
        self._program, self._parameters = program, parameters

    def values(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        objective, constraints = self._program.values(x, self._parameters)
        return float(objective), constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        gradient, jacobian = self._program.derivatives(x, self._parameters)
        return gradient, Matrix(self._program.jacobian_pattern, jacobian)

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        if (product := self._program.hessian_product) is not None:
            at = x, self._parameters.copy(), objective_weight, y
            return Operator(len(x), lambda v: product(v, *at)[0])
        (values,) = self._program.hessian(x, self._parameters, objective_weight, y)
        assert self._program.hessian_pattern is not None
        return Symmetric(self._program.hessian_pattern, values)
