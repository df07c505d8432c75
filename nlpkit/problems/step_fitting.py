"""Choosing a central-difference step for each variable, and measuring the error that is left."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nlpkit.linalg.matrix import Matrix, Pattern
from nlpkit.linalg.vectors import EPSILON, TINY, Mask, Vector, irregular, largest
from nlpkit.problems.differences import STEPS, Differences, Function, Slopes

_USUAL = STEPS["central"]
#: Once the usual step has proved good, this shorter one is used if rounding allows. The usual step's
#: truncation error would still mislead a line search where the objective falls to zero.
CONFIRMED = _USUAL / 4
# The steps that are tried. A round ratio would let rounded values agree by accident.
_LADDER = _USUAL / 7.3 ** np.arange(-4, 10)
# Two steps whose slopes agree to within this share are both good.
_AGREEMENT = 1e-8
# A forward difference is itself little better than this, so agreement with it is asked only to this share.
_FORWARD_AGREEMENT = 2e-7
# A short step's slope overrules a longer step's if it is steeper by this many times its own error, which
# noise seldom is.
_REFUTING = 100.0
# Steps are shortened once the function bends this many times faster than where they were fitted.
_FASTER = 4.0
# A difference means something if it is this many times the rounding of the function's value.
_CLEAR_OF_ROUNDING = 100.0
# Shortening a step by less than this factor is not worth the evaluations.
_LEAST_SHORTENING = 2.0
# A function counts as quadratic over a move if its cubic term is below this fraction of its quadratic one.
_CUBIC_SHARE = 1e-3
# A variable has fallen far below its size if it is less than this fraction of it.
_FALLEN = 1e-2
# A slope's error is measured against the slope or against 1, whichever is larger. If 1 does not lie between
# this fraction of the slope's natural size and the whole of it, the nearer of those two replaces it.
_LEAST_UNIT = 1e-2


class Central(NamedTuple):
    """Central differences, with the point where they were taken and the function's values there."""

    x: Vector
    values: Vector
    slopes: Slopes


class Fit(NamedTuple):
    """Steps that suit a function near one point."""

    x: Vector
    #: Each variable's step, relative to its size.
    steps: Vector
    slopes: Slopes
    #: For each entry, the error that the rounding of the function's value does not explain.
    errors: Vector
    #: For each entry, the second derivative up to which the steps are short enough.
    most_bends: Vector


def without_stale_sizes(differences: Differences, x: Vector, at_x: Vector, usual: Slopes) -> Differences:
    """The differences with smaller sizes for variables that have fallen far below theirs.

    A start far from the answer leaves such sizes behind. One is lowered only if the function curves strongly
    within a small part of it.
    """
    pattern, sizes, extents = differences.colouring.pattern, differences.sizes(x, 1.0), differences.extents(x)
    has_fallen = extents < _FALLEN * sizes
    if not has_fallen.any():
        return differences
    terms = abs(at_x) + Matrix(pattern, abs(usual.first)).dot(abs(x))
    # The move over which the curvature alone changes some row by the size of its terms.
    reach = Matrix(pattern, np.nan_to_num(abs(usual.second) / terms[pattern.rows])).column_norms() ** -0.5
    is_stale = has_fallen & (reach < _FALLEN * sizes)
    capped = differences.capped(np.where(is_stale, np.maximum(reach, extents), np.inf))
    return capped if (capped.sizes(x, 1.0) < sizes / 2).any() else differences


