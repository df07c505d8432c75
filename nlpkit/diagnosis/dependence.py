"""Small sets of rows whose gradients are linearly dependent.

As in Dowling and Biegler, "Degeneracy Hunter: an algorithm for determining irreducible sets of degenerate
constraints in mathematical programs", a row that takes part in a dependence is given the weight 1, and the
fewest others that cancel it are sought. A linear program stands in for their integer program.
"""

from collections.abc import Iterator

import numpy as np

from nlpkit.diagnosis.combinations import LeastSquares, fewest
from nlpkit.diagnosis.counting import Structure
from nlpkit.diagnosis.findings import Finding, counted, row, variable
from nlpkit.diagnosis.site import NEARBY, Site, Sparse
from nlpkit.linalg.vectors import Indices, Mask, Vector, irregular, max_norm

# Gradients are dependent if a change of this relative size in their entries makes them exactly so.
_DEPENDENT = 1e-6
# A slope below this share of its row's size, or a weight below this share of the largest, is rounding.
_ROUNDING = 1e-10
# A row is a candidate if it keeps this much of a random weight of about 1, and a variable of a random move.
_KEPT = 1e-4
# The search ends after this many sets, or after this many candidates that were in none.
_MOST_SETS, _MOST_MISSES = 20, 3
# The linear program chooses among this many rows, those with the largest weights. It gets few if their sum is
# not quite zero, since ill-conditioned rows then hide a small set or there is none.
_MANY_CHOICES, _FEW_CHOICES = 2_000, 100
# Newton's method gets this many steps to bring a point nearby back onto the rows.
# It keeps its factors while each step divides the residual by this.
_NEWTON_STEPS, _GOOD_STEP = 12, 20.0


def dependent_rows(structure: Structure, site: Site, is_solution: bool) -> Iterator[Finding]:
    """Equalities that are redundant and, at a solution, active rows that are dependent only there."""
    has_variables = structure.widths > 0
    equalities = np.flatnonzero(structure.is_equality & has_variables)
    active = np.flatnonzero(site.active_rows & has_variables)
    if not active.size:
        return
    site = site.by_magnitudes()
    system = LeastSquares(site.scaled()[equalities])
    sets = list(_sets(system, equalities))
    if is_solution and not sets and len(active) > len(equalities):
        sets = list(_sets(LeastSquares(site.scaled()[active]), active))
    for rows, weights in sorted(sets, key=lambda found: len(found[0])):
        miss = _implied(site, rows, weights) if structure.is_equality[rows].all() else None
        if miss is not None:
            yield _redundant(structure, site, rows, weights, is_consistent=abs(miss) <= _DEPENDENT)
        elif is_solution:
            yield Finding(
                kind="degenerate",
                is_fault=False,
                message="The gradient of this row vanishes where the solve ended."
                if len(rows) == 1
                else f"The gradients of {len(rows):,} active rows are dependent where the solve ended.",
                advice="Their multipliers are not unique or do not exist, and solvers may be slow. Look for "
                "a flow or a factor that is zero, or a limit that is stated twice.",
                entries=[row(site.problem, i) for i in structure.specifications_first(rows)],
            )
    if sets and is_solution and not structure.freedom and not structure.in_objective.any():
        yield from _left_free(site, equalities, system)


def _sets(system: LeastSquares, rows: Indices) -> Iterator[tuple[Indices, Vector]]:
    """Irreducible sets among some rows, each with the weights under which its scaled gradients cancel."""
    if not rows.size:
        return
    matrix = system.matrix
    promise = abs(system.vanishing(np.array(irregular(len(rows)))))
    found = misses = 0
    while found < _MOST_SETS and misses < _MOST_MISSES and promise.max() > _KEPT:
        k = int(promise.argmax())
        weights = system.vanishing((np.arange(len(rows)) == k).astype(float))
        for chosen in _choices(matrix, weights, k):
            exact = _cancelling(matrix[chosen], weights[chosen])
            if _cancels(matrix[chosen], exact, 1.0):
                promise[chosen], found = 0.0, found + 1
                yield rows[chosen], exact
                break
        else:
            promise[abs(weights) >= abs(weights[k]) / 2], misses = 0.0, misses + 1


def _choices(matrix: Sparse, weights: Vector, k: int) -> Iterator[Indices]:
    """Sets that may cancel row `k`: the fewest rows, and then all that have a weight."""
    order = np.argsort(-abs(weights), kind="stable")[: _significant(weights).sum()]
    is_exact = abs(matrix.T @ weights).sum() <= _DEPENDENT * abs(weights[k])
    likely = np.union1d(order[: _MANY_CHOICES if is_exact else _FEW_CHOICES], [k])
    few = fewest(matrix[likely], (likely == k).astype(float), np.zeros(len(likely)))
    if few is not None:
        yield likely[abs(few) > _DEPENDENT * abs(few).max()]
        yield likely[_significant(few)]
    yield np.union1d(order, [k])


