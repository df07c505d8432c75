"""The array kernels in plain NumPy. `kernels.py` chooses between these and their compiled forms.

Each twin defines what its kernel computes, and serves any call that the kernel does not take, such as one
with a list or with shapes that disagree. The reductions return Python's own numbers, accept empty vectors,
and propagate NaN.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy  # It loads its submodules on first use.
from numpy.typing import NDArray

from nlpkit.support.lazy import lazy

__all__ = [
    "SparseFactors",
    "advanced",
    "all_true",
    "any_true",
    "clipped",
    "count_true",
    "dense_factors",
    "dense_product",
    "dense_solution",
    "dot",
    "filled",
    "gathered",
    "is_finite",
    "is_zero",
    "joined",
    "largest",
    "largest_at",
    "lazy",
    "log_sum",
    "max_norm",
    "norm",
    "product",
    "scatter",
    "smallest",
    "step_to_boundary",
    "symmetric_product",
    "where",
    "within_factor",
    "worst",
]

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# LAPACK uses its fast, blocked algorithm only if its workspace holds this many columns.
_BLOCK_SIZE = 32
_FLOAT = np.dtype(float)

# Reductions.


def any_true(mask: Mask) -> bool:
    """Whether some entry of a boolean array is true."""
    return 1 in mask.tobytes()


def all_true(mask: Mask) -> bool:
    """Whether every entry of a boolean array is true."""
    return 0 not in mask.tobytes()


def count_true(mask: Mask) -> int:
    """How many entries of a boolean array are true."""
    return mask.tobytes().count(1)


def is_zero(v: Vector) -> bool:
    """Whether every entry is zero."""
    return not (v.size and (v.item(0) or np.count_nonzero(v)))


def largest(v: Vector, default: float = 0.0) -> float:
    """The largest entry, or `default` if there is none."""
    return v.item(v.argmax()) if v.size else default


def smallest(v: Vector, default: float = math.inf) -> float:
    """The smallest entry, or `default` if there is none."""
    return v.item(v.argmin()) if v.size else default


def worst(*errors: float) -> float:
    """The largest of some errors, or infinity if their sum is NaN."""
    return math.inf if math.isnan(sum(errors)) else max(errors)


def max_norm(v: Vector) -> float:
    """The largest absolute entry."""
    if not v.size:
        return 0.0
    sizes = abs(v)
    return sizes.item(sizes.argmax())


def dot(a: Vector, b: Vector) -> float:
    """The inner product."""
    return float(a.dot(b))


def norm(v: Vector) -> float:
    """The Euclidean norm."""
    return math.sqrt(v.dot(v))


def is_finite(v: Vector) -> bool:
    """Whether every entry is a number small enough to be squared."""
    return not v.size or math.isfinite(np.vdot(v, v))  # Unlike `dot`, this gives no warning of an overflow.


def log_sum(weights: Vector, v: Vector) -> float:
    """`sum(weights * log(v))`."""
    return float(weights.dot(np.log(v)))


def step_to_boundary(values: Vector, change: Vector, fraction: float) -> float:
    """The largest `t <= 1` with `values + t * change >= (1 - fraction) * values`, for positive values."""
    if not values.size:
        return 1.0
    rates = change / values
    fastest = -rates.item(rates.argmin())
    return fraction / fastest if fastest > fraction else 1.0


# New vectors.

#: The arrays, one after another.
joined: Callable[[Sequence[NDArray[Any]]], NDArray[Any]] = np.concatenate
#: The second argument where the mask is true, and elsewhere the third.
where: Callable[[Mask, Any, Any], Vector] = np.where


def filled(size: int, value: float) -> Vector:
    """A vector whose entries are all the same."""
    v = np.empty(size)
    v.fill(value)
    return v


def advanced(v: Vector, length: float, change: Vector) -> Vector:
    """`v + length * change`."""
    return v + change if length == 1 else v + length * change


def clipped(v: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    """`v`, raised to `lower` and then lowered to `upper`."""
    return np.minimum(np.maximum(v, lower), upper)


def within_factor(v: Vector, centre: Vector, factor: float) -> Vector:
    """`v`, clipped to lie between `centre / factor` and `centre * factor`."""
    return np.minimum(np.maximum(v, centre / factor), centre * factor)


# Sparse matrices, as lists of entries.


def gathered(v: Vector, places: Indices, factors: Vector | None, offsets: Vector | None = None) -> Vector:
    """`factors * v[places] - offsets`. None stands for factors of 1, or offsets of 0."""
    values = v[places] if factors is None else factors * v[places]
    return values if offsets is None else values - offsets


def scatter(places: Indices, values: Vector, size: int, factors: Vector | None = None) -> Vector:
    """A vector of `size` zeros to which each value, times any factor, is added at its place."""
    if not places.size:
        return np.zeros(size)
    return np.bincount(places, values if factors is None else factors * values, size)  # type: ignore[return-value]


def largest_at(places: Indices, values: Vector, size: int) -> Vector:
    """For each of `size` places, the largest absolute value that belongs to it, or 0."""
    norms = np.zeros(size)
    if values.size:
        np.maximum.at(norms, places, abs(values))
    return norms


def product(rows: Indices, columns: Indices, values: Vector, v: Vector, height: int, width: int) -> Vector:
    """`A v`, for the matrix of this shape that has these entries."""
    if type(v) is np.ndarray and v.shape == (width,) and v.dtype == _FLOAT:
        return np.bincount(rows, values * v[columns], height) if rows.size else np.zeros(height)  # type: ignore[return-value]
    result: Vector = scipy.sparse.csr_array((values, (rows, columns)), (height, width)) @ np.asarray(v)
    return result


def symmetric_product(rows: Indices, columns: Indices, values: Vector, v: Vector, order: int) -> Vector:
    """`A v`, for the symmetric matrix that has these entries in one triangle."""
    mirrored = where(rows == columns, 0.0, values)
    return product(rows, columns, values, v, order, order) + product(columns, rows, mirrored, v, order, order)


# Dense symmetric matrices. Only the lower triangle is stored, by columns.


def dense_factors(cells: Indices, values: Vector, order: int) -> tuple[Vector, Vector, Any, int | None]:
    """The matrix whose flat `cells` sum these values, and its factors by Bunch and Kaufman's method.

    Returns the matrix, the factors and pivots as LAPACK stores them, and the number of negative eigenvalues.
    That is None if the matrix is singular.
    """
    matrix: Any = np.bincount(cells, values, order * order).reshape(order, order).T
    factors, pivots, info = scipy.linalg.lapack.dsytrf(matrix, 1, _BLOCK_SIZE * order)
    if info:
        return matrix, factors, pivots, None
    # Both rows of a 2-by-2 pivot are marked, and it has one eigenvalue of each sign.
    halves = 0
    for pivot, entry in zip(pivots.tolist(), factors.diagonal().tolist()):  # noqa: B905
        if pivot < 0:
            halves += 1
        elif entry < 0:
            halves += 2
    return matrix, factors, pivots, halves // 2


def dense_product(matrix: Vector, x: Vector) -> Vector:
    """`matrix @ x`."""
    b: Vector = scipy.linalg.blas.dsymv(1.0, matrix, x, lower=1)
    return b


def dense_solution(
    matrix: Vector, factors: Vector, pivots: Any, b: Vector, tolerance: float | None
) -> Vector | None:
    """The solution of `matrix @ x = b`, or None if a tolerance is given and the relative residual is more."""
    x: Vector = scipy.linalg.lapack.dsytrs(factors, pivots, b, 1)[0]
    if tolerance is None:
        return x
    blas = scipy.linalg.blas
    miss = blas.dsymv(1.0, matrix, x, -1.0, b, 0, 1, 0, 1, 1)  # The last argument is lower=1.
    return x if math.sqrt(blas.ddot(miss, miss)) <= tolerance * math.sqrt(blas.ddot(b, b)) else None


# Sparse symmetric matrices.


class SparseFactors:
    """The factors `L D L'`, with no pivoting, of further matrices with a pattern that qdldl has analysed.

    `solver` is qdldl's, and `upper` is the upper triangle that it was given, as a SciPy array by columns.
    """

    def __init__(self, solver: Any, upper: Any) -> None:
        self._solver, self._first, self._upper = solver, upper, copy.copy(upper)

    def copy(self) -> "SparseFactors":
        """Factors with the same analysis, which must be updated before they are used."""
        return SparseFactors(type(self._solver)(self._first, upper=True), self._first)

    def update(self, entries: Vector) -> None:
        """Factorize the matrix that has these entries in the places of `upper`."""
        self._upper.data = entries
        self._solver.update(self._upper, upper=True)

    def pivots(self) -> Vector:
        """The diagonal of `D`. Whatever follows a zero in it is meaningless."""
        pivots: Vector = self._solver.factors()[1]
        return pivots

    def solve(self, b: Vector) -> Vector:
        """The solution for this right side."""
        x: Vector = self._solver.solve(b)
        return x
