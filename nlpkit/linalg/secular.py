"""Nearly exact subproblem solutions from factorizations, with no basis of the subspace.

This is the method of Moré and Sorensen in an elliptic norm: the inertia of each factorization brackets the
shift, and Newton's method on `1 / ||d||` finds it. It has the tests of Algorithm 3.2 in Huang's thesis, but
tries other shifts. docs/papers/pdb.md lists the differences.
"""

import math
from collections.abc import Callable

import numpy as np

from nlpkit.linalg.quadratics import Quadratic, ShiftedSolution
from nlpkit.linalg.subproblems import Ball, Restraint, cauchy_point, restrained_value, to_sphere
from nlpkit.linalg.vectors import Vector, dot

# A bracket of this relative width holds no other shift that a factorization could tell apart.
_NARROW = 1e-12
# A length outside this range would overflow or vanish when cubed.
_SHORTEST, _LONGEST = 1e-100, 1e100
# Until a shift proves too large, the next is `_GROWTH` times the last, and at least `_FIRST_SHIFT`.
_GROWTH, _FIRST_SHIFT = 10.0, 1e-10
# How far into the bracket the next shift lies: after a definite matrix, and at least after an indefinite one.
_AFTER_DEFINITE, _AFTER_INDEFINITE = 0.02, 0.1
# A step is lengthened along a null vector only if that gains this share of its value, well above rounding.
_LEAST_GAIN = 1e-8
# Higham ends the search for a large column after five solves, of which the first precedes the loop.
_MAX_COLUMNS = 4
# The 1-norm of Higham's last probe is this multiple of its order.
_PROBE_NORM = 1.5


def solve_secular(
    quadratic: Quadratic, restraint: Restraint, guess: float, tolerance: float, max_factorizations: int
) -> tuple[Vector, float]:
    """The minimizer and its shift. `guess` is tried if the shift 0 gives an indefinite matrix.

    The step may be longer than the restraint asks, by the share `tolerance` (Huang, Lemma 3.2.1).
    """
    low, high = 0.0, math.inf
    shift, indefinite = 0.0, False
    candidates = []
    for _ in range(max_factorizations):
        shifted = quadratic.shifted(shift)
        proposal = math.nan
        if shifted is None:
            low, indefinite = shift, True
        else:
            d = shifted.minimizer
            length, wanted = quadratic.norm(d), restraint.length(shift)
            if abs(length - wanted) <= tolerance * wanted or (shift == 0 and length <= wanted):
                return d, shift
            if length > wanted:
                low = shift
                candidates.append(d * (wanted / length) if isinstance(restraint, Ball) else d)
            else:
                high = shift
                if indefinite:
                    d, bound, solved = _hard_case(quadratic, restraint, shifted, shift, tolerance)
                    if solved:
                        return d, shift
                    low = max(low, bound)
                candidates.append(d)
            proposal = _newton_shift(quadratic, restraint, shifted, shift, length)
        if high - low <= _NARROW * low:
            break
        shift = proposal if low < proposal < high else _safeguard(low, high, guess, shifted is not None)
    candidates.append(cauchy_point(quadratic, restraint))
    return min(candidates, key=lambda d: restrained_value(quadratic, restraint, d)), shift


def _newton_shift(
    quadratic: Quadratic, restraint: Restraint, shifted: ShiftedSolution, shift: float, length: float
) -> float:
    """The shift at which the tangent of `1 / ||d(shift)||` gives the length that is wanted."""
    if not _SHORTEST < length < _LONGEST:
        return math.nan
    rate = dot(quadratic.metric(shifted.minimizer), shifted.sensitivity()) / length**3
    return restraint.crossing(1 / length - rate * shift, rate) if rate > 0 else math.nan


def _safeguard(low: float, high: float, guess: float, was_definite: bool) -> float:
    if high == math.inf:
        return max(_GROWTH * low, guess, _FIRST_SHIFT)
    # After a definite matrix `low` is an estimate of the leftmost eigenvalue, and usually a good one.
    if was_definite:
        return low + _AFTER_DEFINITE * (high - low)
    return max(math.sqrt(low * high), low + _AFTER_INDEFINITE * (high - low))


def _hard_case(
    quadratic: Quadratic, restraint: Restraint, shifted: ShiftedSolution, shift: float, tolerance: float
) -> tuple[Vector, float, bool]:
    """Lengthen a short step along a near-null vector.

    Returns that step, a lower bound on the shift, and whether the step is accurate enough.
    """
    d, wanted = shifted.minimizer, restraint.length(shift)
    z = shifted.solve(quadratic.metric(null_vector(shifted.solve, len(d))))
    length = quadratic.norm(z)
    if not 0 < length < math.inf:
        return d, 0.0, False
    z /= math.copysign(length, dot(d, quadratic.metric(z)))
    curvature = dot(z, quadratic.product(z))
    longer = to_sphere(quadratic, d, z, wanted)
    loss = quadratic.norm(longer - d) ** 2 * (curvature + shift)
    # Twice an upper bound on what any step can gain.
    gain = shift * wanted**2 - 2 * restraint.cost(wanted) - dot(quadratic.gradient, d)
    # Along a direction that is merely flat, the longer step would go far for nothing.
    short, long = (restrained_value(quadratic, restraint, step) for step in (d, longer))
    best = longer if long < short - _LEAST_GAIN * abs(short) else d
    return best, -curvature, loss <= tolerance * (2 - tolerance) * gain


def null_vector(solve: Callable[[Vector], Vector], order: int) -> Vector:
    """A vector that a symmetric inverse makes large: Hager and Higham's method (Huang, Algorithm 3.4)."""
    y = solve(np.full(order, 1 / order))
    signs, size = np.where(y < 0, -1.0, 1.0), abs(y).sum()
    for _ in range(_MAX_COLUMNS):
        unit = np.zeros(order)
        unit[abs(solve(signs)).argmax()] = 1.0
        column = solve(unit)
        if not abs(column).sum() > size:
            break
        previous = signs
        y, signs, size = column, np.where(column < 0, -1.0, 1.0), abs(column).sum()
        if np.array_equal(signs, previous):
            break
    # Higham's last probe alternates in sign, and catches the matrices that fool the search above.
    places = np.arange(order)
    probe = solve((-1.0) ** places * (1 + places / max(order - 1, 1)))
    return probe if abs(probe).sum() / (_PROBE_NORM * order) > size else y