def _significant(weights: Vector) -> Mask:
    return abs(weights) > _ROUNDING * max_norm(weights)


def _compact(matrix: Sparse) -> Sparse:
    return matrix[:, np.unique(matrix.indices)]


def _cancelling(matrix: Sparse, guess: Vector) -> Vector:
    """The weights nearest to a guess that cancel the rows, with a largest of 1. NaN if there are none."""
    weights = LeastSquares(_compact(matrix)).vanishing(guess) if matrix.nnz else guess
    return np.asarray(weights / abs(weights).max())


def _cancels(matrix: Sparse, weights: Vector, floor: float) -> bool:
    """Whether the weighted rows cancel in each column, to within a share of their entries there.

    An entry counts as at least `floor`. What is left must also be small in total, since the second
    differences along a fine grid all but cancel in each column, and yet are independent.
    """
    left, entries = abs(matrix.T @ weights), abs(matrix)
    entries.data = np.maximum(entries.data, floor)
    allowed = _DEPENDENT * (entries.T @ abs(weights)) + _ROUNDING * NEARBY
    return bool(left.sum() <= 2 * _DEPENDENT and (left <= allowed).all())


def _implied(site: Site, rows: Indices, weights: Vector) -> float | None:
    """How far one row misses at another point where the others hold. None if they are independent there.

    A sum of balances may follow from the others only where those hold, so a random point would not do.
    """
    others = np.delete(rows, abs(weights).argmax())
    there = (
        site.nearby if site.are_linear(rows, NEARBY) else _onto(site, site.nearby, others, _ROUNDING * NEARBY)
    )
    if there is None or not there.is_defined:
        return None
    matrix = site.scaled(there)[rows]
    if not _cancels(matrix, weights := _cancelling(matrix, weights), _ROUNDING / _DEPENDENT):
        return None
    return float(weights @ ((there.sample.c - site.problem.cl) / site.row_sizes)[rows])


def _onto(
    site: Site, there: Site, rows: Indices, tolerance: float, system: LeastSquares | None = None
) -> Site | None:
    """A point near `there` at which these equalities hold, if Newton's method finds one."""
    last = np.inf
    for _ in range(_NEWTON_STEPS):
        misses = (site.problem.cl - there.sample.c)[rows] / site.row_sizes[rows]
        if not (worst := max_norm(misses)) > tolerance:
            return there if worst <= tolerance else None
        if system is None or worst > last / _GOOD_STEP:
            system = LeastSquares(site.scaled(there)[rows])
        there, last = site.at(there.x + np.nan_to_num(site.scales * system.move(misses))), worst
    return there if last <= tolerance / NEARBY else None


def _redundant(
    structure: Structure, site: Site, rows: Indices, weights: Vector, is_consistent: bool
) -> Finding:
    factors = weights / site.row_sizes[rows]
    weight_of = dict(zip(rows.tolist(), factors / factors[abs(weights).argmax()], strict=True))
    if len(rows) == 1:
        message = f"Its terms cancel, so this row {'always' if is_consistent else 'never'} holds."
    else:
        message = (
            f"Each of these {len(rows):,} equalities {'follows from' if is_consistent else 'contradicts'} "
            "the others. With the weights shown, their gradients add up to zero."
        )
    return Finding(
        kind="redundant",
        # Many sound models repeat a row. Their objective then uses the freedom that the row seemed to take.
        is_fault=not (is_consistent and structure.in_objective.any()),
        message=message,
        advice="Remove one. If it was meant to determine something, another equation must do that.",
        entries=[
            row(site.problem, i, f"weight {weight_of[i]:.3g}", weight_of[i])
            for i in structure.specifications_first(rows).tolist()
        ],
    )


def _left_free(site: Site, rows: Indices, system: LeastSquares) -> Iterator[Finding]:
    """The variables that can move along the solutions, although the count of equalities seems right."""
    direction = system.unnoticed(irregular(site.problem.n) * (site.scales > 0))
    if not abs(direction).max() > _KEPT:
        return
    for share in (NEARBY, -NEARBY):
        moved = site.at(site.x + share * site.scales * direction / abs(direction).max())
        other = _onto(site, moved, rows, _DEPENDENT * NEARBY, system)
        moves = np.nan_to_num(abs((other or site).x - site.x) / site.scales) / NEARBY
        if moves.max() > 1 / 2:
            order = np.argsort(-moves, kind="stable")[: (moves > _KEPT).sum()]
            yield Finding(
                kind="underdetermined",
                is_fault=True,
                message="Dependent rows leave freedom that the count hides, and there is no objective. "
                f"So the solution is arbitrary in {counted(len(order), 'variable')}.",
                advice="Fix one of these variables, or add an equation for one, in place of a dependent row.",
                entries=[variable(site.problem, j) for j in order.tolist()],
            )
            return
