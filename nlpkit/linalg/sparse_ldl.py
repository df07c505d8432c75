"""Sparse LDL' factorizations."""

from typing import Any, ClassVar

import numpy as np
import qdldl
import scipy  # It loads scipy.sparse on first use.

from nlpkit.linalg.fill import can_be_heavy, is_heavy
from nlpkit.linalg.formulas import fused
from nlpkit.linalg.ldl import LDL, Structure
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.triangle import Triangle, triangle_by_rows
from nlpkit.linalg.vectors import (
    Mask,
    SparseFactors,
    Vector,
    all_true,
    count_true,
    is_finite,
    scatter,
)

try:
    import feral
except ImportError:  # Some platforms have no wheel of it.
    feral = None

# Without pivoting, a zero on the leading diagonal is replaced by `_LIGHT_PRIMAL`, and each entry of the
# trailing diagonal is at most `-_LIGHT_DUAL`. Iterative refinement soon removes so small a change.
_LIGHT_PRIMAL, _LIGHT_DUAL = 1e-8, 1e-9
# Eliminating a row first adds `J_ij^2 / dual` to the leading diagonal, which can round away what that held
# and leave a zero pivot. The coarse regularization multiplies `dual` by `_COARSE_FACTOR`, and raises the
# leading diagonal to `_COARSE_SHARE` times that sum, a few roundings of it. It needs more refinement.
_COARSE_FACTOR, _COARSE_SHARE = 100.0, 2e-15
# A row that is dominant but for this relative rounding, as a Laplacian's is, counts as dominant.
_DOMINANCE_ROUNDING = 1e-14
# The test of dominance is given up once it has failed this many times in a row.
_MAX_DOMINANCE_FAILURES = 3


def has_feral() -> bool:
    """Whether feral is installed."""
    return feral is not None


@fused
def _regularized(diagonal: Vector, is_leading: Mask, dual: float) -> Vector:
    return np.where(is_leading, np.where(diagonal == 0, _LIGHT_PRIMAL, diagonal), np.minimum(diagonal, -dual))


class SparseLDL(LDL):
    """Stores one triangle, compressed, in the orientation that its library reads."""

    def __init__(self, triangle: Triangle) -> None:
        self._triangle, self.pattern, self._primal = triangle, triangle.pattern, triangle.primal
        self._places, self._diagonal = triangle.places, triangle.diagonal

    def _assemble(self, values: Vector) -> Vector:
        entries = scatter(self._places, values, self.pattern.size)
        #: The matrix itself. Either triangle gives the same products.
        self._exact = Symmetric(self.pattern, entries)
        if self.regularization:
            entries, diagonal = entries.copy(), entries[self._diagonal]
            self._regularize(diagonal, entries)
            entries[self._diagonal] = diagonal
        return entries

    def _regularize(self, diagonal: Vector, entries: Vector) -> None:
        diagonal[:] = _regularized(diagonal, self._triangle.is_leading, self.regularization)

    def is_light(self) -> bool:
        """Whether a factorization has shown that supernodes do not pay."""
        return False

    def product(self, x: Vector) -> Vector:
        return self._exact.dot(x)


