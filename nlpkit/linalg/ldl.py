"""LDL' factorizations of symmetric indefinite matrices that keep one pattern."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import feral
import numpy as np
import qdldl
import scipy.sparse
from scipy.linalg import blas, lapack

from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Indices, Vector, is_finite, scatter


class Structure(NamedTuple):
    """Entries of a lower triangle. Repeats add up, and the last `order` entries are the diagonal."""

    order: int
    #: The size of the leading block. The trailing block is diagonal and not positive.
    primal: int
    rows: Indices
    columns: Indices


class LDL(ABC):
    """Holds the factors of the matrix that it was last given."""

    #: The least size that the factors give to the trailing diagonal, whatever the matrix has there.
    regularization = 0.0

    @abstractmethod
    def factor(self, values: Vector) -> int | None:
        """Factorize, and return the number of negative eigenvalues, or None if the matrix is singular."""

    @abstractmethod
    def solve(self, b: Vector) -> Vector:
        """An approximate solution, for iterative refinement to improve."""

    @abstractmethod
    def product(self, x: Vector) -> Vector:
        """The product with the matrix itself."""

    def regularized(self) -> "LDL | None":
        """The factorization in use, if it has a `regularization`."""
        return self if self.regularization else None

    def improve(self) -> bool:
        """Make the next factorization more accurate, and say whether there was a way to."""
        return False


class DenseLDL(LDL):
    """LAPACK's Bunch-Kaufman factorization."""

    def __init__(self, structure: Structure) -> None:
        self._order = structure.order
        self._cells = structure.columns * structure.order + structure.rows
        self._work = 32 * structure.order

    def factor(self, values: Vector) -> int | None:
        order = self._order
        self._matrix = np.bincount(self._cells, values, order * order).reshape(order, order).T
        self._factors, self._pivots, info = lapack.dsytrf(self._matrix, 1, self._work)
        if info:
            return None
        # Both rows of a 2-by-2 pivot are marked, and it has one eigenvalue of each sign.
        halves = 0
        for pivot, entry in zip(self._pivots.tolist(), self._factors.diagonal().tolist(), strict=True):
            if pivot < 0:
                halves += 1
            elif entry < 0:
                halves += 2
        return halves // 2

    def solve(self, b: Vector) -> Vector:
        x: Vector = lapack.dsytrs(self._factors, self._pivots, b, 1)[0]
        return x

    def product(self, x: Vector) -> Vector:
        b: Vector = blas.dsymv(1.0, self._matrix, x, 0.0, None, 0, 1, 0, 1, 1)  # lower=1, but faster
        return b


class _SparseLDL(LDL):
    """Stores one triangle, compressed, in the orientation that its library reads."""

    def __init__(self, order: int, major: Indices, minor: Indices) -> None:
        self._pattern, self._places = Pattern.from_entries((order, order), major, minor)
        self._diagonal = self._places[-order:]

    def _assemble(self, values: Vector) -> Vector:
        entries = scatter(self._places, values, self._pattern.size)
        halved = entries.copy()
        halved[self._diagonal] *= 0.5
        self._halves = self._pattern.compressed(halved), self._pattern.compressed(halved, transposed=True)
        return entries

    def product(self, x: Vector) -> Vector:
        b: Vector = self._halves[0] @ x + self._halves[1] @ x
        return b


