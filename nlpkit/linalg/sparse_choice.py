"""The choice among the sparse factorizations, which is revised as their matrices change."""

from collections.abc import Callable

from nlpkit.linalg.fill import looks_heavy
from nlpkit.linalg.ldl import LDL, DenseLDL, Structure
from nlpkit.linalg.sparse_ldl import SparseLDL, StaticLDL, SupernodalLDL, has_feral, pivoting_factorization
from nlpkit.linalg.vectors import Vector

# After this many matrices in a row have needed pivoting, the next ones get it without a try.
_MAX_FAILURES_IN_A_ROW = 3
#: By default, a matrix of up to this order is factorized as a dense one.
MAX_DENSE_ORDER = 90
# If the entries of the lower triangle are this fraction of `order^2`, the factor is nearly full anyway.
_DENSE_SHARE = 0.15


def is_dense(structure: Structure, max_order: int = MAX_DENSE_ORDER) -> bool:
    """Whether a matrix is so small or so full that a dense factorization is the fastest."""
    return structure.order <= max_order or len(structure.rows) >= _DENSE_SHARE * structure.order**2


def any_factorization(structure: Structure) -> LDL:
    """A factorization for work that is no strategy's, and so has no `linear_solver` slot to ask."""
    return DenseLDL(structure) if is_dense(structure) else FallbackLDL(structure)


class FallbackLDL(LDL):
    """qdldl while it is fast and accurate, and feral where its fill is heavy or its solution is poor."""

    def __init__(
        self, structure: Structure, supernodal: Callable[[Structure], SparseLDL] | None = None
    ) -> None:
        """`supernodal` makes the factorization for heavy fill, in place of feral's."""
        self._structure = structure
        self._supernodal = supernodal or (SupernodalLDL if has_feral() else None)
        self._simplicial = StaticLDL(structure)
        #: The factorization without pivoting that the next matrix gets.
        self._static: SparseLDL = self._simplicial
        if self._supernodal and looks_heavy(self._simplicial.pattern):
            self._static = self._supernodal(structure)
        self._is_chosen = False
        self._pivoting: LDL | None = None
        self._active: LDL = self._static
        #: How many tries without pivoting have failed in a row, and how many matrices now go without one.
        self._failures = self._skips = 0

    def factor(self, values: Vector) -> int | None:
        if self._skips:
            self._skips -= 1
        else:
            if self._active is not self._pivoting:
                self._failures = 0
            self._active = self._static
            negatives = self._active.factor(values)
            if not self._is_chosen:
                self._choose()
            if negatives is not None:
                self.is_coarse = self._active.is_coarse
                return negatives
            self._count_failure()
        self.is_coarse = False
        self._active = self._pivoting = self._pivoting or pivoting_factorization(self._structure)
        return self._active.factor(values)

    def _choose(self) -> None:
        """Correct the forecast of the fill, now that a factorization has measured it."""
        self._is_chosen = True
        if self._static is not self._simplicial:
            self._static = self._simplicial if self._static.is_light() else self._static
        elif self._supernodal and self._simplicial.is_heavy:
            self._static = self._supernodal(self._structure)
            del self._simplicial  # Its factor is large.

    def _count_failure(self) -> None:
        """Each further failure doubles the wait, so that a hard stretch of a solve costs few wasted tries."""
        self._failures += 1
        if self._failures >= _MAX_FAILURES_IN_A_ROW:
            self._skips = 2**self._failures

    def regularized(self) -> LDL | None:
        return self._active.regularized()

    def improve(self) -> bool:
        if self._active is self._pivoting:
            return False
        if not self._active.improve():
            self._count_failure()
            self._skips += 1
        return True

    def solve(self, b: Vector) -> Vector:
        return self._active.solve(b)

    def product(self, x: Vector) -> Vector:
        return self._active.product(x)