class StaticLDL(SparseLDL):
    """qdldl, which never pivots: it factorizes a slightly regularized matrix in a fixed order.

    The regularization is light or coarse. Where one fails the other is tried, and kept if it works.
    """

    regularization = _LIGHT_DUAL

    def __init__(self, structure: Structure) -> None:
        super().__init__(triangle_by_rows(structure))
        #: qdldl's solver and the first matrix, until the kernel takes the place of both.
        self._solver: Any = None
        self._upper: Any = None
        self._dominance_failures = 0
        #: The values that were factorized last, and those for which the regularization was last switched.
        self._values: Vector | None = None
        self._switched_for: Vector | None = None
        #: Whether a supernodal factorization would be faster. It is known after the first factorization.
        self.is_heavy = False

    def factor(self, values: Vector) -> int | None:
        if not is_finite(values):
            return None
        self._values = values
        while (negatives := self._factor(values)) is None and self.improve():
            pass
        return negatives

    def improve(self) -> bool:
        if self._primal == len(self._diagonal):
            return False  # With no trailing block, nothing grows that a regularization could hold down.
        is_untried, self._switched_for = self._switched_for is not self._values, self._values
        # If both have failed, this goes back to the one that worked for earlier matrices.
        self.is_coarse = not self.is_coarse
        self.regularization *= _COARSE_FACTOR if self.is_coarse else 1 / _COARSE_FACTOR
        return is_untried

    def _regularize(self, diagonal: Vector, entries: Vector) -> None:
        super()._regularize(diagonal, entries)
        if self.is_coarse:
            places, rows, columns = self._triangle.jacobian
            floors = -_COARSE_SHARE * scatter(columns, entries[places] ** 2 / diagonal[rows], self._primal)
            leading = diagonal[: self._primal]
            np.copyto(leading, floors, where=abs(leading) < floors)

    def _factor(self, values: Vector) -> int | None:
        entries, duals = self._assemble(values), len(self._diagonal) - self._primal
        is_first = self._solver is None
        if is_first and self._triangle.is_shared:
            self._solver = self._triangle.analysis.copy()  # So few entries cannot fill in heavily.
            self._solver.update(entries)
            pivots = self._solver.pivots()
        elif is_first:
            self._upper = self.pattern.compressed(entries, transposed=True)
            is_regular = self._analyse(self._upper)
            may_be_heavy = can_be_heavy(len(self._diagonal))
            if is_regular and not may_be_heavy and self._is_dominant(entries, 1 + _DOMINANCE_ROUNDING):
                return duals
            lower, pivots, _ = self._solver.factors()
            self.is_heavy = may_be_heavy and is_heavy(np.diff(lower.indptr))
        else:
            if self._upper is not None:  # A matrix that is factorized only once is spared this.
                self._solver, self._upper = SparseFactors(self._solver, self._upper), None
            self._solver.update(entries)
            if self._is_quasidefinite(entries):
                return duals
            pivots = self._solver.pivots()
        # qdldl stops at a zero pivot, and reports no error.
        if not (all_true(pivots != 0.0) and is_finite(pivots)):
            return None
        # The trailing block is negative definite, so only rounding can leave fewer negative pivots.
        negatives = count_true(pivots < 0.0)
        return negatives if negatives >= duals else None

    def _is_quasidefinite(self, entries: Vector) -> bool:
        """Diagonal dominance proves the inertia, and costs less than qdldl's copy of its whole factor."""
        if self._dominance_failures >= _MAX_DOMINANCE_FAILURES:
            return False
        is_dominant = self._is_dominant(entries, 1 - _DOMINANCE_ROUNDING)
        self._dominance_failures = 0 if is_dominant else self._dominance_failures + 1
        return is_dominant

    def _is_dominant(self, entries: Vector, factor: float) -> bool:
        """Whether each diagonal entry of the leading block is this multiple of the rest of its row."""
        places, rows, columns = self._triangle.couplings
        sizes = abs(entries[places])
        radii = scatter(rows, sizes, self._primal) + scatter(columns, sizes, self._primal)
        return all_true(entries[self._diagonal[: self._primal]] >= factor * radii)

    def _analyse(self, upper: Any) -> bool:
        """Order and factorize the first matrix, and say whether it had no zero pivot."""
        try:
            self._solver = qdldl.Solver(upper, upper=True)
        except (RuntimeError, ValueError):
            # The constructor refuses a zero pivot, so it is shown an identity matrix first.
            self._solver = qdldl.Solver(self._triangle.identity(), upper=True)
            self._solver.update(upper, upper=True)
            return False
        return True

    def solve(self, b: Vector) -> Vector:
        x: Vector = self._solver.solve(b)
        return x


class PivotingLDL(SparseLDL):
    """feral, a supernodal factorization with threshold pivoting."""

    _OPTIONS: ClassVar[dict[str, Any]] = {}

    def __init__(self, structure: Structure) -> None:
        super().__init__(Triangle(structure, by_rows=False))
        starts, rows = (v.astype(np.int64) for v in (self.pattern.row_starts, self.pattern.columns))
        self._matrix = feral.CscMatrix(structure.order, starts, rows, np.ones(len(rows)))
        # Its threads gain little on the matrices of meshes, and a study runs one solve on each core.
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

    regularization = _LIGHT_DUAL
    _OPTIONS: ClassVar[dict[str, Any]] = {"static_pivoting": True}

    def is_light(self) -> bool:
        analysis = self._solver.symbolic()
        return analysis is not None and not is_heavy(analysis.col_counts)


class PivotingLU(SparseLDL):
    """SciPy's SuperLU, which stands in for feral. An LU factorization shows no inertia, so that is read from
    the regularized matrix, by qdldl.
    """

    def __init__(self, structure: Structure) -> None:
        super().__init__(triangle_by_rows(structure))
        self._counter = StaticLDL(structure)

    def factor(self, values: Vector) -> int | None:
        from scipy.sparse.linalg import splu  # The import is slow, and most platforms never need it.

        if not is_finite(values):
            return None
        lower = self.pattern.compressed(self._assemble(values))
        matrix = scipy.sparse.csc_matrix(lower + lower.T - scipy.sparse.diags_array(lower.diagonal()))
        try:
            self._factors = splu(matrix)
        except RuntimeError:
            return None
        return self._counter.factor(values)

    def solve(self, b: Vector) -> Vector:
        x: Vector = self._factors.solve(b)
        return x


def pivoting_factorization(structure: Structure) -> LDL:
    """The best sparse factorization with pivoting that is installed."""
    return PivotingLDL(structure) if has_feral() else PivotingLU(structure)
