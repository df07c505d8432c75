"""Kinks and jumps at a point: a change across it that does not shrink with the distance."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from nlpkit.diagnosis.findings import Finding, function
from nlpkit.diagnosis.site import Site, Sparse
from nlpkit.linalg.vectors import Vector, irregular

# The distances, as shares of each size, within which a kink counts. A failed solve stops less close to one,
# and finite differences smear it out.
_CLOSE, _LESS_CLOSE = 1e-6, 1e-4
# The change is read again from this many times as far. A smooth function's then grows as many times.
_FURTHER = 10.0
# A change counts if it is this share of the function's slopes.
_NOTICEABLE = 1e-2
# This many kinks are looked at more closely, each by this many bisections.
_MOST_BISECTED, _BISECTIONS = 5, 20


def kinks(site: Site, has_failed: bool) -> Iterator[Finding]:
    """The objective and the active rows whose slopes or values jump. That is a fault if the solve failed."""
    problem, is_differenced = site.problem, site.sizes.evaluator.derivative_error > 0
    share = _LESS_CLOSE if has_failed or is_differenced else _CLOSE
    # Many functions steepen without end toward a bound, which methods allow for.
    room = np.minimum(site.x - problem.xl, problem.xu - site.x)
    move = share * site.scales * irregular(problem.n) * (room > 2 * _FURTHER * share * site.scales)
    (bend, jump), (far_bend, far_jump) = _across(site, move), _across(site, _FURTHER * move)
    sizes = np.append(_largest(_slopes(site.nearby, site.scales)[[0]]), site.row_sizes)
    change, matters = _largest(bend), np.append(True, site.active_rows)
    is_jump = matters & (jump > _FURTHER * share * np.maximum(sizes, change)) & (jump > far_jump / 2)
    is_kink = matters & (change > _NOTICEABLE * sizes) & (change > _largest(far_bend) / 2) & ~is_jump
    entries = [function(problem, int(k), f"jumps by {jump[k]:.3g}", jump[k]) for k in np.flatnonzero(is_jump)]
    for count, k in enumerate(np.flatnonzero(is_kink).tolist()):
        own = slice(bend.indptr[k], bend.indptr[k + 1])
        j = int(bend.indices[own][bend.data[own].argmax()])
        if is_differenced or (_is_sharp(site, move, k, j) if count < _MOST_BISECTED else entries):
            amount = change[k] / site.scales[j]
            note = f"its slope by {problem.variable_name(j)} jumps by {amount:.3g}"
            entries.append(function(problem, k, note, amount))
    if entries:
        yield Finding(
            kind="kink",
            is_fault=has_failed,
            message="The model is not smooth where the solve ended, and the methods assume that it is.",
            advice="Replace abs, min, max or if by a smooth form, or by a new variable with an inequality "
            "for each branch.",
            entries=entries,
        )


def _is_sharp(site: Site, move: Vector, k: int, j: int) -> bool:
    """Whether a slope's change survives a bisection, as that of a smoothed `max` does not."""

    def slope(t: float) -> tuple[float, float]:
        there = site.at(site.x + t * move)
        return t, there.jacobian[k - 1, j] if k else there.sample.gradient[j]

    low, high = slope(-1.0), slope(1.0)
    whole = abs(high[1] - low[1])
    for _ in range(_BISECTIONS):
        middle = slope((low[0] + high[0]) / 2)
        low, high = (low, middle) if abs(middle[1] - low[1]) > abs(high[1] - middle[1]) else (middle, high)
    return not abs(high[1] - low[1]) < whole / _FURTHER


def _slopes(site: Site, scales: Vector) -> Sparse:
    """The gradients of the objective and of the rows, over one size of each variable."""
    stacked = scipy.sparse.vstack([scipy.sparse.csr_array(site.sample.gradient[None]), site.jacobian], "csr")
    stacked.data = np.nan_to_num(stacked.data * scales[stacked.indices], posinf=0.0, neginf=0.0)
    return stacked


def _largest(matrix: Sparse) -> Vector:
    return np.asarray(abs(matrix).max(axis=1).toarray()).ravel()


def _across(site: Site, move: Vector) -> tuple[Sparse, Vector]:
    """How much each slope changes from `x - move` to `x + move`, and each value beyond its slopes."""
    ends = site.at(site.x + move), site.at(site.x - move)
    ahead, behind = (_slopes(end, site.scales) for end in ends)
    rise = np.subtract(*(np.append(end.sample.f, end.sample.c) for end in ends))
    unexplained = abs(rise - (ahead + behind) @ np.nan_to_num(move / site.scales))
    is_defined = scipy.sparse.diags_array(np.isfinite(rise).astype(float))
    return (is_defined @ abs(ahead - behind)).tocsr(), np.nan_to_num(unexplained, posinf=0.0)
