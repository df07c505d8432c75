"""Sums of squares `||R d||^2`, kept as `R`, since forming `R'R` squares the condition and can fill it in."""

import functools
from typing import Any

import numpy as np
import scipy  # It loads scipy.linalg on first use.

from nlpkit.linalg.kkt import KKTFactors, KKTSystem
from nlpkit.linalg.matrix import Gram, Matrix, Pattern, Symmetric
from nlpkit.linalg.sparse_choice import any_factorization
from nlpkit.linalg.vectors import EMPTY, Mask, Vector, is_finite, scatter, where

# Rows are dependent if a singular value is below this share of the largest, which differences may miss by.
# Its square is the dual regularization, so that such rows hold no further direction.
_DEPENDENT = 1e-6

_full = functools.lru_cache(maxsize=8)(Pattern.full)


def compressed(matrix: Matrix) -> Matrix:
    """A matrix with the same sum of squares: the triangle of a dense one's QR factors, or a sparse one."""
    if not matrix.pattern.prefers_dense:
        return matrix
    root = np.full((min(matrix.pattern.shape), matrix.pattern.shape[1]), np.nan)
    if root.size:
        # An undefined slope can only be a fixed variable's, and must not spread to the other columns.
        array = np.nan_to_num(matrix.to_dense(), posinf=0.0, neginf=0.0)
        triangle, order = scipy.linalg.qr(array, mode="r", pivoting=True, check_finite=False)
        root[:, order] = triangle[: len(root)]
    return Matrix(_full(root.shape), root.ravel())


def formed(matrix: Matrix, weights: Vector | None = None) -> Any:
    """`R' diag(weights) R` as a SciPy sparse array, for a user who needs its entries."""
    rows = matrix.pattern.compressed(matrix.values)
    weighted = matrix if weights is None else matrix.scaled_rows(weights)
    return rows.T @ weighted.pattern.compressed(weighted.values)


def column_lengths(matrix: Matrix) -> Vector:
    """The Euclidean length of each column."""
    return np.sqrt(scatter(matrix.pattern.columns, matrix.values**2, matrix.pattern.shape[1]))


class HeldSquares:
    """Minimizes `gradient'd + ||R d||^2 / 2` while some variables and some rows of `A d` are held at zero.

    Columns and rows are brought to length 1, so no units matter. A `damping` adds that multiple of each
    squared column length to the diagonal, as Marquardt does, and may differ from column to column.
    """

    def __init__(self, root: Matrix, rows: Matrix, is_held: Mask, is_active: Mask) -> None:
        lengths = column_lengths(root)
        self._is_held, self._scales = is_held, where(is_held, 0.0, 1 / where(lengths > 0, lengths, 1.0))
        rows = rows.without_columns(is_held).scaled_columns(self._scales)
        norms = rows.row_norms()
        is_active = is_active & (norms > 0)
        self._factors, self._places = 1 / norms[is_active], np.flatnonzero(is_active)
        kept, pattern = is_active[rows.pattern.rows], rows.pattern
        places = (np.cumsum(is_active) - 1)[pattern.rows[kept]]
        active = Pattern((len(self._places), len(lengths)), places, pattern.columns[kept])
        self._rows, self._m = Matrix(active, rows.values[kept]).scaled_rows(self._factors), len(norms)
        squares = compressed(root.without_columns(is_held).scaled_columns(self._scales))
        self._hessian = Symmetric(Pattern.empty((len(lengths),) * 2), EMPTY, squares=squares)
        self._system = KKTSystem(any_factorization)
        self._last: tuple[object, KKTFactors] | None = None

    def freedom(self) -> int:
        """The dimension of the moves that are left. Dependent rows count once."""
        rank = np.linalg.matrix_rank(self._rows.to_dense(), rtol=_DEPENDENT) if len(self._places) else 0
        return int(np.count_nonzero(~self._is_held) - rank)

    def solve(self, gradient: Vector, damping: Vector | float) -> tuple[Vector, Vector] | None:
        """The minimizer and the multipliers of all rows, or None if this damping is too little for one."""
        if self._last is None or self._last[0] is not damping:
            diagonal = Gram(where(self._is_held, 1.0, damping))
            self._last = damping, self._system.factor(self._hessian, diagonal, self._rows, _DEPENDENT**2)
        factors = self._last[1]
        top = -self._scales * where(self._is_held, 0.0, gradient)
        d, y = factors.solve(top, np.zeros(len(self._places)))
        if not (factors.is_convex and is_finite(d)):
            return None
        return self._scales * d, scatter(self._places, self._factors * y, self._m)
