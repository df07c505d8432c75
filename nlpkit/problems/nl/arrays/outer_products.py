"""Sums of outer products of sparse gradients, which is what a Hessian is made of."""

from typing import NamedTuple

import attrs
import numpy as np
import scipy.sparse

from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.nl.arrays.gradients import Gradients, TooLarge
from nlpkit.problems.nl.runs import expand, joined

#: A nonlinear function of more variables than this has a Hessian that takes gigabytes to build.
MAX_COUPLED = 5_000
#: The most products of single entries, each of which takes about 60 bytes while they are sorted.
MAX_PRODUCTS = 30_000_000

# A dense block pays for its calls from this many products on, and only if both gradients are this long.
_BLOCK_PRODUCTS, _BLOCK_LENGTH = 5_000, 6
# BLAS multiplies this many times faster than products are gathered one by one, so a block may be that sparse.
_BLAS_SPEEDUP = 30


class Vectors(NamedTuple):
    """Sparse vectors that are stored as `Gradients` stores its own."""

    starts: Indices
    lengths: Indices
    columns: Indices
    varies: np.ndarray
    constants: Vector


@attrs.frozen(eq=False)
class Pairs:
    """Outer products `scale * (a b' + b a')` of two forms' gradients, or `scale * a a'` for a square."""

    #: Where to find each pair's scale.
    scales: Indices
    a: Indices
    b: Indices
    is_square: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(self.scales[chosen], self.a[chosen], self.b[chosen], self.is_square[chosen])


class _Block(NamedTuple):
    """Pairs whose gradients have much the same columns, so that their sum is `A' diag(scales) B`."""

    scales: Indices
    #: The place among the gradients' entries of each cell of `A` and of `B`, which is None if it is `A`.
    a: Indices
    b: Indices | None
    #: The cells of the product that can be nonzero.
    cells: Indices
    #: Whether `A` and `B` differ but have the same columns, so that the product's transpose is added to it.
    is_mirrored: bool

    def values(self, scales: Vector, entries: Vector) -> Vector:
        a = entries.take(self.a)
        b = a if self.b is None else entries.take(self.b)
        a = a * scales.take(self.scales)[:, None]
        if self.is_mirrored:
            a, b = np.vstack([a, b]), np.vstack([b, a])
        return np.take(a.T @ b, self.cells)


class OuterProducts:
    """The sum of some pairs. Its terms belong at `rows` and `columns`, until `place` says where those are."""

    def __init__(self, pairs: Pairs, gradients: Gradients | Vectors) -> None:
        if (np.minimum(gradients.lengths[pairs.a], gradients.lengths[pairs.b]) > MAX_COUPLED).any():
            raise TooLarge
        self._blocks: list[_Block] = []
        rows, columns, single = [], [], np.ones(len(pairs.a), dtype=bool)
        for members in _candidates(pairs, gradients):
            if (found := _block(pairs[members], gradients)) is not None:
                self._blocks.append(found[0])
                rows.append(found[1])
                columns.append(found[2])
                single[members] = False
                if sum(map(len, rows)) > MAX_PRODUCTS:
                    raise TooLarge
        scales, left, right = _products(pairs[single], gradients)
        # A product of two constant entries is linear in the scales.
        varies = gradients.varies[left] | gradients.varies[right]
        self._varying = scales[varies], left[varies], right[varies]
        self._constant = (
            scales[~varies],
            gradients.constants[left[~varies]] * gradients.constants[right[~varies]],
        )
        for chosen in (varies, ~varies):
            rows.append(gradients.columns[left[chosen]])
            columns.append(gradients.columns[right[chosen]])
        first, second = joined(rows), joined(columns)
        self.rows, self.columns = np.maximum(first, second), np.minimum(first, second)

    def place(self, places: Indices, size: int, scale_count: int) -> None:
        """Take the place of each term in a pattern of this size."""
        lengths = [*(len(block.cells) for block in self._blocks), len(self._varying[0])]
        *targets, constant = np.split(places, np.cumsum(lengths))
        self._targets = [part.copy() for part in targets]
        scales, weights = self._constant
        self._matrix = scipy.sparse.csr_array((weights, (constant, scales)), (size, scale_count))
        del self.rows, self.columns, self._constant

    def values(self, scales: Vector, entries: Vector) -> Vector:
        """The sum's lower triangle, in a new array."""
        total: Vector = self._matrix @ scales
        for block, targets in zip(self._blocks, self._targets, strict=False):
            np.add.at(total, targets, block.values(scales, entries))
        places, left, right = self._varying
        if len(places):
            products = scales.take(places)
            products *= entries.take(left)
            products *= entries.take(right)
            np.add.at(total, self._targets[-1], products)
        return total


