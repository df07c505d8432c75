"""Intel MKL's PARDISO, the fastest factorization here for heavy fill. It comes with the extra `pardiso`."""

import weakref
from typing import Any

import numpy as np
import pypardiso
from pypardiso.pardiso_wrapper import PyPardisoError

from nlpkit.linalg.ldl import Structure
from nlpkit.linalg.sparse_ldl import SparseLDL, StaticLDL
from nlpkit.linalg.triangle import Triangle
from nlpkit.linalg.vectors import Vector, is_finite

# The numbers below are those of MKL's manual, whose `iparm` counts from 1.
_SYMMETRIC_INDEFINITE = -2
_ANALYSE, _FACTORIZE, _SOLVE = 11, 22, 33
_NEGATIVE_PIVOTS, _PERTURBED_PIVOTS = 23, 14
_SETTINGS = {
    1: 1,  # Use these settings, and not the defaults.
    2: 2,  # Order by nested dissection.
    10: 40,  # Perturb only pivots below 1e-40 of the largest entry, since barrier terms make that huge.
    11: 1,  # Scale the matrix.
    13: 1,  # Order large entries next to the diagonal, so that they can be pivots.
    21: 1,  # Pivot within each supernode, as Bunch and Kaufman do.
}


class PardisoLDL(SparseLDL):
    """A supernodal factorization of the regularized matrix."""

    regularization = StaticLDL.regularization

    def __init__(self, structure: Structure) -> None:
        super().__init__(Triangle(structure, by_rows=False))
        self._solver = pypardiso.PyPardisoSolver(mtype=_SYMMETRIC_INDEFINITE)
        for number, value in _SETTINGS.items():
            self._solver.set_iparm(number, value)
        self._upper: Any = None
        self._zeros = np.zeros(structure.order)
        weakref.finalize(self, self._solver.free_memory, everything=True)

    def factor(self, values: Vector) -> int | None:
        if not is_finite(values):
            return None
        is_first, self._upper = self._upper is None, self.pattern.compressed(self._assemble(values))
        try:
            if is_first:
                self._call(_ANALYSE, self._zeros)
            self._call(_FACTORIZE, self._zeros)
        except PyPardisoError:
            return None
        if self._solver.get_iparm(_PERTURBED_PIVOTS):
            return None
        return int(self._solver.get_iparm(_NEGATIVE_PIVOTS))

    def solve(self, b: Vector) -> Vector:
        return self._call(_SOLVE, np.ascontiguousarray(b))

    def _call(self, phase: int, b: Vector) -> Vector:
        # The library's public methods repeat the analysis, which costs as much as a factorization.
        self._solver.set_phase(phase)
        x: Vector = self._solver._call_pardiso(self._upper, b)
        return x
