"""Matrices as values on a fixed pattern. Whether products run dense or sparse is decided here."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy  # It loads scipy.sparse on first use.
from numpy.typing import ArrayLike, NDArray

from nlpkit.linalg.kernels import IS_COMPILED, lazy
from nlpkit.linalg.vectors import (
    EMPTY,
    NO_INDICES,
    Indices,
    Vector,
    gathered,
    joined,
    largest_at,
    product,
    symmetric_product,
)

# Up to this many cells, a dense product is faster than the call into a sparse one.
_DENSE_CELLS = 10_000
# It is also faster with up to this many cells for each entry, since a sparse product reads indices too.
_CELLS_PER_ENTRY = 3
# Up to this many entries, NumPy multiplies by a list of them sooner than it can arrange them otherwise.
_FEW_ENTRIES = 300


class Pattern:
    """The positions of a matrix's entries, sorted by row and then by column, with no repeats.

    Work that depends on the positions alone is cached by the pattern's identity, so a source of
    matrices hands out the same `Pattern` object for as long as the positions stay the same.

    Attributes:
        shape: The numbers of rows and columns.
        rows: Each entry's row.
        columns: Each entry's column.
        size: The number of entries.
        prefers_dense: Whether products are faster with a dense array.
    """

    def __init__(self, shape: tuple[int, int], rows: ArrayLike, columns: ArrayLike) -> None:
        self.shape = shape
        self.rows: Indices = np.asarray(rows, np.intp, "C")
        self.columns: Indices = np.asarray(columns, np.intp, "C")
        self.size = len(self.rows)
        cells = shape[0] * shape[1]
        self.prefers_dense = cells <= _DENSE_CELLS or cells <= _CELLS_PER_ENTRY * self.size
        #: Whether products work straight from the list of entries, and not through an array made for them.
        self._is_listed = self.size <= _FEW_ENTRIES or (IS_COMPILED and cells > _CELLS_PER_ENTRY * self.size)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # A pattern never changes, and analyses are kept by its identity.

    @classmethod
    def from_entries(
        cls, shape: tuple[int, int], rows: ArrayLike, columns: ArrayLike
    ) -> tuple[Self, Indices]:
        """The pattern of entries given in any order, and the place of each entry in it."""
        width = max(shape[1], 1)
        keys = np.asarray(rows, dtype=np.intp) * width + np.asarray(columns, dtype=np.intp)
        # The keys mostly come as a few sorted runs, which a stable sort merges in linear time.
        order = keys.argsort(kind="stable")
        keys = keys[order]
        is_new = np.empty(len(keys), dtype=bool)
        is_new[:1], is_new[1:] = True, keys[1:] != keys[:-1]
        places = np.empty(len(keys), dtype=np.intp)
        places[order] = is_new.cumsum() - 1
        return cls(shape, *np.divmod(keys[is_new], width)), places

    @classmethod
    def full(cls, shape: tuple[int, int]) -> Self:
        """Every position: the values are `array.ravel()`."""
        return cls(shape, *np.divmod(np.arange(shape[0] * shape[1]), max(shape[1], 1)))

    @classmethod
    def lower_triangle(cls, order: int) -> Self:
        """Every position on and below the diagonal."""
        return cls((order, order), *np.tril_indices(order))

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> Self:
        """No position at all."""
        return cls(shape, NO_INDICES, NO_INDICES)

    @lazy
    def cells(self) -> Indices:
        """Each entry's index in the flattened dense array."""
        return self.rows * self.shape[1] + self.columns

    @lazy
    def mirrored_cells(self) -> Indices:
        """Each entry's index in the flattened transpose."""
        return self.columns * self.shape[0] + self.rows

    @lazy
    def row_starts(self) -> Indices:
        """Where each row's entries begin, and where the last row's end."""
        return self.rows.searchsorted(np.arange(self.shape[0] + 1))

    @lazy
    def _with_mirror(self) -> tuple[Pattern, Indices]:
        """For a triangle: the pattern of the whole symmetric matrix, and which entry each of those copies."""
        off = (self.rows != self.columns).nonzero()[0]
        rows, columns = joined((self.rows, self.columns[off])), joined((self.columns, self.rows[off]))
        whole, places = Pattern.from_entries(self.shape, rows, columns)
        sources = np.empty(whole.size, np.intp)
        sources[places] = joined((np.arange(self.size), off))
        return whole, sources

    def compressed(self, values: Vector, transposed: bool = False) -> Any:
        """A SciPy array over `values`."""
        arrays = values, self.columns, self.row_starts
        if transposed:
            return scipy.sparse.csc_array(arrays, self.shape[::-1])
        return scipy.sparse.csr_array(arrays, self.shape)


