"""The one linear system of every method."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from nlpkit.linalg.ldl import LDL, Structure
from nlpkit.linalg.matrix import Gram, Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import (
    EMPTY,
    EPSILON,
    Vector,
    advanced,
    dot,
    filled,
    joined,
    largest,
    norm,
    smallest,
)

# A solution whose relative residual stays above `_USABLE_RESIDUAL` is not used. Above `_GOOD_RESIDUAL`, a
# more accurate factorization is asked for.
_USABLE_RESIDUAL, _GOOD_RESIDUAL = 1e-6, 1e-8
# Dependent rows get this `delta`, which is well above rounding and well below the usual tolerance.
_DEPENDENT_ROWS_DELTA = 1e-10
# This stands in for a weight of zero, since weights are divided by.
_LEAST_WEIGHT = 1e-100
# A residual is divided by `||b|| + min(||x||, _MAX_GROWTH * ||b||)`. Without the cap, the huge solution of a
# singular matrix would excuse any residual.
_MAX_GROWTH = 1e6
# Refinement ends once a step leaves this share of the residual. The first two steps are exempt.
_STAGNATION = 0.9
# In the rows of `J`, a solution may leave a residual of `_ALLOWED_MISS` times their right side, at which
# Newton's method still converges quickly, plus `_NEGLIGIBLE_MISS * (1 + ||x||)`.
_ALLOWED_MISS, _NEGLIGIBLE_MISS = 1e-2, 1e-10
# A regularization that leaves a larger residual there is multiplied by `_TIGHTENING`. The change is kept if
# it divides that residual by `_WORTHWHILE_GAIN`.
_TIGHTENING, _WORTHWHILE_GAIN = 1e-3, 10.0
# The refinement of a system that is made by hand. In a solve, the `linear_solver` slot's options set it.
_DEFAULT_TOLERANCE, _DEFAULT_REFINEMENTS = 1e-10, 10


class KKTSystem:
    """Factorizes the KKT matrices of one solve.

    They have the shape

        [ H + D + R' W R      J'    ]
        [ J               -delta I  ]

    where `D + R' W R` is a `Gram` and `H` may be absent. The rows `R` join `J`, with `-1 / W` on the
    diagonal, so that a dense row causes no fill. The analysis is kept while the patterns stay the same.
    """

    def __init__(
        self,
        make_ldl: Callable[[Structure], LDL],
        tolerance: float = _DEFAULT_TOLERANCE,
        max_refinements: int = _DEFAULT_REFINEMENTS,
    ) -> None:
        self._make_ldl = make_ldl
        self._patterns: tuple[Pattern | None, ...] = ()
        self._stacked: tuple[Pattern, ...] = ()
        self.tolerance = tolerance
        self.max_refinements = max_refinements
        #: Where the `factorizations` and `linear_solves` are counted.
        self.counts: dict[str, float] = {}
        self.ldl: LDL
        #: If set, it is called before each factorization, and may end the solve by raising.
        self.check_time: Callable[[], None] | None = None
        #: False once less regularization has been tried in vain.
        self.may_tighten = True

    def factor(self, hessian: Symmetric | None, gram: Gram, jacobian: Matrix, delta: float) -> KKTFactors:
        """The factors of one matrix."""
        if self.check_time is not None:
            self.check_time()
        if hessian is not None and hessian.squares is not None:
            gram = self._with_squares(gram, hessian.squares)
        rows = gram.rows
        patterns = (hessian.pattern if hessian else None, jacobian.pattern, rows.pattern if rows else None)
        if patterns != self._patterns:
            self._patterns = patterns
            make = functools.partial(self._make_ldl, _structure(patterns[0], jacobian.pattern, patterns[2]))
            self.ldl = make()
            self.ldl._remake = make
            self._delta, self._trailing = 0.0, np.zeros(jacobian.pattern.shape[0])
        m = len(self._trailing)
        if m and delta != self._delta:
            self._delta, self._trailing = delta, filled(m, 0.0 - delta)
        leading, low_rank = (hessian.values, hessian.low_rank) if hessian else (EMPTY, None)
        if rows:
            inverses = -1 / np.maximum(gram.weights, _LEAST_WEIGHT)
            values = joined((leading, jacobian.values, rows.values, gram.diagonal, self._trailing, inverses))
        elif m:
            values = joined((leading, jacobian.values, gram.diagonal, self._trailing))
        else:
            values = joined((leading, gram.diagonal))
        return KKTFactors(self, values, (len(gram.diagonal), m, len(gram.weights)), delta, low_rank)

    def _with_squares(self, gram: Gram, squares: Matrix) -> Gram:
        """The Gram matrix with the rows of a fit's `R'R` below its own."""
        own, (height, n) = gram.rows, squares.pattern.shape
        # Rows this small make a pivoting factorization pair them with the variables, which does not square
        # their condition number (Björck, "Numerical Methods for Least Squares Problems").
        scale = 1.0
        if squares.pattern.prefers_dense and (most := largest(norms := squares.row_norms())) > 0:
            scale = max(smallest(norms[norms > 0]), EPSILON**2 * most, _LEAST_WEIGHT**0.5) / 2
        values, weights = scale * squares.values, filled(height, scale**-2)
        if own is None:
            return Gram(gram.diagonal, Matrix(squares.pattern, values), weights)
        if self._stacked[:2] != (own.pattern, squares.pattern):
            above, below, start = own.pattern, squares.pattern, own.pattern.shape[0]
            rows, columns = joined((above.rows, below.rows + start)), joined((above.columns, below.columns))
            self._stacked = above, below, Pattern((start + height, n), rows, columns)
        stacked = Matrix(self._stacked[2], joined((own.values, values)))
        return Gram(gram.diagonal, stacked, joined((gram.weights, weights)))

    def release(self) -> None:
        """Free the analysis and the factors, which may be large."""
        self._patterns = ()
        vars(self).pop("ldl", None)

    def factor_any_rank(
        self, hessian: Symmetric | None, gram: Gram, jacobian: Matrix, delta: float = 0.0
    ) -> KKTFactors:
        """Like `factor`, but with a small `delta` if the rows of `J` turn out to be dependent."""
        m, n = jacobian.pattern.shape
        if m <= n or delta >= _DEPENDENT_ROWS_DELTA:
            factors = self.factor(hessian, gram, jacobian, delta)
            if not (factors.is_deficient and m and delta < _DEPENDENT_ROWS_DELTA):
                return factors
        return self.factor(hessian, gram, jacobian, _DEPENDENT_ROWS_DELTA)


def _structure(hessian: Pattern | None, jacobian: Pattern, extra: Pattern | None) -> Structure:
    m, n = jacobian.shape
    diagonal = np.arange(n + m + (extra.shape[0] if extra else 0))
    rows, columns = [], []
    for block, start in ((hessian, 0), (jacobian, n), (extra, n + m)):
        if block is not None and block.size:
            rows.append(block.rows + start if start else block.rows)
            columns.append(block.columns)
    return Structure(len(diagonal), n, joined((*rows, diagonal)), joined((*columns, diagonal)))


class KKTFactors:
    """One factorized matrix. It stays usable after its system has moved on to another."""

    def __init__(
        self,
        system: KKTSystem,
        values: Vector,
        sizes: tuple[int, int, int],
        delta: float,
        low_rank: tuple[Vector, Vector] | None,
    ) -> None:
        self._system = system
        self._ldl = system.ldl
        self._values = values
        self._n, self._m, self._extra = sizes
        self._low_rank = low_rank
        self._woodbury: tuple[Vector, Vector] | None = None
        #: The dual regularization in the matrix.
        self.delta = delta
        #: How many more negative eigenvalues the matrix has with its low-rank term than without.
        self._added_negatives = 0
        self._load()
        if low_rank is not None and self.knows_inertia and not self.is_deficient:
            self._count_low_rank(*low_rank)

    def _load(self) -> None:
        self._ldl._loaded, counts = self._values, self._system.counts
        counts["factorizations"] = counts.get("factorizations", 0) + 1
        duals = self._m + self._extra
        negatives = self._ldl.factor(self._values) if self._n + duals else 0
        #: False if the factorization cannot count eigenvalues. `is_convex` then only means regular.
        self.knows_inertia = negatives != LDL.UNKNOWN_INERTIA
        if not self.knows_inertia:
            negatives = duals
        #: Whether the leading block is positive definite on the null space of `J`, or with `J'J / delta`
        #: added. A solve withdraws this if it finds the factors to be useless.
        self.is_convex = negatives == duals - self._added_negatives
        #: Whether the matrix is singular, or has too few negative eigenvalues: signs of dependent rows.
        self.is_deficient = negatives is None or negatives < duals
        self._is_singular, self._excess_negatives = negatives is None, (negatives or 0) - duals

    def _count_low_rank(self, vectors: Vector, signs: Vector) -> None:
        """Correct `is_convex` for the low-rank term, by Haynsworth's formula for the inertia of a sum."""
        raising = np.count_nonzero(signs > 0)
        if not len(signs) or self._excess_negatives > raising:
            return
        capacitance = self._woodbury_terms(vectors, signs)[1]
        if not self.is_deficient and np.isfinite(capacitance).all():
            added = np.count_nonzero(np.linalg.eigvalsh(capacitance + capacitance.T) > 0) - raising
            # Independent rows of `J` have a negative eigenvalue each, so only rounding can count fewer.
            self._added_negatives = max(int(added), -self._excess_negatives)
            self.is_convex = self._added_negatives == -self._excess_negatives

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        """The two blocks of the solution, which is NaN if the matrix is singular."""
        n, m = self._n, self._m
        b = joined((top, bottom)) if m else top
        if self._extra:
            b = joined((b, np.zeros(self._extra)))
        x = self._solve(b)
        if self._low_rank is not None:
            x = x - self._low_rank_correction(x, *self._low_rank)
        return (x[:n], x[n : n + m]) if m or self._extra else (x, EMPTY)

    def _solve(self, b: Vector) -> Vector:
        if self._ldl._loaded is not self._values:
            self._load()
        counts = self._system.counts
        counts["linear_solves"] = counts.get("linear_solves", 0) + 1
        if self._is_singular or not b.size:
            return b * math.nan
        if (x := self._ldl._accurate_solution(b, self._system.tolerance)) is not None:
            return x
        x, error = self._refine(b)
        if self._m and self._system.may_tighten and (static := self._ldl.regularized()):
            x, error = self._tightened(static, b, x, error)
        if not error <= _GOOD_RESIDUAL and self._ldl.improve():
            self._load()
            return self._solve(b)
        if not error <= _USABLE_RESIDUAL:
            self.is_convex, self.is_deficient = False, True
        return x

    def _misses_rows(self, residual: Vector, b: Vector, x: Vector) -> bool:
        """Whether a solution is poor in the rows of `J`, which a large upper block of `b` can hide."""
        n, share = self._n, _USABLE_RESIDUAL if self._ldl.is_coarse else _ALLOWED_MISS
        return norm(residual[n:]) > share * norm(b[n:]) + _NEGLIGIBLE_MISS * (1 + norm(x[:n]))

    def _tightened(self, static: LDL, b: Vector, x: Vector, error: float) -> tuple[Vector, float]:
        """Lessen the regularization for good where it keeps a solution from satisfying the rows of `J`.

        A fine mesh has multipliers so large that even a tiny one does. Dependent rows gain nothing.
        """
        n, before = self._n, static.regularization
        if static.is_coarse or self.delta >= before:
            return x, error
        if before * norm(x[n:]) <= _ALLOWED_MISS * norm(b[n:]) + _NEGLIGIBLE_MISS:
            return x, error
        if not self._misses_rows(residual := b - static.product(x), b, x):
            return x, error
        static.regularization = _TIGHTENING * before
        self._load()
        if self.is_convex:
            better, new_error = self._refine(b)
            new_miss = norm((b - static.product(better))[n:])
            if new_error <= _GOOD_RESIDUAL and new_miss <= norm(residual[n:]) / _WORTHWHILE_GAIN:
                return better, new_error
        static.regularization, self._system.may_tighten = before, False
        self._load()
        return x, error

    def _refine(self, b: Vector) -> tuple[Vector, float]:
        """Iterative refinement, with the relative residual that it reaches.

        Each correction is made orthogonal to the earlier ones (the generalized conjugate residual method),
        so the few directions that a static regularization spoils take a step each, and not hundreds.
        """
        ldl, system = self._ldl, self._system
        x = ldl.solve(b)
        residual = b - ldl.product(x)
        error, size = norm(residual), norm(b)
        if error <= system.tolerance * size and not (ldl.is_coarse and self._misses_rows(residual, b, x)):
            return x, 0.0
        size += min(norm(x), _MAX_GROWTH * size)
        earlier: list[tuple[Vector, Vector, float]] = []
        for count in range(system.max_refinements):
            correction = ldl.solve(residual)
            image = ldl.product(correction)
            for old_correction, old_image, old_square in earlier:
                overlap = dot(image, old_image) / old_square
                correction = advanced(correction, -overlap, old_correction)
                image = advanced(image, -overlap, old_image)
            if not 0 < (square := dot(image, image)) < math.inf:
                break
            earlier.append((correction, image, square))
            length = dot(residual, image) / square
            x, residual = advanced(x, length, correction), advanced(residual, -length, image)
            previous, error = error, norm(residual)
            if count > 1 and error > _STAGNATION * previous:
                break
            if error <= system.tolerance * size and not (ldl.is_coarse and self._misses_rows(residual, b, x)):
                break
        if len(earlier) > 1:  # The updated residual can fall below the true one, which rounding holds up.
            error = norm(residual := b - ldl.product(x))
        if ldl.is_coarse and self._misses_rows(residual, b, x):
            return x, max(error / size, _USABLE_RESIDUAL)
        return x, error / size

    def _woodbury_terms(self, vectors: Vector, signs: Vector) -> tuple[Vector, Vector]:
        """`K^-1 U` and `diag(1 / signs) + U' K^-1 U`, where `K` is the matrix without its low-rank term."""
        if self._woodbury is None:
            padding = np.zeros(self._m + self._extra)
            solved = np.column_stack([self._solve(np.concatenate((u, padding))) for u in vectors.T])
            self._woodbury = solved, np.diag(1 / signs) + vectors.T @ solved[: self._n]
        return self._woodbury

    def _low_rank_correction(self, x: Vector, vectors: Vector, signs: Vector) -> Vector:
        """The Sherman-Morrison-Woodbury term for `U diag(signs) U'` in the leading block."""
        n = self._n
        if not len(signs):
            return np.zeros(len(x))
        solved, capacitance = self._woodbury_terms(vectors, signs)
        try:
            correction: Vector = solved @ np.linalg.solve(capacitance, x[:n] @ vectors)
        except np.linalg.LinAlgError:
            self.is_convex = False
            return x * math.nan
        return correction
