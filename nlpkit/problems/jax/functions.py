"""Compiled values and sparse derivatives of JAX functions."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nlpkit.errors import ProblemError
from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems import inputs
from nlpkit.problems.colouring import Colouring, dense_rows
from nlpkit.problems.functions import Evaluator, Functions
from nlpkit.problems.jax.structure import jacobian_structure

Function = Callable[..., Any]

# Products are taken together, until their directions hold about this many numbers.
_BATCH_CELLS = 4_000_000


class JaxFunctions(Functions):
    """Double precision is switched on around each call, and never for the user's whole program."""

    def __init__(
        self, objective: Function | None, constraints: Function | None, n: int, hessian: bool
    ) -> None:
        self._objective = None if objective is None else inputs.function(objective, "the objective")
        self._constraints = None if constraints is None else inputs.function(constraints, "the constraints")
        self.n, self.has_hessian = n, hessian
        with jax.enable_x64(True):
            x = np.zeros(n)
            self.m: int = jax.eval_shape(lambda x: (self._f(x), self._c(x)), x)[1].size
            self.jacobian_pattern = self._structure(self._c, n)
            if hessian:
                whole = self._structure(jax.grad(self._lagrangian), n, (), self.m)
                lower = whole.rows >= whole.columns
                self.hessian_pattern = Pattern((n, n), whole.rows[lower], whole.columns[lower])

    def __reduce__(self) -> tuple[Any, ...]:
        return JaxFunctions, (self._objective, self._constraints, self.n, self.has_hessian)

    def evaluator(self) -> Evaluator:
        return _JaxEvaluator(self)

    @cached_property
    def values(self) -> Function:
        """`x -> (f, c)`."""
        return _compiled(lambda x: (self._f(x), self._c(x)))

    @cached_property
    def derivatives(self) -> Function:
        """`x -> (gradient, Jacobian's values)`: dense rows in reverse mode, and the others forwards."""
        pattern = self.jacobian_pattern
        is_dense = dense_rows(np.diff(pattern.row_starts))
        in_dense, dense = is_dense[pattern.rows], np.flatnonzero(is_dense)
        rest = Colouring.of_columns(
            Pattern(pattern.shape, pattern.rows[~in_dense], pattern.columns[~in_dense])
        )
        row_colours = np.where(is_dense, is_dense.cumsum() - 1, -1)
        order = np.argsort(np.concatenate([np.flatnonzero(~in_dense), np.flatnonzero(in_dense)]))

        def derivatives(x: Any) -> Any:
            pieces = [_read_products(jax.linearize(self._c, x)[1], rest)]
            if dense.size:
                backwards = jax.vjp(self._c, x)[1]
                rows = _products(lambda y: backwards(y)[0], row_colours, len(dense))
                pieces.append(rows[row_colours[pattern.rows[in_dense]], pattern.columns[in_dense]])
            return jax.grad(self._f)(x), jnp.concatenate(pieces)[order]

        return _compiled(derivatives)

    @cached_property
    def hessian(self) -> Function:
        """`(x, objective_weight, y) -> (Hessian's values,)`."""
        assert self.hessian_pattern is not None
        colouring = Colouring.of_symmetric(self.hessian_pattern)

        def hessian(x: Any, weight: Any, y: Any) -> Any:
            product = jax.linearize(lambda x: jax.grad(self._lagrangian)(x, weight, y), x)[1]
            return (_read_products(product, colouring),)

        return _compiled(hessian)

    def _f(self, x: Any) -> Any:
        value = jnp.asarray(0.0 if self._objective is None else self._objective(x), float)
        if value.size != 1:
            raise ProblemError(f"the objective must be one number, not an array of shape {value.shape}")
        return value.reshape(())

    def _c(self, x: Any) -> Any:
        return jnp.asarray([] if self._constraints is None else self._constraints(x), float).ravel()

    def _lagrangian(self, x: Any, weight: Any, y: Any) -> Any:
        return weight * self._f(x) + jnp.sum(y * self._c(x))

    @staticmethod
    def _structure(function: Function, *shapes: Any) -> Pattern:
        found = jacobian_structure(function, *map(np.zeros, shapes))
        return Pattern.from_entries(found.shape, *found.tocoo().coords)[0]


class _JaxEvaluator(Evaluator):
    def __init__(self, functions: JaxFunctions) -> None:
        self._functions = functions

    def values(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        objective, constraints = self._functions.values(x)
        return float(objective), constraints

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        gradient, jacobian = self._functions.derivatives(x)
        return gradient, Matrix(self._functions.jacobian_pattern, jacobian)

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        (values,) = self._functions.hessian(x, float(objective_weight), y)
        assert self._functions.hessian_pattern is not None
        return Symmetric(self._functions.hessian_pattern, values)


def _compiled(function: Function) -> Function:
    compiled = jax.jit(function)

    def call(*arguments: Any) -> list[Vector]:
        with jax.enable_x64(True):
            return [np.array(result) for result in compiled(*arguments)]

    return call


def _products(product: Function, colours: Indices, count: int) -> Any:
    """A row for each colour: the product with the direction that is 1 where that colour is."""
    batch = min(count, max(1, _BATCH_CELLS // len(colours)))
    return jax.lax.map(lambda k: product((k == colours).astype(float)), jnp.arange(count), batch_size=batch)


def _read_products(product: Function, colouring: Colouring) -> Any:
    if not colouring.pattern.size:
        return jnp.zeros(0)
    products = _products(product, colouring.colours, colouring.count)
    return products[colouring.colours[colouring.inputs], colouring.outputs]
