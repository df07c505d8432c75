"""Whether a square matrix is regular, in whatever units its rows and columns come."""

import numpy as np
import scipy.sparse

from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import Mask, irregular, is_finite, max_norm

# The inverse of a singular matrix is about 1e16 once rounded. A badly conditioned one's stays below this.
_SINGULAR = 1e13
# Rows and columns are divided by the square roots of their largest entries this many times (Ruiz).
_BALANCING_PASSES = 8


def is_regular(matrix: Matrix, rows: Mask, columns: Mask) -> bool:
    """Whether the square part of a matrix in these rows and columns has an inverse."""
    from scipy.sparse.linalg import splu  # Most solves never need it, and it is slow to import.

    pattern, order = matrix.pattern, int(rows.sum())
    kept = rows[pattern.rows] & columns[pattern.columns] & (matrix.values != 0)
    places = (rows.cumsum() - 1)[pattern.rows[kept]], (columns.cumsum() - 1)[pattern.columns[kept]]
    if not is_finite(values := matrix.values[kept]):
        return False
    for place in places * _BALANCING_PASSES:
        np.maximum.at(largest := np.zeros(order), place, abs(values))
        values = values / np.sqrt(largest[place])
    try:
        factors = splu(scipy.sparse.csc_array((values, places), shape=(order, order)))
    except RuntimeError:  # SuperLU has met a pivot that is exactly zero.
        return False
    return max_norm(factors.solve(irregular(order))) < _SINGULAR
