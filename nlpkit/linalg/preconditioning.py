"""Constraint preconditioners (Keller, Gould and Wathen): KKT matrices with a simple stand-in for the Hessian.

    [ P + gram      J'     ]
    [ J          -delta I  ]

The barrier's terms in `gram` and the rows `J` are exact, so a Krylov method need only learn the Hessian.
"""

import functools
from collections.abc import Callable

import numpy as np

from nlpkit.linalg.kkt import KKTFactors, KKTSystem
from nlpkit.linalg.matrix import Gram, Matrix, Symmetric
from nlpkit.linalg.operator import Operator, Product
from nlpkit.linalg.vectors import EMPTY, Vector, advanced, dot, is_finite, is_zero, norm, smallest, where

#: Solves with such a matrix: from the right side `(top, bottom)` to the solution `(x, y)` and `top - J'y`.
#: A Krylov method goes on with that as its residual, which keeps cancellation out of the next solve.
Solve = Callable[[Vector, Vector], tuple[Vector, Vector, Vector]]

# A variable with no curvature gets this share of the others', or of 1, so that `P` is positive definite.
_LEAST_SHARE = 1e-8
# Up to this many rows, products with a dense `J` are quicker than a sparse factorization's solves.
_FEW_ROWS = 10
# A preconditioner's inverse is applied to each row of `J`, if those have at most this many cells in all.
_MAX_CELLS = 2e7
# Rows whose normal equations have a smaller relative eigenvalue are too nearly dependent to be solved so.
_LEAST_EIGENVALUE = 1e-8
# A solve is refined once if `J'y` has cancelled a part whose square is this many times that of the rest.
_CANCELLATION = 1e4


class StandIn:
    """The matrix `P` for an operator: its own preconditioner or else the identity, at the operator's size.

    One product with a random vector gives that size.
    """

    def __init__(self, hessian: Symmetric, order: int) -> None:
        probe = _probe(order)
        image = hessian.dot(probe)
        is_curved = image != 0.0
        probe = probe * is_curved
        size = norm(image) / norm(probe) if is_curved.any() else 0.0
        self._floor = _LEAST_SHARE * (size or 1.0)
        self._diagonal = where(is_curved, size, self._floor)
        self._matrix: Symmetric | None = None
        self._inverse: Product | None = None
        given = hessian.preconditioner if isinstance(hessian, Operator) and size else None
        if isinstance(given, Symmetric):
            if 0 < (own := norm(given.dot(probe))) < np.inf:
                self._matrix = given.scaled(np.full(order, (norm(image) / own) ** 0.5))
        elif given is not None:
            # At the right size, the trace of `P^-1 H` is that of the identity.
            solved = given(probe)
            trace, mean = abs(dot(solved, image)), dot(solved, probe)
            if 0 < trace < np.inf and 0 < mean < np.inf:
                self._inverse, self._typical = given, trace / mean
                self._weights = is_curved * norm(probe) / trace**0.5

    def solver(self, system: KKTSystem, gram: Gram, jacobian: Matrix, delta: float) -> tuple[Solve, bool]:
        """Solves with the preconditioner, and whether the rows of `J` seem to be dependent."""
        if self._matrix is not None:
            factors = system.factor(self._matrix, gram.shifted(self._floor), jacobian, delta)
            if factors.is_convex:
                return _by_factors(factors, jacobian), False
        barrier, gram, (m, n) = gram.diagonal, gram.shifted(self._diagonal), jacobian.pattern.shape
        solve = None
        if gram.rows is None and self._inverse is not None and m * n <= _MAX_CELLS:
            solve = _by_range_space(self._with_barrier(self._inverse, barrier), jacobian, delta)
        elif gram.rows is None and m <= _FEW_ROWS:
            solve = _by_range_space(functools.partial(np.multiply, 1 / gram.diagonal), jacobian, delta)
        if solve is not None:
            return solve, False
        factors = system.factor(None, gram, jacobian, delta)
        return _by_factors(factors, jacobian), not factors.is_convex

    def _with_barrier(self, inverse: Product, barrier: Vector) -> Product:
        """Something like `(P + diag(barrier))^-1`, from `P^-1`.

        If one variable alone has a barrier, and its entry of `P^-1` is the typical one, its row is exact.
        """
        is_curved = self._weights > 0
        diagonal = barrier + where(is_curved, self._typical, self._floor)
        share = is_curved * self._typical / diagonal
        weights, rest = self._weights * share, (1 - share) / diagonal
        if is_zero(rest):
            return lambda r: self._weights[0] ** 2 * inverse(r)
        return lambda r: weights * inverse(weights * r) + rest * r


@functools.lru_cache(maxsize=1)
def _probe(order: int) -> Vector:
    """Random signs, with sizes that differ so that no row of a matrix cancels them exactly."""
    random = np.random.default_rng(0)
    probe: Vector = random.choice((-1.0, 1.0), order) * (1 + random.random(order) / 2)
    return probe


def _by_factors(factors: KKTFactors, jacobian: Matrix) -> Solve:
    def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector, Vector]:
        x, y = factors.solve(top, bottom)
        return x, y, top - jacobian.transposed_dot(y) if y.size else top

    return solve


def _by_range_space(inverse: Product, jacobian: Matrix, delta: float) -> Solve | None:
    """Solves through the dense matrix `J M^-1 J' + delta I`, or None if that is nearly singular."""
    if not jacobian.pattern.shape[0]:
        return lambda top, bottom: (inverse(top), EMPTY, top)
    rows = jacobian.to_dense()
    solved = np.array([inverse(row) for row in rows])
    schur = solved @ rows.T + delta * np.eye(len(rows))
    if not (is_finite(schur.ravel()) and smallest(schur.diagonal()) > 0):
        return None
    scales = schur.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(scales[:, None] * schur * scales)
    if not values[0] > _LEAST_EIGENVALUE:
        return None
    root = scales[:, None] * vectors / np.sqrt(values)

    def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector, Vector]:
        if is_zero(top):
            y = -root @ (bottom @ root)
            return -y.dot(solved), y, -y.dot(rows)
        y = np.zeros(len(rows))
        for _ in range(2):
            weighted = (solved.dot(top) - bottom - delta * y) @ root
            dy = root @ weighted
            y, top = y + dy, advanced(top, -dy.item(), rows[0]) if len(dy) == 1 else top - dy.dot(rows)
            x = inverse(top)
            if dot(weighted, weighted) <= _CANCELLATION * values[0] ** 2 * dot(top, x):
                break
        return x, y, top

    return solve
