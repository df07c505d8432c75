"""LDL' factorizations of symmetric indefinite matrices that keep one pattern."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Final, NamedTuple

from nlpkit.linalg.vectors import Indices, Vector, dense_factors, dense_product, dense_solution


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
    """Bunch and Kaufman's factorization, by a kernel or by LAPACK."""

    def __init__(self, structure: Structure) -> None:
        self._order = structure.order
        self._cells = structure.columns * structure.order + structure.rows

    def factor(self, values: Vector) -> int | None:
        self._matrix, self._factors, self._pivots, negatives = dense_factors(self._cells, values, self._order)
        return negatives

    def solve(self, b: Vector) -> Vector:
        x = dense_solution(self._matrix, self._factors, self._pivots, b, None)
        assert x is not None
        return x

    def product(self, x: Vector) -> Vector:
        return dense_product(self._matrix, x)

    def _accurate_solution(self, b: Vector, tolerance: float) -> Vector | None:
        return dense_solution(self._matrix, self._factors, self._pivots, b, tolerance)