class Matrix:
    """A rectangular matrix, as `values` on a `pattern`. They are never changed once it is made."""

    __slots__ = ("_forward", "_transposed", "pattern", "values")

    def __init__(self, pattern: Pattern, values: Vector) -> None:
        self.pattern = pattern
        self.values = values
        self._forward: Any = None
        self._transposed: Any = None

    def dot(self, v: Vector) -> Vector:
        """The product `A v`."""
        pattern = self.pattern
        if pattern._is_listed:
            height, width = pattern.shape
            return product(pattern.rows, pattern.columns, self.values, v, height, width)
        if self._forward is None:
            self._forward = self._array()
        result: Vector = self._forward @ v
        return result

    def transposed_dot(self, v: Vector) -> Vector:
        """The product `A' v`."""
        pattern = self.pattern
        if pattern._is_listed:
            height, width = pattern.shape
            return product(pattern.columns, pattern.rows, self.values, v, width, height)
        if self._transposed is None:
            self._transposed = self._array(transposed=True)
        result: Vector = self._transposed @ v
        return result

    def _array(self, transposed: bool = False) -> Any:
        pattern = self.pattern
        if not pattern.prefers_dense:
            return pattern.compressed(self.values, transposed)
        is_full = pattern.size == pattern.shape[0] * pattern.shape[1]
        array = self.values.reshape(pattern.shape) if is_full else self.to_dense()
        return array.T if transposed else array

    def __abs__(self) -> Matrix:
        return Matrix(self.pattern, abs(self.values))

    def without_columns(self, dropped: NDArray[np.bool_]) -> Matrix:
        """The matrix with zeros in some columns."""
        return Matrix(self.pattern, np.where(dropped[self.pattern.columns], 0.0, self.values))

    def scaled_rows(self, factors: Vector) -> Matrix:
        """`diag(factors) A`."""
        return Matrix(self.pattern, gathered(factors, self.pattern.rows, self.values))

    def scaled_columns(self, factors: Vector) -> Matrix:
        """`A diag(factors)`."""
        return Matrix(self.pattern, gathered(factors, self.pattern.columns, self.values))

    def column_norms(self) -> Vector:
        """The largest absolute entry of each column."""
        return largest_at(self.pattern.columns, self.values, self.pattern.shape[1])

    def row_norms(self) -> Vector:
        """The largest absolute entry of each row."""
        return largest_at(self.pattern.rows, self.values, self.pattern.shape[0])

    def to_dense(self) -> Vector:
        """A new two-dimensional array."""
        array = np.zeros(self.pattern.shape)
        array.ravel()[self.pattern.cells] = self.values
        return array


