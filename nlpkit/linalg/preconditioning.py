"""Constraint preconditioners (Keller, Gould and Wathen): KKT matrices with a simple stand-in for the Hessian.

    [ P + gram      J'     ]
    [ J          -delta I  ]

The barrier's terms in `gram` and the rows `J` are exact, so a Krylov method need only learn the Hessian.
"""

import functools
from collections.abc import Callable

import numpy as np

from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.matrix import Gram, Matrix, Symmetric
from nlpkit.linalg.operator import Operator, Product
from nlpkit.linalg.vectors import EMPTY, Vector, is_finite, norm, smallest, where

#: Solves with a KKT matrix: from the two blocks of a right side to those of the solution.
Solve = Callable[[Vector, Vector], tuple[Vector, Vector]]

# A variable with no curvature gets this share of the others', or of 1, so that `P` is positive definite.
_LEAST_SHARE = 1e-8
# Up to this many rows, products with a dense `J` are quicker than a sparse factorization's solves.
_FEW_ROWS = 10
# A preconditioner's inverse is applied to each row of `J`, if those have at most this many cells in all.
_MAX_CELLS = 2e7
# Rows whose normal equations have a smaller relative eigenvalue are too nearly dependent to be solved so.
_LEAST_EIGENVALUE = 1e-8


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
        elif given is not None and 0 < (own := norm(given(image))) < np.inf:
            self._inverse, self._weights = given, is_curved * (norm(probe) / own) ** 0.5

    def solver(self, system: KKTSystem, gram: Gram, jacobian: Matrix, delta: float) -> tuple[Solve, bool]:
        """Solves with the preconditioner, and whether the rows of `J` seem to be dependent."""
        if self._matrix is not None:
            factors = system.factor(self._matrix, gram.shifted(self._floor), jacobian, delta)
            if factors.is_convex:
                return factors.solve, False
        gram, (m, n) = gram.shifted(self._diagonal), jacobian.pattern.shape
        solve = None
        if gram.rows is None and self._inverse is not None and m * n <= _MAX_CELLS:
            solve = _by_range_space(self._with_barrier(self._inverse, gram.diagonal), jacobian, delta)
        elif gram.rows is None and m <= _FEW_ROWS:
            solve = _by_range_space(functools.partial(np.multiply, 1 / gram.diagonal), jacobian, delta)
        if solve is not None:
            return solve, False
        factors = system.factor(None, gram, jacobian, delta)
        return factors.solve, not factors.is_convex

    def _with_barrier(self, inverse: Product, diagonal: Vector) -> Product:
        """An inverse for `P + gram` from that of `P`. Each variable passes from `P^-1` to `1 / diagonal` as
        the barrier's share of its diagonal grows.
        """
        share = (self._weights > 0) * self._diagonal / diagonal
        weights, rest = self._weights * share, (1 - share) / diagonal
        return lambda r: weights * inverse(weights * r) + rest * r


@functools.lru_cache(maxsize=1)
def _probe(order: int) -> Vector:
    """Random signs, with sizes that differ so that no row of a matrix cancels them exactly."""
    random = np.random.default_rng(0)
    probe: Vector = random.choice((-1.0, 1.0), order) * (1 + random.random(order) / 2)
    return probe


def _by_range_space(inverse: Product, jacobian: Matrix, delta: float) -> Solve | None:
    """Solves through the dense matrix `J M^-1 J' + delta I`, or None if that is nearly singular."""
    if not jacobian.pattern.shape[0]:
        return lambda top, bottom: (inverse(top), EMPTY)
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

    def solve(top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        x = inverse(top)
        y = root @ ((rows.dot(x) - bottom) @ root)
        x = x - y.dot(solved)
        # Near a solution x is tiny beside the two terms that made it, so their rounding must be taken out.
        dy = root @ ((rows.dot(x) - delta * y - bottom) @ root)
        return x - dy.dot(solved), y + dy

    return solve
