"""The Hessian in the variables alone, from the one in which shared nodes count as variables.

With `w` the shared nodes and `G` their gradients, one in each row, the chain rule gives

    hessian = H_xx + G'U + U'G,     U = H_wx + L G

where `L` is the lower triangle of `H_ww`, with its diagonal halved. A shared node's own curvature is already
in `H`, like that of any other node.
"""

import numpy as np

from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.nl.arrays.gradients import Gradients
from nlpkit.problems.nl.arrays.outer_products import OuterProducts, Pairs, Vectors
from nlpkit.problems.nl.model import Terms


class Unsharing:
    """The plan for that formula, given the pattern of the lower triangle of `H`."""

    def __init__(self, n: int, lower: Pattern, gradients: Gradients) -> None:
        self._plain = plain = int(lower.rows.searchsorted(n))
        rows, columns = lower.rows[plain:], lower.columns[plain:]
        nodes, owners = np.unique(rows, return_inverse=True)
        terms, count = Terms(owners, columns, np.where(rows == columns, 0.5, 1.0)), len(nodes)
        u, self._products = gradients.substitution(terms, np.arange(plain, lower.size), count)
        self._size = u.size
        # The rows of U follow all other entries.
        size = len(gradients.columns) + u.size
        vectors = Vectors(
            starts=np.append(gradients.shared_starts[nodes], len(gradients.columns) + u.row_starts[:-1]),
            lengths=np.append(gradients.shared_lengths[nodes], np.diff(u.row_starts)),
            columns=np.append(gradients.columns, u.columns),
            varies=np.ones(size, dtype=bool),
            constants=np.zeros(size),
        )
        each, zeros = np.arange(count), np.zeros(count, dtype=np.intp)
        self._sum = OuterProducts(Pairs(zeros, each, count + each, zeros > 0), vectors)
        self.pattern, places = Pattern.from_entries(
            (n, n),
            np.append(lower.rows[:plain], self._sum.rows),
            np.append(lower.columns[:plain], self._sum.columns),
        )
        self._places = places[:plain].copy()
        self._sum.place(places[plain:], self.pattern.size, 1)

    def values(self, lower: Vector, entries: Vector) -> Vector:
        """The lower triangle, in a new array, given that of `H` and the entries of all gradients."""
        u = np.zeros(self._size)
        self._products.add(u, lower, entries)
        total = self._sum.values(np.ones(1), np.append(entries, u))
        total[self._places] += lower[: self._plain]
        return total
