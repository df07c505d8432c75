"""Where a sparse KKT matrix's entries are stored, and all else that depends on their positions alone."""

import functools
from typing import Any

import numpy as np
import qdldl

from nlpkit.linalg.kernels import IS_COMPILED, SparseFactors, lazy
from nlpkit.linalg.ldl import Structure
from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Indices, Mask

# A controller or a multistart solves one structure again and again, with other parameters or starts, and the
# analysis is a fifth of a short solve. So that of the last few structures is kept, if they are this small.
_KEPT_STRUCTURES, _MAX_KEPT_ENTRIES = 4, 2000


class Triangle:
    """The lower triangle of a `Structure`, compressed by rows or by columns. It never changes."""

    def __init__(self, structure: Structure, by_rows: bool, is_shared: bool = False) -> None:
        order, self.primal, rows, columns = structure
        #: Whether several solves may use it, and so should start from its `analysis`.
        self.is_shared = is_shared
        major, minor = (rows, columns) if by_rows else (columns, rows)
        #: `places` says where in the pattern each entry of the structure goes.
        self.pattern, self.places = Pattern.from_entries((order, order), major, minor)
        self.diagonal = self.places[-order:]
        self.is_leading: Mask = np.arange(order) < self.primal

    @lazy
    def couplings(self) -> tuple[Indices, Indices, Indices]:
        """The place, row and column of each entry in the leading block that is off the diagonal."""
        return self._entries((self.pattern.rows != self.pattern.columns) & (self.pattern.rows < self.primal))

    @lazy
    def jacobian(self) -> tuple[Indices, Indices, Indices]:
        """The place, row and column of each entry that joins the two blocks."""
        return self._entries((self.pattern.rows >= self.primal) & (self.pattern.columns < self.primal))

    def _entries(self, which: Mask) -> tuple[Indices, Indices, Indices]:
        places = which.nonzero()[0]
        return places, self.pattern.rows[places], self.pattern.columns[places]

    def identity(self) -> Any:
        """The identity matrix on this pattern, as qdldl reads it."""
        entries = np.zeros(self.pattern.size)
        entries[self.diagonal] = 1.0
        return self.pattern.compressed(entries, transposed=True)

    @lazy
    def analysis(self) -> SparseFactors:
        """Factors to take copies of."""
        solver = qdldl.Solver(upper := self.identity(), upper=True)
        return SparseFactors(solver, upper)


def triangle_by_rows(structure: Structure) -> Triangle:
    """The triangle for qdldl. Only the compiled factors can share an analysis."""
    order, primal, rows, columns = structure
    if not IS_COMPILED or len(rows) > _MAX_KEPT_ENTRIES:
        return Triangle(structure, by_rows=True)
    return _kept(order, primal, np.asarray(rows, np.intp).tobytes(), np.asarray(columns, np.intp).tobytes())


@functools.lru_cache(maxsize=_KEPT_STRUCTURES)
def _kept(order: int, primal: int, rows: bytes, columns: bytes) -> Triangle:
    structure = Structure(order, primal, np.frombuffer(rows, np.intp), np.frombuffer(columns, np.intp))
    return Triangle(structure, by_rows=True, is_shared=True)