def _products(pairs: Pairs, gradients: Gradients | Vectors) -> tuple[Indices, Indices, Indices]:
    """The scale and the two entries of each product, with mirror images counted once."""
    starts, lengths = gradients.starts, gradients.lengths
    if (lengths[pairs.a] * lengths[pairs.b] >> pairs.is_square).sum() > MAX_PRODUCTS:
        raise TooLarge
    pair, left = expand(starts[pairs.a], lengths[pairs.a])
    first, is_square = starts[pairs.b][pair], pairs.is_square[pair]
    which, right = expand(first, np.where(is_square, left - first + 1, lengths[pairs.b][pair]))
    left = left[which]
    # Both `a b'` and `b a'` have a product on the diagonal.
    twice = np.flatnonzero(~is_square[which] & (gradients.columns[left] == gradients.columns[right]))
    scales = pairs.scales[pair][which]
    return np.append(scales, scales[twice]), np.append(left, left[twice]), np.append(right, right[twice])


def _candidates(pairs: Pairs, gradients: Gradients | Vectors) -> list[Indices]:
    """Large sets of pairs with long gradients that begin at the same columns."""
    a, b = gradients.lengths[pairs.a], gradients.lengths[pairs.b]
    long = np.flatnonzero(np.minimum(a, b) >= _BLOCK_LENGTH)
    if not len(long):
        return []
    first_a, first_b = (gradients.columns[gradients.starts[forms[long]]] for forms in (pairs.a, pairs.b))
    keys = 2 * (first_a * (first_b.max() + 1) + first_b) + pairs.is_square[long]
    order = keys.argsort(kind="stable")
    long, bounds = long[order], np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    large = np.flatnonzero(np.add.reduceat((a * b)[long], bounds[:-1]) >= _BLOCK_PRODUCTS)
    return [long[bounds[k] : bounds[k + 1]] for k in large]


def _block(pairs: Pairs, gradients: Gradients | Vectors) -> tuple[_Block, Indices, Indices] | None:
    """The pairs as a block, with the row and the column of each of its cells. None if it is too sparse."""
    sides = []
    for forms in (pairs.a, pairs.b):
        pair, entries = expand(gradients.starts[forms], gradients.lengths[forms])
        sides.append((pair, entries, *np.unique(gradients.columns[entries], return_inverse=True)))
    rows, columns = sides[0][2], sides[1][2]
    products = gradients.lengths[pairs.a] @ gradients.lengths[pairs.b]
    if len(pairs.a) * len(rows) * len(columns) > _BLAS_SPEEDUP * products:
        return None
    if len(rows) * len(columns) > MAX_PRODUCTS:
        raise TooLarge
    a, b = (np.zeros((len(pairs.a), len(side)), dtype=np.intp) for side in (rows, columns))
    for matrix, (pair, entries, _, places) in zip((a, b), sides, strict=True):
        matrix[pair, places] = entries
    is_square = bool(pairs.is_square[0])
    is_mirrored = not is_square and np.array_equal(rows, columns)
    left, right = (np.vstack([a, b]), np.vstack([b, a])) if is_mirrored else (a, b)
    filled = (left > 0).T.astype(np.float32) @ (right > 0).astype(np.float32) > 0
    if is_square or is_mirrored:
        i, j = np.tril(filled).nonzero()
    else:
        i, j = np.append(filled.nonzero(), (filled & (rows[:, None] == columns)).nonzero(), axis=1)
    block = _Block(pairs.scales, a, None if is_square else b, i * len(columns) + j, is_mirrored)
    return block, rows[i], columns[j]
