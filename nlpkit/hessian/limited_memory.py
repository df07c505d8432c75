"""The limited-memory BFGS approximation."""

import math
from collections import deque
from typing import Any

import numpy as np

from nlpkit.core.strategy import option
from nlpkit.hessian.quasi_newton import QuasiNewton, damp
from nlpkit.linalg.matrix import Pattern, Symmetric
from nlpkit.linalg.vectors import Vector, dot

# A curvature `s'B s` below this fraction of the diagonal's is rounding error, so that step is left out.
_LEAST_CURVATURE = 1e-12


class LimitedMemory(QuasiNewton, name="limited_memory"):
    """Applies the damped BFGS updates of the last few steps to a multiple of the identity (L-BFGS). The
    result is a diagonal plus a low-rank term, so large problems stay sparse.
    """

    memory: int = option(
        10,
        "The approximation is built from this many of the latest steps (m in section 7.2 of Nocedal and "
        "Wright).",
        ge=1,
        le=1000,
    )
    damping: float = option(
        0.2,
        "An update keeps at least this fraction of the approximation's curvature along the step, so that it "
        "stays positive definite (the 0.2 in (18.15) of Nocedal and Wright).",
        gt=0,
        lt=1,
    )

    def reset(self, n: int) -> None:
        self._pattern = Pattern((n, n), np.arange(n), np.arange(n))
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=self.memory)
        self._diagonal = 1.0
        self._matrix = self._unrolled()

    def rescale(self, factor: float) -> None:
        self._diagonal *= factor
        for _, change in self._pairs:
            change *= factor
        self._matrix = self._unrolled()

    def update(self, step: Vector, change: Vector) -> None:
        change = damp(step, change, self._matrix.dot(step), self.damping)
        curvature = dot(step, change)
        if curvature > 0:
            self._pairs.append((step, change))
            self._diagonal = curvature / dot(step, step)
            self._matrix = self._unrolled()

    def _state(self) -> Any:
        return list(self._pairs) or None

    def _restore(self, state: Any, growth: Vector) -> None:
        for step, change in state:
            self.update(step / growth, change * growth)

    def matrix(self) -> Symmetric:
        return self._matrix

    def _unrolled(self) -> Symmetric:
        """`B` as its diagonal plus two outer products for each step (Nocedal and Wright, Procedure 7.6)."""
        n = self._pattern.size
        vectors, signs = np.empty((2 * len(self._pairs), n)), np.tile([1.0, -1.0], len(self._pairs))
        rank = 0
        for step, change in self._pairs:
            predicted = self._diagonal * step + (signs[:rank] * (vectors[:rank] @ step)) @ vectors[:rank]
            lost = dot(step, predicted)
            if lost > _LEAST_CURVATURE * self._diagonal * dot(step, step):
                vectors[rank] = change / math.sqrt(dot(step, change))
                vectors[rank + 1] = predicted / math.sqrt(lost)
                rank += 2
        low_rank = (vectors[:rank].T, signs[:rank]) if rank else None
        return Symmetric(self._pattern, np.full(n, self._diagonal), low_rank)
