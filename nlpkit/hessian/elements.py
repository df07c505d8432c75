"""A small dense Hessian for each of many functions, learned from the changes in their gradients."""

import copy
from typing import Self

import numpy as np

from nlpkit.linalg.matrix import Matrix, Pattern
from nlpkit.linalg.vectors import Vector

# The update divides by the squared lengths of the step and of the error, which must not underflow.
_LEAST_SQUARE = 1e-100


class Elements:
    """Keeps a matrix `B_i` for each function `i`, over the variables in row `i` of `support`.

    The `B_i` are the blocks of one block diagonal matrix, with a row and a column for each entry of
    `support`, so that all are updated at once. They start as zero, or with the values of `earlier` elements.
    """

    def __init__(self, support: Pattern, earlier: "Elements | None" = None) -> None:
        self.support = support
        n, variables = support.shape[1], support.columns
        widths = np.diff(support.row_starts)[support.rows]
        left = np.repeat(np.arange(support.size), widths)
        right = np.arange(len(left)) - (widths.cumsum() - widths - support.row_starts[support.rows])[left]
        self._blocks = Pattern((support.size, support.size), left, right)
        self._values, self._misses = np.zeros(len(left)), np.zeros(support.size)
        # The sum has a whole diagonal, to which other terms can be added.
        self._lower, diagonal = np.flatnonzero(left >= right), np.arange(n)
        left, right = left[self._lower], right[self._lower]
        self._owners = support.rows[left]
        self._sum, self._places = Pattern.from_entries(
            (n, n), np.append(variables[left], diagonal), np.append(variables[right], diagonal)
        )
        if earlier is not None:
            self._take_over(earlier)

    def _take_over(self, earlier: "Elements") -> None:
        """Copy the values of the functions that are still here, whose variables can only have grown."""
        is_kept = np.isin(earlier.support.cells, self.support.cells)[earlier._blocks.rows]
        places = self.support.cells.searchsorted(earlier.support.cells)
        cells = places[earlier._blocks.rows] * self.support.size + places[earlier._blocks.columns]
        self._values[self._blocks.cells.searchsorted(cells[is_kept])] = earlier._values[is_kept]

    def updated(self, step: Vector, changes: Vector, noise: Vector, units: Vector, min_cosine: float) -> Self:
        """A copy in which each `B_i s` equals the change in its function's gradient, to within the noise.

        `changes` and `noise` have a value for each entry of `support`. In variables that are divided by
        `units`, and with the error `e = change - B_i s`, the update blends the symmetric rank-one update and
        Powell's symmetric Broyden update:

            share * e e' / (e's)  +  (1 - share) * ((e s' + s e') / (s's) - (e's) s s' / (s's)^2)

        The first learns a quadratic of `k` variables in `k` steps, but is unbounded as `e's` tends to zero.
        So its share is `min(1, (cosine / min_cosine)^2)`, for the cosine between `e` and `s`.
        """
        owners, left, right = self.support.rows, self._blocks.rows, self._blocks.columns
        s, squares = step[self.support.columns], units[self.support.columns] ** 2
        e = changes - Matrix(self._blocks, self._values).dot(s)
        e[abs(e) <= noise] = 0.0
        v = s / squares
        ss, es, ee = (
            np.bincount(owners, terms, self.support.shape[0]) for terms in (v * s, e * s, e * e * squares)
        )
        ss = np.where((ss > _LEAST_SQUARE) & (ee > _LEAST_SQUARE), ss, np.inf)
        share_over_es = es / np.maximum(es * es, min_cosine**2 * ss * np.maximum(ee, _LEAST_SQUARE))
        half = ((1 - share_over_es * es) / ss)[owners] * (e - (es / (2 * ss))[owners] * v)
        rank_one = (share_over_es[owners] * e)[left] * e[right]
        other = copy.copy(self)
        other._values = self._values + rank_one + half[left] * v[right] + v[left] * half[right]
        other._misses = np.sqrt(ee / ss)[owners] / squares
        return other

    def doubts(self, weights: Vector) -> Vector:
        """For each variable, the sum over its functions of `|weight| * ||e|| / ||s||` at the last update."""
        terms = abs(weights)[self.support.rows] * self._misses
        return np.bincount(self.support.columns, terms, self.support.shape[1]).astype(float)

    def weighted_sum(self, weights: Vector, diagonal: Vector) -> tuple[Pattern, Vector]:
        """The lower triangle of `sum(weights_i * B_i) + diag(diagonal)`."""
        terms = np.append(self._values[self._lower] * weights[self._owners], diagonal)
        return self._sum, np.bincount(self._places, terms, self._sum.size).astype(float)