class StaticLDL(_SparseLDL):
    """qdldl, which never pivots: it factorizes a slightly regularized matrix in a fixed order."""

    _PRIMAL_REGULARIZATION = 1e-8
    regularization = 1e-9

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.order, structure.rows, structure.columns)
        self._primal = structure.primal
        self._solver: Any = None
        rows, columns = self._pattern.rows, self._pattern.columns
        self._couplings = ((rows != columns) & (rows < structure.primal)).nonzero()[0]
        self._coupled = rows[self._couplings], columns[self._couplings]
        self._dominance_failures = 0
        #: The operations that one factorization takes, and the entries of its factor.
        self.work = self.fill = 0.0

    def factor(self, values: Vector) -> int | None:
        entries = self._assemble(values)
        diagonal = entries[self._diagonal]
        leading, trailing = diagonal[: self._primal], diagonal[self._primal :]
        leading[leading == 0] = self._PRIMAL_REGULARIZATION
        np.minimum(trailing, -self.regularization, out=trailing)
        entries[self._diagonal] = diagonal
        upper = self._pattern.compressed(entries, transposed=True)
        if self._solver is None:
            pivots = self._analyse(upper)
        else:
            self._solver.update(upper, upper=True)
            if self._is_quasidefinite(entries, leading):
                return len(trailing)
            pivots = self._solver.factors()[1]
        # qdldl stops at a zero pivot without a word.
        if not (pivots.all() and is_finite(pivots)):
            return None
        return int(np.count_nonzero(pivots < 0))

    def _is_quasidefinite(self, entries: Vector, leading: Vector) -> bool:
        """Diagonal dominance proves the inertia, and costs less than qdldl's copy of its whole factor."""
        if self._dominance_failures > 2:
            return False
        sizes = abs(entries[self._couplings])
        radii = scatter(self._coupled[0], sizes, self._primal) + scatter(
            self._coupled[1], sizes, self._primal
        )
        is_dominant = bool((leading >= (1 - 1e-14) * radii).all())
        self._dominance_failures = 0 if is_dominant else self._dominance_failures + 1
        return is_dominant

    def _analyse(self, upper: Any) -> Vector:
        """Order and factorize the first matrix, and return its pivots."""
        matrix = scipy.sparse.csc_matrix(upper)
        try:
            self._solver = qdldl.Solver(matrix, upper=True)
        except (RuntimeError, ValueError):
            # The constructor refuses a zero pivot, so it is shown an identity matrix first.
            matrix.data = np.zeros(self._pattern.size)
            matrix.data[self._diagonal] = 1.0
            self._solver = qdldl.Solver(matrix, upper=True)
            self._solver.update(upper, upper=True)
        lower, pivots, _ = self._solver.factors()
        counts = np.diff(lower.indptr).astype(float)
        self.work, self.fill = float(counts @ counts), float(counts.sum())
        return np.asarray(pivots)

    def solve(self, b: Vector) -> Vector:
        x: Vector = self._solver.solve(b)
        return x


class PivotingLDL(_SparseLDL):
    """feral, a supernodal factorization with threshold pivoting."""

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure.order, structure.columns, structure.rows)
        starts, rows = (v.astype(np.int64) for v in (self._pattern.row_starts, self._pattern.columns))
        self._matrix = feral.CscMatrix(structure.order, starts, rows, np.ones(len(rows)))
        self._solver = feral.Solver(parallel=False)

    def factor(self, values: Vector) -> int | None:
        self._matrix.set_values(self._assemble(values))
        try:
            _, inertia = self._solver.factor(self._matrix)
        except feral.FeralError:
            return None
        return None if inertia is None or inertia.n_zero else int(inertia.n_neg)

    def solve(self, b: Vector) -> Vector:
        x: Vector = self._solver.solve(b)
        return x


class FallbackLDL(LDL):
    """qdldl while it is fast and accurate, and feral where its fill is heavy or its solution is poor."""

    # Supernodes pay once the factor's columns are long and the work is worth a second analysis.
    _HEAVY_COLUMN = 150.0
    _HEAVY_WORK = 2e7
    _MAX_FAILURES_IN_A_ROW = 3

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._static: StaticLDL | None = StaticLDL(structure)
        self._pivoting: PivotingLDL | None = None
        self._active: LDL = self._static
        self._failures = 0
        self._must_pivot = False

    def factor(self, values: Vector) -> int | None:
        static = self._static
        if static is not None and not self._must_pivot:
            if self._active is static:
                self._failures = 0
            self._active = static
            negatives = static.factor(values)
            if static.work > max(self._HEAVY_WORK, self._HEAVY_COLUMN * static.fill):
                self._static = None
            if negatives is not None:
                return negatives
        self._must_pivot = False
        self._active = self._pivoting = self._pivoting or PivotingLDL(self._structure)
        return self._active.factor(values)

    def regularized(self) -> LDL | None:
        return self._static if self._active is self._static else None

    def improve(self) -> bool:
        if self._active is self._pivoting:
            return False
        self._must_pivot = True
        self._failures += 1
        if self._failures >= self._MAX_FAILURES_IN_A_ROW:
            self._static = None
        return True

    def solve(self, b: Vector) -> Vector:
        return self._active.solve(b)

    def product(self, x: Vector) -> Vector:
        return self._active.product(x)
