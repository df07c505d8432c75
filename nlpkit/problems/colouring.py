"""Groups of columns that one product with a matrix reveals together.

See Gebremedhin, Manne and Pothen, "What Color Is Your Jacobian? Graph Coloring for Computing Derivatives".
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Indices


class Group(NamedTuple):
    """The product with a direction that is nonzero at `columns` reveals the pattern's `entries`.

    Each entry is the product at its index in `outputs`, over the direction at its index in `inputs`.
    """

    columns: Indices
    entries: Indices
    outputs: Indices
    inputs: Indices


class Colouring:
    """A colour for each column of a pattern, such that each entry can be read from one product."""

    def __init__(self, pattern: Pattern, colours: Indices, outputs: Indices, inputs: Indices) -> None:
        self.pattern, self.colours, self.outputs, self.inputs = pattern, colours, outputs, inputs
        self.count = int(colours.max(initial=-1)) + 1
        by_colour = zip(_split(colours, self.count), _split(colours[inputs], self.count), strict=True)
        self.groups = [Group(columns, at, outputs[at], inputs[at]) for columns, at in by_colour if at.size]

    @classmethod
    def of_columns(cls, pattern: Pattern) -> Self:
        """Columns that share no row get the same colour (Curtis, Powell and Reid)."""
        colours = _greedy_colours(pattern.shape, pattern.rows, pattern.columns)
        return cls(pattern, colours, pattern.rows, pattern.columns)

    @classmethod
    def of_symmetric(cls, lower: Pattern) -> Self:
        """For a lower triangle. A dense row is read from its column, so it forces no other colours."""
        below = lower.rows != lower.columns
        rows = np.concatenate([lower.rows, lower.columns[below]])
        columns = np.concatenate([lower.columns, lower.rows[below]])
        dense = dense_rows(np.bincount(rows, minlength=lower.shape[0]))
        kept = ~dense[rows] & ~dense[columns]
        colours = _greedy_colours(lower.shape, rows[kept], columns[kept])
        colours[dense] = colours.max(initial=-1) + 1 + np.arange(dense.sum())
        mirrored = dense[lower.rows]
        outputs = np.where(mirrored, lower.columns, lower.rows)
        return cls(lower, colours, outputs, np.where(mirrored, lower.rows, lower.columns))


def dense_rows(lengths: Indices) -> np.typing.NDArray[np.bool_]:
    """The rows that are worth one product each, since the longest row left needs a colour for each entry."""
    order = np.argsort(-lengths, kind="stable")
    products = np.arange(len(lengths) + 1) + np.append(lengths[order], 0)
    dense = np.zeros(len(lengths), bool)
    dense[order[: products.argmin()]] = True
    return dense


def _greedy_colours(shape: tuple[int, int], rows: Indices, columns: Indices) -> Indices:
    """Each column's lowest colour that none of its rows has yet, or -1 for an empty column."""
    colours = np.full(shape[1], -1, np.intp)
    lengths = np.bincount(columns, minlength=shape[1])
    used = np.flatnonzero(lengths)
    if 2 * np.bincount(rows, minlength=1).max() > len(used) > 100:  # Nearly every column needs its own.
        colours[used] = np.arange(len(used))
        return colours
    taken = [0] * shape[0]  # The colours of each row, as bits.
    by_column, end = rows[np.argsort(columns, kind="stable")].tolist(), 0
    for column, length in zip(used.tolist(), lengths[used].tolist(), strict=True):
        own, end, forbidden = by_column[end : end + length], end + length, 0
        for row in own:
            forbidden |= taken[row]
        lowest_free = ~forbidden & (forbidden + 1)
        for row in own:
            taken[row] |= lowest_free
        colours[column] = lowest_free.bit_length() - 1
    return colours


def _split(colours: Indices, count: int) -> Iterator[Indices]:
    """The indices that have each colour."""
    order = np.argsort(colours, kind="stable")
    starts = colours[order].searchsorted(np.arange(count + 1))
    return (order[starts[k] : starts[k + 1]] for k in range(count))
