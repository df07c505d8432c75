"""LDL' factorizations of symmetric indefinite matrices that keep one pattern."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Final, NamedTuple

import scipy  # It loads scipy.linalg on first use.

from nlpkit.linalg.vectors import Indices, Vector, bincount, count_true

# LAPACK uses its fast, blocked algorithm only if its workspace holds this many columns.
_BLOCK_SIZE = 32
# Up to this order, a loop counts the negative pivots faster than operations on arrays do.
_LOOP_ORDER = 24


class Structure(NamedTuple):
    """The `rows` and `columns` of the entries in a KKT matrix's lower triangle.

    Repeated positions add up, and the last `order` positions are the diagonal.
    """

    order: int
    #: The size of the leading block. The trailing block is diagonal and not positive.
    primal: int
    rows: Indices
    columns: Indices


class LDL(ABC):
    """A factorization of symmetric indefinite matrices that all have one `Structure`.

    It holds the factors of the matrix that `factor` was last given.
    """

    #: What `factor` returns for a regular matrix if the method cannot count negative eigenvalues.
    UNKNOWN_INERTIA: Final = -1

    #: The least size that the factors give to the trailing diagonal, whatever the matrix has there.
    regularization = 0.0
    #: Whether the regularization is so large that a solution is also tested on the trailing rows alone.
    is_coarse = False
    #: The `KKTSystem` sets these: the values whose factors it holds, and how to make another like it.
    _loaded: Vector | None = None
    _remake: "Callable[[], LDL]"

    def __deepcopy__(self, memo: object) -> "LDL":
        """A new factorization of the same structure, since a library's factors cannot be copied."""
        other = self._remake()
        other._remake = self._remake
        return other

    @abstractmethod
    def factor(self, values: Vector) -> int | None:
        """Factorize, and return the number of negative eigenvalues, or None if the matrix is singular."""

    @abstractmethod
    def solve(self, b: Vector) -> Vector:
        """An approximate solution, for iterative refinement to improve."""

    @abstractmethod
    def product(self, x: Vector) -> Vector:
        """The product with the matrix itself."""

    def _accurate_solution(self, b: Vector, tolerance: float) -> Vector | None:
        """A shortcut past iterative refinement: the solution, if its residual is within the tolerance."""
        return None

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
        self._work = _BLOCK_SIZE * structure.order
        lapack, blas = scipy.linalg.lapack, scipy.linalg.blas
        self._dsytrf, self._dsytrs = lapack.dsytrf, lapack.dsytrs
        self._dsymv, self._daxpy, self._ddot = blas.dsymv, blas.daxpy, blas.ddot

    def factor(self, values: Vector) -> int | None:
        order = self._order
        self._matrix = bincount(self._cells, values, order * order).reshape(order, order).T
        self._factors, self._pivots, info = self._dsytrf(self._matrix, 1, self._work)
        if info:
            return None
        # Both rows of a 2-by-2 pivot are marked, and it has one eigenvalue of each sign.
        if order > _LOOP_ORDER:
            is_paired = self._pivots < 0
            is_negative = (self._factors.diagonal() < 0.0) > is_paired
            return count_true(is_paired) // 2 + count_true(is_negative)
        halves = 0
        for pivot, entry in zip(self._pivots.tolist(), self._factors.diagonal().tolist()):  # noqa: B905
            if pivot < 0:
                halves += 1
            elif entry < 0:
                halves += 2
        return halves // 2

    def solve(self, b: Vector) -> Vector:
        x: Vector = self._dsytrs(self._factors, self._pivots, b, 1)[0]
        return x

    def product(self, x: Vector) -> Vector:
        # The last argument is lower=1, which is slower to pass by name.
        b: Vector = self._dsymv(1.0, self._matrix, x, 0.0, None, 0, 1, 0, 1, 1)
        return b

    def _accurate_solution(self, b: Vector, tolerance: float) -> Vector | None:
        # Nearly every solve ends here, so it is written out in BLAS's calls, which are cheaper than NumPy's.
        x: Vector = self._dsytrs(self._factors, self._pivots, b, 1)[0]
        miss = self._dsymv(1.0, self._matrix, x, 0.0, None, 0, 1, 0, 1, 1)
        miss, dot = self._daxpy(b, miss, self._order, -1.0), self._ddot
        return x if math.sqrt(dot(miss, miss)) <= tolerance * math.sqrt(dot(b, b)) else None