def fit_steps(
    differences: Differences,
    function: Function,
    x: Vector,
    at_x: Vector,
    forward: Vector,
    usual: Slopes,
    residuals: int = 0,
) -> Fit:
    """Choose each variable's central-difference step.

    The usual step is kept if the `forward` differences confirm its `usual` slopes. It assumes that the
    function curves on the scale of the variable's size. Where it curves much faster, the slopes are wrong,
    and would make a point look stationary that is not. Where the values are large, noisy or rounded, their
    errors swamp the usual step. In both cases a ladder of steps is tried, from the longest down.

    The last rows may be a fit's `residuals`, whose slopes matter only beside the steepest in their column.
    """
    pattern = differences.colouring.pattern
    sizes, values = differences.sizes(x, 1.0)[pattern.columns], abs(at_x)[pattern.rows]
    extents = differences.extents(x)[pattern.columns]
    bends = np.maximum(abs(usual.second) - 4 * EPSILON * values / (_USUAL * sizes) ** 2, 0.0)
    row_sizes = Matrix(pattern, np.nan_to_num(abs(usual.first) + bends * extents) * sizes).row_norms()
    natural = row_sizes[pattern.rows] / sizes
    units = np.maximum(abs(usual.first), np.clip(1.0, _LEAST_UNIT * natural, natural)) + TINY
    # A steep slope that is not about to vanish, as that of `log(x)` near 0, is its own unit.
    is_steep = abs(usual.first) >= np.maximum(_LEAST_UNIT * bends * abs(x)[pattern.columns], 1.0)
    units = np.where(is_steep, abs(usual.first), units)
    is_residual = pattern.rows >= pattern.shape[0] - residuals
    if residuals:
        columns = Matrix(pattern, np.nan_to_num(usual.first) * is_residual).column_norms()[pattern.columns]
        units = np.where(is_residual & (columns > 0), columns, units)
    steepest = np.maximum(units, np.minimum(Matrix(pattern, usual.first).row_norms()[pattern.rows], natural))
    short = STEPS["forward"] * sizes
    misfits = abs(abs(forward - usual.first) - bends * short / 2)
    roundings = EPSILON * values / (_USUAL * sizes)
    is_hidden = _hides_a_slope(differences, function, x, at_x, row_sizes == 0)
    errors = np.maximum(misfits - EPSILON * values / short, 0.0)
    is_good = (errors <= _FORWARD_AGREEMENT * steepest) & (roundings <= _AGREEMENT * steepest) | (
        natural == 0
    )
    if is_good.all() and not is_hidden:
        has_no_room = (roundings * _USUAL > _AGREEMENT * CONFIRMED * steepest) & (natural > 0)
        steps, slopes = np.where(_in_any_row(pattern, has_no_room), _USUAL, CONFIRMED), usual
    else:
        # If the misfits are noise in the values, this step is long enough to overcome it.
        noise = np.fmax(misfits * short, EPSILON * values) * (natural > 0)
        needed = np.inf if is_hidden else 10 * largest(noise / (sizes * units)) / _AGREEMENT
        ladder = _LADDER[max(_USUAL, needed) >= _LADDER]
        steps, slopes, errors = _climb_down(differences, function, x, at_x, ladder, units, is_residual)
    lengths = sizes * steps[pattern.columns]
    harmless = np.maximum(_AGREEMENT**0.5 * units, _FASTER * (errors + EPSILON * values / lengths)) / lengths
    return Fit(x.copy(), steps, slopes, errors, _FASTER * np.maximum(abs(slopes.second), harmless))


def shortened(fit: Fit, differences: Differences, x: Vector, at_x: Vector, slopes: Slopes) -> Fit | None:
    """The fit with shorter steps wherever the function now bends much faster than it did, or else None.

    That happens on the way to the edge of a function's domain, as for `x * log(x)` near 0.
    """
    pattern, bends = differences.colouring.pattern, abs(slopes.second)
    with np.errstate(all="ignore"):
        wanted = _FASTER * bends / fit.most_bends
        rises = bends * differences.sizes(x, fit.steps)[pattern.columns] ** 2
        allowed = np.sqrt(rises / (_CLEAR_OF_ROUNDING * EPSILON * abs(at_x[pattern.rows])))
        factors = np.where((wanted > _FASTER) & (wanted < np.inf), np.fmin(wanted, allowed), 1.0)
    factors = np.minimum(Matrix(pattern, factors).column_norms(), fit.steps / _LADDER[-1])
    if largest(factors) < _LEAST_SHORTENING:
        return None
    factors = np.maximum(factors, 1.0)
    return fit._replace(steps=fit.steps / factors, most_bends=fit.most_bends * factors[pattern.columns])


