"""Weights under which the rows of a sparse matrix add up to zero. Its entries should be at most about 1."""

import numpy as np
import scipy.optimize
import scipy.sparse

from nlpkit.diagnosis.site import Sparse
from nlpkit.linalg.ldl import Structure
from nlpkit.linalg.sparse_choice import any_factorization
from nlpkit.linalg.vectors import Vector, max_norm

# The damping of the least squares. A singular value well below its square root passes for zero.
_DAMPING = 1e-9
# Each pass multiplies the part along a singular value s by `_DAMPING / (s^2 + _DAMPING)`.
# Further passes follow as long as each halves what is left.
_PASSES, _MOST_PASSES = 4, 30
# What is left of the sum costs the linear program this many times as much as a weight does.
_PENALTY = 1e6
# The linear program is given up after this many seconds, and its caller makes do with a larger set.
_PATIENCE = 5.0


class LeastSquares:
    """One factorization of `[I A'; A -damping I]`, which exists whatever the rank of `A` is."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix, entries, (m, n) = matrix, matrix.tocoo(), matrix.shape
        diagonal = np.arange(n + m)
        rows, columns = np.append(entries.row + n, diagonal), np.append(entries.col, diagonal)
        self._ldl = any_factorization(Structure(n + m, n, rows, columns))
        self._ldl.factor(np.concatenate([entries.data, np.ones(n), np.full(m, -_DAMPING)]))

    def move(self, change: Vector) -> Vector:
        """The shortest `d` that brings `A d` closest to `change`."""
        n = self.matrix.shape[1]
        return self._ldl.solve(np.append(np.zeros(n), change))[:n]

    def vanishing(self, weights: Vector) -> Vector:
        """The part of some weights `w` for which `A'w = 0`."""
        m, n = self.matrix.shape
        left = self.matrix.T @ weights
        for count in range(1, _MOST_PASSES):
            weights = weights - self._ldl.solve(np.append(left, np.zeros(m)))[n:]
            before, left = left, self.matrix.T @ weights
            is_spent = max_norm(weights) < _DAMPING or not max_norm(left) < max_norm(before) / 2
            if is_spent and count >= _PASSES:
                break
        return weights

    def unnoticed(self, move: Vector) -> Vector:
        """The part of a move `d` for which `A d = 0`."""
        for _ in range(_PASSES):
            move = move - self.move(self.matrix @ move)
        return move


def fewest(matrix: Sparse, target: Vector, signs: Vector) -> Vector | None:
    """The weights of least 1-norm with `A'w = 0` and `target'w = 1`, or None if none are found.

    A weight has the sign that `signs` gives it, or either where that is 0. The simplex method ends at a
    vertex, where no row with a weight can be left out (Gleeson and Ryan, "Identifying minimally infeasible
    subsystems of inequalities").
    """
    columns = matrix[:, np.unique(matrix.indices)].T
    n, m = columns.shape
    slack, last = scipy.sparse.eye_array(n), scipy.sparse.csr_array(target[None])
    found = scipy.optimize.linprog(
        np.append(np.ones(2 * m), np.full(2 * n, _PENALTY)),
        A_eq=scipy.sparse.block_array([[columns, -columns, slack, -slack], [last, -last, None, None]]),
        b_eq=np.append(np.zeros(n), 1.0),
        bounds=[(0, None if is_open else 0) for is_open in (*(signs >= 0), *(signs <= 0), *[True] * 2 * n)],
        method="highs-ds",
        options={"time_limit": _PATIENCE},
    )
    return np.asarray(found.x[:m] - found.x[m : 2 * m]) if found.success else None
