"""The cubic subproblem on a growing Krylov space (Cartis, Gould and Toint, 2011, section 6.2)."""

import numpy as np

from nlpkit.linalg.quadratics import Quadratic, ShiftedSolution
from nlpkit.linalg.secular import solve_secular
from nlpkit.linalg.subproblems import CubicTerm
from nlpkit.linalg.vectors import Vector, dot, is_finite

# A vector adds to the basis only if more than this fraction of its length is orthogonal to the basis.
_NEW_PART = 1e-8
# The small problem is diagonal, so it is cheap to solve to this accuracy, in at most so many trials.
_ACCURACY, _MAX_TRIALS = 1e-8, 60


def solve_by_lanczos(quadratic: Quadratic, cubic: CubicTerm, tolerance: float, max_vectors: int) -> Vector:
    """The minimizer on a subspace, which grows until the gradient has fallen to `tolerance` times the first.

    The first vector is the steepest descent direction, and each further one is the preconditioned gradient at
    the last minimizer. With `T` as the preconditioner those are Lanczos's vectors. With any other the small
    matrix is full and not tridiagonal.
    """
    g = quadratic.gradient
    d, v, shift, enough = 0.0 * g, quadratic.precondition(g), 0.0, 0.0
    # The rows of `basis` are orthonormal in `T`, and `images` are their products with `B`.
    basis, images = np.empty((2, max_vectors, len(g)))
    reduced, slopes = np.zeros((max_vectors, max_vectors)), np.zeros(max_vectors)
    for k in range(max_vectors):
        before = quadratic.norm(v)
        v = v - (basis[:k] @ quadratic.metric(v)) @ basis[:k]
        if quadratic.norm(v) < before / 2:
            # Cancellation has magnified the rounding errors, along the basis and out of the subspace.
            v = quadratic.precondition(quadratic.metric(v))
            v = v - (basis[:k] @ quadratic.metric(v)) @ basis[:k]
        if not (length := quadratic.norm(v)) > _NEW_PART * before:
            break
        basis[k] = v / length
        images[k] = quadratic.product(basis[k])
        if not is_finite(images[k]):
            break
        reduced[k, : k + 1], slopes[k] = basis[: k + 1] @ images[k], dot(basis[k], g)
        values, vectors = np.linalg.eigh(reduced[: k + 1, : k + 1])
        small = _Diagonal(slopes[: k + 1] @ vectors, values)
        s, shift = solve_secular(small, cubic, shift, _ACCURACY, _MAX_TRIALS)
        s = vectors @ s
        d = s @ basis[: k + 1]
        if not k:
            precondition = quadratic._preconditioner(shift)
            enough = tolerance**2 * dot(*precondition(g))
        residual, v = precondition(g + s @ images[: k + 1] + shift * quadratic.metric(d))
        if not dot(residual, v) > enough:
            break
    return d


class _Diagonal(Quadratic):
    """A quadratic with a diagonal `B`, in the Euclidean norm."""

    def __init__(self, gradient: Vector, diagonal: Vector) -> None:
        self.gradient, self._diagonal = gradient, diagonal

    def product(self, d: Vector) -> Vector:
        return self._diagonal * d

    def metric(self, d: Vector) -> Vector:
        return d

    def precondition(self, r: Vector) -> Vector:
        return r

    def shifted(self, shift: float) -> ShiftedSolution | None:
        diagonal = self._diagonal + shift
        if not diagonal[0] > 0:
            return None
        d = -self.gradient / diagonal
        return ShiftedSolution(d, lambda r: r / diagonal, lambda: d / diagonal)