def is_quadratic(pattern: Pattern, known: Central, x: Vector, at_x: Vector, slopes: Vector) -> bool:
    """Whether the values and slopes at two points obey the trapezoid rule, as those of a quadratic do.

    If they do not, the second derivatives that are known at one point do not hold at the other.
    """
    move, first = x - known.x, known.slopes.first
    misfits = abs(at_x - known.values - Matrix(pattern, (first + slopes) / 2).dot(move))
    curved = Matrix(pattern, abs(slopes - first)).dot(abs(move))
    terms = abs(at_x) + Matrix(pattern, abs(first)).dot(abs(x))
    return bool((misfits <= _CUBIC_SHARE * curved + _CLEAR_OF_ROUNDING * EPSILON * terms).all())


def _in_any_row(pattern: Pattern, holds: Mask) -> Mask:
    """For each variable, whether something holds for any of its entries."""
    return np.bincount(pattern.columns[holds], minlength=pattern.shape[1]) > 0


def _hides_a_slope(differences: Differences, function: Function, x: Vector, at_x: Vector, flat: Mask) -> bool:
    """Whether a row that ignored the usual steps notices a long one, as rounded output does."""
    if not flat.any():
        return False
    moved = differences.inside(x, differences.sizes(x, _LADDER[0]) * irregular(len(x)))
    return bool((flat & (abs(function(moved) - at_x) > 0)).any())


def _climb_down(
    differences: Differences,
    function: Function,
    x: Vector,
    at_x: Vector,
    ladder: Vector,
    units: Vector,
    is_residual: Mask,
) -> tuple[Vector, Slopes, Vector]:
    """Try a ladder of steps, and choose for each variable the one that agrees best with the next shorter.

    Returns the steps, their slopes, and the errors of those slopes.
    """
    pattern = differences.colouring.pattern
    steps, least = np.full(len(x), _USUAL), np.full(len(x), np.inf)
    errors = np.zeros(pattern.size)
    longest = best = slopes = differences.central(function, x, at_x, ladder[0])
    units = np.where(units > TINY, units, abs(longest.first) + TINY)
    for step, shorter in pairwise(ladder):
        finer = differences.central(function, x, at_x, shorter)
        rounding = EPSILON * abs(at_x[pattern.rows]) / differences.sizes(x, step)[pattern.columns]
        misfits = abs(slopes.first - finer.first)
        lengths = differences.sizes(x, step)[pattern.columns]
        is_bent = abs(slopes.second) * lengths > _CLEAR_OF_ROUNDING * (misfits + rounding)
        doubts = np.where(units > TINY, (misfits + rounding) / units, 0.0)
        # A slope that has become zero shows a step too short for the function to notice.
        is_lost = (slopes.first == 0) & (abs(longest.first) > _AGREEMENT * units)
        is_lost &= ~is_residual | (abs(longest.first) > _CLEAR_OF_ROUNDING * rounding)
        doubts[np.isnan(doubts) | is_lost] = np.inf
        # Symmetry can give the right slope over far too long a step, but not the right curvature.
        doubts[(abs(slopes.second) > _FASTER * abs(finer.second)) & (finer.second != 0) & is_bent] = np.inf
        worst = Matrix(pattern, doubts).column_norms()
        # A long step can jump over a narrow feature, whose steep slope two shorter steps then agree on.
        # Among many residuals, noise makes some agree by accident.
        noise = np.where(is_residual, Matrix(pattern, misfits).column_norms()[pattern.columns], misfits)
        is_missed = abs(slopes.first) - abs(best.first) > _REFUTING * (noise + rounding)
        better = (worst < least / 10) | _in_any_row(pattern, is_missed)
        chosen = better[pattern.columns]
        errors = np.where(chosen, np.maximum(misfits - rounding * step / shorter, 0), errors)
        best = Slopes(*np.where(chosen, slopes, best))
        steps[better], least[better], slopes = step, worst[better], finer
        # Once rounding explains what the steps disagree by, shorter ones can only be worse.
        is_unexplained = ~(misfits <= rounding * step / shorter)
        if ((least <= _AGREEMENT) | (least < np.inf) & ~_in_any_row(pattern, is_unexplained)).all():
            break
    return steps, best, errors
