"""Inexact solves with a KKT matrix, from products with its Hessian."""

import math
from collections.abc import Callable

import numpy as np

from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.matrix import Gram, Symmetric
from nlpkit.linalg.preconditioning import Solve
from nlpkit.linalg.vectors import Vector, advanced, dot, is_zero
from nlpkit.support.lazy import lazy

# The Hessian's part of the first residual's square counts as at least this share of it, well above rounding.
_LEAST_SHARE = 1e-8


class KrylovFactors(KKTFactors):
    """Stands in for the factors of `[[W, J'], [J, -delta I]]`, where `W = hessian + gram`.

    Each solve runs conjugate gradients on `W + J'J / delta`, or on the null space of `J` if `delta` is 0
    (Dollar, Gould, Schilders and Wathen, "Implicit-factorization preconditioning and iterative solvers for
    regularized saddle-point systems"). The preconditioner has the same second block row, so that row is
    always met exactly. `is_convex` is withdrawn once a direction has shown negative curvature.

    `earlier` are the factors of a matrix that differs from this one only in `gram`.
    """

    def __init__(
        self,
        hessian: Symmetric,
        gram: Gram,
        delta: float,
        preconditioner: Callable[[], tuple[Solve, bool]],
        tolerance: float,
        max_iterations: int,
        earlier: "KrylovFactors | None" = None,
    ) -> None:
        self._hessian, self._gram, self.delta, self._make = hessian, gram, delta, preconditioner
        self._tolerance, self._max_iterations = tolerance, max_iterations
        self._has_gram = gram.rows is not None or not is_zero(gram.diagonal)
        #: A direction that has shown negative curvature, and that curvature without the part from `gram`.
        self._downhill: tuple[Vector, float] | None = earlier._downhill if earlier else None
        self.knows_inertia = True
        if self._downhill is not None and gram.norm(self._downhill[0]) ** 2 + self._downhill[1] <= 0:
            self.is_convex = self.is_deficient = False
        else:
            self.is_deficient = self._preconditioner[1]
            self.is_convex = not self.is_deficient

    @lazy
    def _preconditioner(self) -> tuple[Solve, bool]:
        return self._make()

    def _product(self, v: Vector) -> Vector:
        return self._hessian.dot(v) + self._gram.dot(v) if self._has_gram else self._hessian.dot(v)

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        precondition, delta, zeros = self._preconditioner[0], self.delta, np.zeros(len(bottom))
        x, y, residual = np.zeros(len(top)), zeros, top
        if not is_zero(bottom):
            x, y, pull = precondition(x, bottom)
            residual = top + pull - self._product(x)
        # The second block's residual is `delta * excess`. With the direction `p` goes `q = J p / delta`.
        p, q, excess, size, enough = np.zeros(len(top)), zeros, zeros, math.inf, 0.0
        for count in range(self._max_iterations + 1):
            z, dy, residual = precondition(residual, delta * excess)
            y, excess = y + dy, excess + dy
            previous, size = size, dot(residual, z) + delta * dot(excess, excess)
            if not size > enough or count == self._max_iterations:
                break
            p, q = advanced(z, size / previous, p), advanced(excess, size / previous, q)
            bent = self._product(p)
            curvature = dot(p, bent) + delta * dot(q, q)
            if not curvature > 0:
                self.is_convex, self._downhill = False, (p, curvature - self._gram.norm(p) ** 2)
                return x if count else x + p, y  # Even so, this is a descent direction.
            if not count:
                # The preconditioner solves the barrier's part exactly, and that part can dwarf the rest.
                rest = max(abs(curvature - self._gram.norm(p) ** 2), _LEAST_SHARE * size)
                enough = self._tolerance**2 * min(size, rest)
            length = size / curvature
            x, residual = advanced(x, length, p), advanced(residual, -length, bent)
            excess = advanced(excess, -length, q)
        return x, y
