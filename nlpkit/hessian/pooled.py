"""A limited-memory BFGS matrix that starts from a fitted diagonal."""

import math

import numpy as np

from nlpkit.hessian.quasi_newton import damp, typical_curvature
from nlpkit.linalg.vectors import EMPTY, Vector, dot, norm

# In the fit of the diagonal, each step counts this much beside the next, since the curvature changes.
_FORGETTING = 0.5
# A variable that made less than about the root of this share of the steps gets the mean curvature.
_UNMOVED = 1e-12
# A secant condition that holds to this relative error needs no update, which keeps the rank low.
_MET = 1e-8
# A curvature `s'B s` below this fraction of the diagonal's is rounding error, so that step is left out.
_LEAST_CURVATURE = 1e-12
# Powell's damping keeps this fraction of the curvature along a step, as in (18.15) of Nocedal and Wright.
_DAMPING = 0.2


def pooled(steps: Vector, changes: Vector) -> tuple[Vector, Vector, Vector]:
    """A positive semidefinite `diag(d) + V' diag(signs) V`, as `d`, `V` and `signs`.

    Each row of `steps` is a step, oldest first, and that of `changes` is the change in the gradient. A
    variable whose slope never changed is linear, and gets no curvature.
    """
    is_nonlinear = changes.any(axis=0)
    steps = steps * is_nonlinear
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    moved = np.flatnonzero(lengths)
    if not moved.size:
        return np.zeros(steps.shape[1]), steps[:0], EMPTY
    steps, changes = steps[moved] / lengths[moved], changes[moved] / lengths[moved]
    diagonal = _fitted_diagonal(steps, changes) * is_nonlinear
    vectors, signs = np.empty((2 * len(steps), len(diagonal))), np.tile([1.0, -1.0], len(steps))
    rank = 0
    for step, change in zip(steps, changes, strict=True):  # Nocedal and Wright, Procedure 7.6.
        predicted = diagonal * step + (signs[:rank] * (vectors[:rank] @ step)) @ vectors[:rank]
        lost = dot(step, predicted)
        is_met = norm(change - predicted) <= _MET * norm(change)
        if not is_met and lost > _LEAST_CURVATURE * dot(step, diagonal * step):
            damped = damp(step, change, predicted, _DAMPING)
            vectors[rank] = damped / math.sqrt(dot(step, damped))
            vectors[rank + 1] = predicted / math.sqrt(lost)
            rank += 2
    return diagonal, vectors[:rank], signs[:rank]


def _fitted_diagonal(steps: Vector, changes: Vector) -> Vector:
    """Each variable's own curvature, as far as its own moves explain the changes in its slope.

    With `rho` the correlation of those two over the steps, the entry is `own^(rho^2) * mean^(1 - rho^2)`,
    where `own` is the ratio of their sizes and `mean` is the curvature along the last step. So a sum of
    squares of single variables is learned in one step, and a tightly coupled function gets the usual scalar.
    """
    weights = _FORGETTING ** np.arange(len(steps))[::-1]
    ss, rs, rr = weights @ steps**2, weights @ (changes * steps), weights @ changes**2
    mean = typical_curvature(steps[-1], changes[-1])
    ss = np.maximum(ss, _UNMOVED)
    own = np.sqrt(rr / ss)
    explained = np.divide(rs**2, rr * ss, out=np.zeros(len(rs)), where=(rs > 0) & (rr * ss > 0))
    diagonal: Vector = own**explained * mean ** np.maximum(1 - explained, 0.0)
    return diagonal
