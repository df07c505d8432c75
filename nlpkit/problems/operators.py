"""Users' Hessians and preconditioners that are given by their products with vectors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from nlpkit.errors import ProblemError
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.operator import Operator, Product
from nlpkit.linalg.vectors import Vector, advanced, scatter
from nlpkit.problems import inputs
from nlpkit.problems.assembly import Assembly, Part, read_entries
from nlpkit.problems.blocks import UNDEFINED, call
from nlpkit.problems.colouring import Colouring


class ProductFunction:
    """Makes a function that returns an operator from one such as `hessp(x, v)`, which returns a product.

    Of the function's arguments, `v` comes after the first `place`.
    """

    def __init__(self, function: Callable[..., Any], place: int, name: str) -> None:
        self._function, self._place, self._name = function, place, f"the value of {name}"

    def __call__(self, *arguments: Any) -> Operator:
        before, after, n = arguments[: self._place], arguments[self._place :], len(arguments[0])
        return Operator(n, lambda v: _checked(call(self._function, *before, v, *after), self._name, n))


def as_operator(value: Any, part: Part) -> Operator | None:
    """What a user's function has returned, if that is an operator such as SciPy's `LinearOperator`."""
    if isinstance(value, Operator):
        return value
    if not hasattr(value, "matvec"):
        return None
    if (shape := tuple(getattr(value, "shape", part.shape))) != part.shape:
        raise ProblemError(f"{part.name} must have shape {part.shape}, not {shape}")
    n, name = part.shape[0], f"a product with {part.name}"
    return Operator(n, lambda v: _checked(call(value.matvec, v), name, n))


def _checked(product: Any, name: str, n: int) -> Vector:
    return np.full(n, np.nan) if product is UNDEFINED else inputs.vector(product, name, n)


def operator_sum(matrix: Symmetric, terms: Sequence[tuple[float, Operator]]) -> Operator:
    """A matrix plus some operators, each with its weight."""
    pattern = matrix.pattern
    is_diagonal = np.array_equal(pattern.rows, pattern.columns)
    diagonal = scatter(pattern.rows, matrix.values, pattern.shape[0])

    def product(v: Vector) -> Vector:
        total = diagonal * v if is_diagonal else matrix.dot(v)
        for weight, operator in terms:
            total = advanced(total, weight, operator.dot(v))
        return total

    return Operator(terms[0][1].order, product)


def on_pattern(operator: Operator, colouring: Colouring) -> Symmetric:
    """The entries of an operator whose pattern is known, from one product for each colour."""
    values = np.empty(colouring.pattern.size)
    for group in colouring.groups:
        direction = np.zeros(operator.order)
        direction[group.columns] = 1.0
        values[group.entries] = operator.dot(direction)[group.outputs]
    return Symmetric(colouring.pattern, values)


class GivenPreconditioner:
    """The user's `preconditioner`: a matrix, a diagonal or an inverse, or a function of `x` for one."""

    def __init__(self, given: Any, n: int) -> None:
        self._part = Part("the preconditioner", (n, n))
        self._function = given if callable(given) and not hasattr(given, "matvec") else None
        self._given, self._last = given, None if self._function else self._matrix(given)

    def at(self, x: Vector) -> Symmetric | Product | None:
        """A matrix like the Hessian at `x`, or a function that applies the inverse of one."""
        value = self._given if self._function is None else call(self._function, x)
        if (inverse := as_operator(value, self._part)) is not None:
            return inverse.dot
        if self._function is None or value is UNDEFINED:
            return None if self._function else self._last
        matrix, last = self._matrix(value), self._last
        assert matrix is not None
        # A factorization keeps its ordering for as long as the pattern is the same object.
        if last is not None and np.array_equal(last.pattern.cells, matrix.pattern.cells):
            return Symmetric(last.pattern, matrix.values)
        self._last = matrix
        return matrix

    def _matrix(self, value: Any) -> Symmetric | None:
        if as_operator(value, self._part) is not None:
            return None
        if not scipy.sparse.issparse(value) and np.ndim(value) == 1:
            value = scipy.sparse.diags_array(inputs.vector(value, self._part.name, self._part.shape[0]))
        assembly = Assembly(self._part.shape, lower_triangle=True)
        values = assembly.sum({self._part: read_entries(value, self._part)})
        return Symmetric(assembly.pattern, values)
