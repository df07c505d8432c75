"""The cubic subproblem as an eigenvalue problem (Lieder, 2020), for dense matrices."""

import math

import numpy as np

from nlpkit.linalg.quadratics import Quadratic
from nlpkit.linalg.subproblems import CubicTerm
from nlpkit.linalg.vectors import EPSILON, Vector, max_norm, norm


def solve_by_eigenvalue(quadratic: Quadratic, cubic: CubicTerm) -> Vector | None:
    """The minimizer, or None if the matrices are too ill-conditioned for this method.

    With `s = -(B + shift)^-1 g`, `z = (B + shift)^-1 s` and `||s|| = shift / weight`, the vector
    `(1, s, ||s||, z)` is an eigenvector of the matrix below, and the shift is its rightmost eigenvalue.
    """
    try:
        return _solve(quadratic, cubic)
    except (np.linalg.LinAlgError, ValueError):
        return None


def _solve(quadratic: Quadratic, cubic: CubicTerm) -> Vector:
    basis = quadratic.orthonormal_basis()
    n = basis.shape[1]
    if not n:
        return 0.0 * quadratic.gradient
    g = quadratic.gradient @ basis
    hessian = np.array([quadratic.product(column) for column in basis.T]) @ basis
    s, z = slice(1, n + 1), slice(n + 2, None)
    matrix = np.zeros((2 * n + 2, 2 * n + 2))
    matrix[0, n + 1] = cubic.weight
    matrix[s, 0], matrix[s, s] = -g, -hessian
    matrix[n + 1, z] = -cubic.weight * g
    matrix[z, s], matrix[z, z] = np.eye(n), -hessian
    shift = max(float(np.linalg.eigvals(matrix).real.max()), 0.0)
    return basis @ _minimizer(hessian, g, shift, cubic.length(shift))


def _minimizer(hessian: Vector, g: Vector, shift: float, length: float) -> Vector:
    """The step for a known shift. The eigenvector would give it too, but not in the hard case."""
    values, vectors = np.linalg.eigh(hessian)
    gradient = g @ vectors
    s = -gradient / np.maximum(values + shift, EPSILON * max(max_norm(values), 1e-100))
    if values[0] < 0 and values[0] + shift < 1e-6 * shift:
        s[values + shift < 1e-6 * shift] = 0.0
        s[0] = math.copysign(math.sqrt(max(length**2 - norm(s) ** 2, 0.0)), -gradient[0])
    step: Vector = vectors @ s
    return step
