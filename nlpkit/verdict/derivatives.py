"""A quick check of derivatives that a person wrote, for the message of a solve that has stalled."""

import numpy as np

from nlpkit.linalg.vectors import Vector
from nlpkit.problems.sample import Sample
from nlpkit.verdict.residuals import ROUNDING
from nlpkit.verdict.sizes import Sizes

# Two moves, as shares of each size. A wrong slope misses by the same share over both; curvature and noise do
# not.
_MOVES = (1e-5, 1e-6)
# A slope is wrong if it misses by this share of its terms, and the two misses agree to within `_SAME`.
_WRONG, _SAME = 1e-3, 0.1


def wrong_derivative(sample: Sample, sizes: Sizes) -> str:
    """A clause that names a function whose values contradict its slopes along one direction, if any do."""
    if not sizes.evaluator._has_written_derivatives:
        return ""
    values, (gradient, jacobian) = np.append(sample.f, sample.c), sample.derivatives()

    def misses(share: float) -> Vector:
        other = sizes.around(sample.x, share)
        move = other.x - sample.x
        miss = np.append(other.f, other.c) - values - np.append(gradient @ move, jacobian.dot(move))
        terms = np.append(abs(gradient) @ abs(move), abs(jacobian).dot(abs(move)))
        shares: Vector = miss / share * (abs(miss) > _WRONG * terms + ROUNDING / _WRONG * abs(values))
        return shares

    far, near = map(misses, _MOVES)
    for i in np.flatnonzero(abs(far - near) < _SAME * abs(far)).tolist():
        name = f"the Jacobian of {sizes.problem.constraint_name(i - 1)}" if i else "the objective's gradient"
        return f"{name} is wrong here, unless the function has a kink: run check_derivatives"
    return ""
