"""Sparse LDL' factorizations, and the choice among them."""

from typing import Any, ClassVar

import feral
import numpy as np
import qdldl
import scipy.sparse

from nlpkit.linalg.ldl import LDL, Structure
from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Indices, Vector, is_finite, scatter


class _SparseLDL(LDL):
    """Stores one triangle, compressed, in the orientation that its library reads."""

    _PRIMAL_REGULARIZATION = 1e-8

    def __init__(self, structure: Structure, major: Indices, minor: Indices) -> None:
        order, self._primal = structure.order, structure.primal
        self._pattern, self._places = Pattern.from_entries((order, order), major, minor)
        self._diagonal = self._places[-order:]

    def _assemble(self, values: Vector) -> Vector:
        entries = scatter(self._places, values, self._pattern.size)
        self._halves = self._pattern.compressed(entries), self._pattern.compressed(entries, transposed=True)
        diagonal = entries[self._diagonal]
        #: What the two triangles count too much: the diagonal once more, and the regularization twice.
        self._excess = -diagonal
        if self.regularization:
            leading, trailing = diagonal[: self._primal], diagonal[self._primal :]
            leading[leading == 0] = self._PRIMAL_REGULARIZATION
            np.minimum(trailing, -self.regularization, out=trailing)
            entries[self._diagonal] = diagonal
        self._excess += 2 * diagonal
        return entries

    def product(self, x: Vector) -> Vector:
        b: Vector = self._halves[0] @ x
        b += self._halves[1] @ x
        b -= self._excess * x
        return b


class StaticLDL(_SparseLDL):
    """qdldl, which never pivots: it factorizes a slightly regularized matrix in a fixed order."""

    regularization = 1e-9
    # Supernodes pay once the factor's columns are long and the work is worth a second analysis.
    _HEAVY_COLUMN = 150.0
    _HEAVY_WORK = 2e7

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure, structure.rows, structure.columns)
        self._solver: Any = None
        rows, columns = self._pattern.rows, self._pattern.columns
        self._couplings = ((rows != columns) & (rows < structure.primal)).nonzero()[0]
        self._coupled = rows[self._couplings], columns[self._couplings]
        self._dominance_failures = 0
        #: Whether a supernodal factorization would be faster. It is known after the first factorization.
        self.is_heavy = False

    def factor(self, values: Vector) -> int | None:
        if not is_finite(values):
            return None
        entries = self._assemble(values)
        upper = self._pattern.compressed(entries, transposed=True)
        if self._solver is None:
            pivots = self._analyse(upper)
        else:
            self._solver.update(upper, upper=True)
            if self._is_quasidefinite(entries):
                return len(self._diagonal) - self._primal
            pivots = self._solver.factors()[1]
        # qdldl stops at a zero pivot without a word.
        if not (pivots.all() and is_finite(pivots)):
            return None
        return int(np.count_nonzero(pivots < 0))

    def _is_quasidefinite(self, entries: Vector) -> bool:
        """Diagonal dominance proves the inertia, and costs less than qdldl's copy of its whole factor."""
        if self._dominance_failures > 2:
            return False
        sizes = abs(entries[self._couplings])
        radii = sum(scatter(side, sizes, self._primal) for side in self._coupled)
        leading = entries[self._diagonal[: self._primal]]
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
        work, fill = float(counts @ counts), float(counts.sum())
        self.is_heavy = work > max(self._HEAVY_WORK, self._HEAVY_COLUMN * fill)
        return np.asarray(pivots)

    def solve(self, b: Vector) -> Vector:
        x: Vector = self._solver.solve(b)
        return x


class PivotingLDL(_SparseLDL):
    """feral, a supernodal factorization with threshold pivoting."""

    _OPTIONS: ClassVar[dict[str, Any]] = {}

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure, structure.columns, structure.rows)
        starts, rows = (v.astype(np.int64) for v in (self._pattern.row_starts, self._pattern.columns))
        self._matrix = feral.CscMatrix(structure.order, starts, rows, np.ones(len(rows)))
        self._solver = feral.Solver(parallel=False, **self._OPTIONS)

    def factor(self, values: Vector) -> int | None:
        if not is_finite(values):
            return None
        self._matrix.set_values(self._assemble(values))
        try:
            _, inertia = self._solver.factor(self._matrix)
        except feral.FeralError:
            return None
        return None if inertia is None or inertia.n_zero else int(inertia.n_neg)

    def solve(self, b: Vector) -> Vector:
        x: Vector = self._solver.solve(b)
        return x


class SupernodalLDL(PivotingLDL):
    """feral on the regularized matrix, where it need not delay pivots and so adds no fill."""

    regularization = StaticLDL.regularization
    _OPTIONS: ClassVar[dict[str, Any]] = {"static_pivoting": True}


class FallbackLDL(LDL):
    """qdldl while it is fast and accurate, and feral where its fill is heavy or its solution is poor."""

    _MAX_FAILURES_IN_A_ROW = 3

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._static: LDL | None = StaticLDL(structure)
        self._pivoting: PivotingLDL | None = None
        self._active: LDL = self._static
        self._failures = 0
        self._must_pivot = False

    def factor(self, values: Vector) -> int | None:
        static = self._static
        if static is not None and not self._must_pivot:
            if self._active is not self._pivoting:
                self._failures = 0
            self._active = static
            negatives = static.factor(values)
            if isinstance(static, StaticLDL) and static.is_heavy:
                self._static = SupernodalLDL(self._structure)
            if negatives is not None:
                return negatives
        self._must_pivot = False
        self._active = self._pivoting = self._pivoting or PivotingLDL(self._structure)
        return self._active.factor(values)

    def regularized(self) -> LDL | None:
        return self._active.regularized()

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
