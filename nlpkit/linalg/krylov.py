"""Inexact solves with a KKT matrix, from products with its Hessian."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.matrix import Gram, Symmetric
from nlpkit.linalg.preconditioning import Solve
from nlpkit.linalg.vectors import EMPTY, Vector, advanced, dot, is_same, is_zero
from nlpkit.support.lazy import lazy

# The Hessian's part of the first residual's square counts as at least this share of it, well above rounding.
_LEAST_SHARE = 1e-8


class _State(NamedTuple):
    """An approximate solution. The residuals of its two block rows are `residual` and `delta * excess`."""

    x: Vector
    y: Vector
    residual: Vector
    excess: Vector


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
        #: The last `bottom`, and two states that meet it, whose residuals lack the term `top`.
        self._bottom, self._starts = EMPTY, list[_State]()
        #: The Hessian's share of the first residual's square.
        self._share = 1.0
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
        starts = self._starts or [self._on_rows(bottom)]
        if self._starts and not is_same(bottom, self._bottom):
            move = self._on_rows(bottom - self._bottom)
            starts = [_State._make(map(np.add, start, move)) for start in starts]
        cold, *warm = (self._projected(start._replace(residual=start.residual + top)) for start in starts)
        # A correction's right side is close to the last one, whose solution is then the better start.
        state, z, size = min([cold, *warm], key=lambda start: start[2])
        p, q, previous = np.zeros(len(top)), np.zeros(len(bottom)), math.inf
        for count in range(self._max_iterations):
            if not size > (self._tolerance**2 * self._share * cold[2] if count or warm else 0.0):
                break
            x, y, residual, excess = state
            # With the direction `p` goes `q = J p / delta`.
            p, q = advanced(z, size / previous, p), advanced(excess, size / previous, q)
            bent = self._product(p)
            curvature = dot(p, bent) + self.delta * dot(q, q)
            if not curvature > 0:
                self.is_convex, self._downhill = False, (p, curvature - self._gram.norm(p) ** 2)
                return x if count else x + p, y  # Even so, this is a descent direction.
            if not count and state is cold[0]:
                # The preconditioner solves the barrier's part exactly, and that part can dwarf the rest.
                self._share = min(max(abs(curvature - self._gram.norm(p) ** 2) / size, _LEAST_SHARE), 1.0)
            length, previous = size / curvature, size
            state, z, size = self._projected(
                _State(
                    advanced(x, length, p), y, advanced(residual, -length, bent), advanced(excess, -length, q)
                )
            )
        self._bottom, self._starts = bottom, [starts[0], state._replace(residual=state.residual - top)]
        return state.x, state.y

    def _on_rows(self, bottom: Vector) -> _State:
        """The start that meets the second block row, for a right side with `top = 0`."""
        zeros, no_rows = np.zeros(len(self._gram.diagonal)), np.zeros(len(bottom))
        if is_zero(bottom):
            return _State(zeros, no_rows, zeros, no_rows)
        x, y, pull = self._preconditioner[0](zeros, bottom)
        return _State(x, y, pull - self._product(x), no_rows)

    def _projected(self, state: _State) -> tuple[_State, Vector, float]:
        """The state with its best `y`, its preconditioned residual, and that residual's squared norm."""
        z, dy, residual = self._preconditioner[0](state.residual, self.delta * state.excess)
        excess = state.excess + dy
        size = dot(residual, z) + self.delta * dot(excess, excess)
        return _State(state.x, state.y + dy, residual, excess), z, size
