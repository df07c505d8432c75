"""Inexact solves with a KKT matrix, from products with its Hessian."""

import math

import numpy as np

from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.operator import Product
from nlpkit.linalg.preconditioning import Solve
from nlpkit.linalg.vectors import Vector, dot, is_zero


class KrylovFactors(KKTFactors):
    """Stands in for the factors of `[[W, J'], [J, -delta I]]`, where `product(v) = W v`.

    Each solve runs conjugate gradients on `W + J'J / delta`, or on the null space of `J` if `delta` is 0
    (Dollar, Gould, Schilders and Wathen, "Implicit-factorization preconditioning and iterative solvers for
    regularized saddle-point systems"). The preconditioner has the same second block row, so that row is
    always met exactly. `is_convex` is withdrawn once a direction has shown negative curvature.
    """

    def __init__(
        self,
        product: Product,
        jacobian: Matrix,
        delta: float,
        preconditioner: tuple[Solve, bool],
        tolerance: float,
        max_iterations: int,
    ) -> None:
        self._product, self._jacobian, self.delta = product, jacobian, delta
        self._precondition, self.is_deficient = preconditioner
        self._tolerance, self._max_iterations = tolerance, max_iterations
        self.is_convex, self.knows_inertia = not self.is_deficient, True

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        delta, zeros = self.delta, np.zeros(len(bottom))
        x, y, residual = np.zeros(len(top)), zeros, top
        if not is_zero(bottom):
            x, y = self._precondition(x, bottom)
            residual = top - self._product(x) - self._jacobian.transposed_dot(y)
        # The second block's residual is `delta * excess`. With the direction `p` goes `q = J p / delta`.
        p, q, excess, size, enough = 0.0 * x, zeros, zeros, math.inf, math.nan
        for count in range(self._max_iterations + 1):
            z, dy = self._precondition(residual, delta * excess)
            if dy.size:  # Moving this part of the residual into y keeps cancellation out of the next solve.
                y, excess, residual = y + dy, excess + dy, residual - self._jacobian.transposed_dot(dy)
            previous, size = size, dot(residual, z) + delta * dot(excess, excess)
            enough = enough if count else self._tolerance**2 * size
            if not size > enough or count == self._max_iterations:
                break
            p, q = z + size / previous * p, excess + size / previous * q
            bent = self._product(p)
            curvature = dot(p, bent) + delta * dot(q, q)
            if not curvature > 0:
                self.is_convex = False
                break
            length = size / curvature
            x, residual, excess = x + length * p, residual - length * bent, excess - length * q
        return x, y