class Symmetric:
    """A symmetric matrix `S + U diag(signs) U'`, with `S` given by its lower triangle.

    The low-rank term `(U, signs)` is optional. It keeps a limited-memory approximation sparse.

    A fit adds a further optional term `R'R`, which factorizations take as the rows `R` and never form.

    Attributes:
        pattern: The positions in the lower triangle of `S`.
        values: The entries there.
        low_rank: `(U, signs)`, or None.
        squares: The matrix `R`, or None.
    """

    __slots__ = ("_product", "low_rank", "pattern", "squares", "values")

    def __init__(
        self,
        pattern: Pattern,
        values: Vector,
        low_rank: tuple[Vector, Vector] | None = None,
        squares: Matrix | None = None,
    ) -> None:
        self.pattern = pattern
        self.values = values
        self.low_rank, self.squares = low_rank, squares
        self._product: Any = None

    def dot(self, v: Vector) -> Vector:
        """The product with a vector."""
        pattern = self.pattern
        if IS_COMPILED and pattern._is_listed:
            result = symmetric_product(pattern.rows, pattern.columns, self.values, v, pattern.shape[0])
        else:
            self._product = self._product or self._multiplier()
            result = self._product(v)
        if self.squares is not None:
            result = result + self.squares.transposed_dot(self.squares.dot(v))
        if self.low_rank is None:
            return result
        vectors, signs = self.low_rank
        return result + vectors @ (signs * (np.transpose(v) @ vectors)).T

    def scaled(self, factors: Vector) -> Symmetric:
        """`diag(factors) A diag(factors)`."""
        pattern, low_rank = self.pattern, self.low_rank
        values = gathered(factors, pattern.columns, gathered(factors, pattern.rows, self.values))
        low_rank = low_rank and (low_rank[0] * factors[:, None], low_rank[1])
        return Symmetric(pattern, values, low_rank, self.squares and self.squares.scaled_columns(factors))

    def _multiplier(self) -> Callable[[Vector], Vector]:
        """The product with `S`, through arrays that are made once."""
        pattern = self.pattern
        if pattern.prefers_dense:
            return Symmetric(pattern, self.values).to_dense().dot
        whole, sources = pattern._with_mirror
        return Matrix(whole, self.values[sources]).dot

    def to_dense(self) -> Vector:
        """A new two-dimensional array, with both triangles."""
        array = np.zeros(self.pattern.shape)
        cells = array.ravel()
        cells[self.pattern.cells] = cells[self.pattern.mirrored_cells] = self.values
        if self.low_rank is not None:
            vectors, signs = self.low_rank
            array += (vectors * signs) @ vectors.T
        if self.squares is not None:
            root = self.squares.to_dense()
            array += root.T @ root
        return array


class Gram:
    """The matrix `diag(diagonal) + R' diag(weights) R`, which is never formed. `R` is optional.

    Barrier terms and the norms of trust regions have this shape.

    Attributes:
        diagonal: The diagonal term.
        rows: The matrix `R`, or None.
        weights: A weight for each row of `R`.
    """

    __slots__ = ("diagonal", "rows", "weights")

    def __init__(self, diagonal: Vector, rows: Matrix | None = None, weights: Vector = EMPTY) -> None:
        self.diagonal = diagonal
        self.rows = rows
        self.weights = weights

    def dot(self, v: Vector) -> Vector:
        """The product with a vector."""
        if self.rows is None:
            return self.diagonal * v
        return self.diagonal * v + self.rows.transposed_dot(self.weights * self.rows.dot(v))

    def norm(self, v: Vector) -> float:
        """The length of `v` in the norm that this matrix defines."""
        return math.sqrt(abs(v.dot(self.dot(v))))

    def shifted(self, diagonal: Vector | float) -> Gram:
        """This matrix with more on its diagonal."""
        if type(diagonal) is float and not diagonal:
            return self
        return Gram(self.diagonal + diagonal, self.rows, self.weights)

    def plus(self, factor: float, other: Gram) -> Gram:
        """`self + factor * other`, for matrices that have the same `R` if both have one."""
        diagonal = self.diagonal + factor * other.diagonal
        if other.rows is None:
            return Gram(diagonal, self.rows, self.weights)
        weights = factor * other.weights
        return Gram(diagonal, other.rows, weights if self.rows is None else self.weights + weights)
