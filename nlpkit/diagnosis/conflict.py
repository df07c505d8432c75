"""A small set of rows and bounds that cannot hold together near a point.

The elastic problem finds the least total violation. Its multipliers weigh rows and bounds so that their
gradients cancel while their violations do not, which is Farkas's proof that the linearized rows conflict. A
linear program thins that set until it is irreducible. Then each likely member is let go alone, in a solve of
its own, to see how far it must give (Chinneck, "Feasibility and Infeasibility in Optimization").
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
import scipy.sparse

from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.diagnosis.budget import Budget
from nlpkit.diagnosis.combinations import fewest
from nlpkit.diagnosis.counting import Structure
from nlpkit.diagnosis.elastic import elastic_problem
from nlpkit.diagnosis.findings import Entry, Finding, counted, row, variable
from nlpkit.diagnosis.site import Site
from nlpkit.linalg.vectors import Indices, Vector

# A multiplier below this share of the largest is what an interior-point method leaves of zero.
_NEGLIGIBLE = 1e-6
# A proof is accepted if its gradients cancel to within this share of its largest weight.
_CANCELLED = 1e-3
# The linear program is not tried on more rows and bounds than this.
_MOST_CHOICES = 20_000
# This many members are let go alone, each for at most this many iterations.
_MOST_TRIED, _TRIAL_ITERATIONS = 12, 200
# At most this many conflicts are reported.
_MOST_CONFLICTS = 3
# Rows count as linear if their slopes are the same this many sizes away, which is beyond zero.
_FAR = 3.0
# One elastic solve gets at most this many iterations.
_ITERATIONS = 500
_CONVERGED = (Status.OPTIMAL, Status.ACCEPTABLE)


class Conflict(NamedTuple):
    """The finding, and whether all its rows are linear, so that no other start or method can help."""

    finding: Finding
    is_proof: bool = False


class _Proof(NamedTuple):
    """Rows and bounds, whose weights are positive at an upper bound. Bound `j` is member `m + j`."""

    site: Site
    members: Indices
    #: Each member's weight in the user's units, such that the weighted violations add up to 1.
    weights: Vector


def conflicts(structure: Structure, start: Site, end: Site, status: Status, budget: Budget) -> list[Conflict]:
    """Look for conflicts from both ends of a failed solve, and keep those of the smaller violation."""
    problem, sizes = start.problem, (start if start.is_defined else end).row_sizes
    found: list[tuple[Site, Result]] = []
    for site in (site for site in (start, end) if site.is_defined and budget.left):
        elastic = elastic_problem(problem, site, sizes, np.arange(problem.m))
        result = budget.solve(elastic, None, 1 / 2, max_iterations=_ITERATIONS)
        there = site.at(result.x[: problem.n])
        if there.is_defined and not there.violations.any() and result.fun < _NEGLIGIBLE:
            return []
        if result.status in _CONVERGED or status is Status.INFEASIBLE:
            found.append((there, result))
    for there, result in sorted(found, key=lambda pair: pair[1].fun):
        if proofs := list(itertools.islice(_proofs(there, result.y / sizes), _MOST_CONFLICTS)):
            return [_conflict(structure, proof, budget) for proof in proofs]
    return list(_worst_rows(end)) if status is Status.INFEASIBLE else []


def _sizes(site: Site) -> Vector:
    """The size of each possible member. A fixed variable is one too, since its value may be the mistake."""
    return np.append(site.row_sizes, np.where(site.scales > 0, site.scales, abs(site.x) + (site.x == 0)))


def _proofs(site: Site, y: Vector) -> Iterator[_Proof]:
    """Disjoint, irreducible conflicts among the rows with multipliers and the bounds that balance them."""
    problem, weights = site.problem, y * site.row_sizes
    if not (site.is_defined and site.violations.any() and abs(weights).max() > 0):
        return
    sizes = _sizes(site)
    scales = sizes[problem.m :]
    rows = scipy.sparse.diags_array(1 / site.row_sizes) @ site.jacobian @ scipy.sparse.diags_array(scales)
    rows.data[~np.isfinite(rows.data)] = 0.0
    matrix = scipy.sparse.vstack([rows, scipy.sparse.eye_array(problem.n)], format="csr")
    weights = np.append(weights, -(rows.T @ weights)) / abs(weights).max()
    values = np.append(site.sample.c, site.x)
    lower, upper = np.append(problem.cl, problem.xl), np.append(problem.cu, problem.xu)
    # How far each member is beyond the bound that its weight points at, which is negative inside it.
    misses = (values - np.where(weights > 0, upper, lower)) / sizes
    members = np.flatnonzero((abs(weights) > _NEGLIGIBLE) & (np.sign(weights) * misses > -_CANCELLED))
    while (misses * weights)[members].max(initial=0.0) > 0:
        signs, target = (np.sign(weights) * (lower < upper))[members], misses[members]
        is_small = len(members) <= _MOST_CHOICES
        few = fewest(matrix[members], target / abs(target).max(), signs) if is_small else None
        for chosen in (weights[members],) if few is None else (few, weights[members]):
            left, total = abs(matrix[members].T @ chosen).max(), chosen @ target
            if left <= _CANCELLED * abs(chosen).max() and total > _NEGLIGIBLE * abs(chosen).max():
                kept = abs(chosen) > _NEGLIGIBLE * abs(chosen).max()
                yield _Proof(site, members[kept], (chosen / sizes[members] / total)[kept])
                members = members[~kept]
                break
        else:
            return


def _conflict(structure: Structure, proof: _Proof, budget: Budget) -> Conflict:
    site, members, problem = proof.site, proof.members, proof.site.problem
    is_linear = site.are_linear(members[members < problem.m], _FAR)
    gives = 1 / proof.weights
    shares = abs(gives) / _sizes(site)[members]
    # Equalities in several variables are mostly laws. The rest state numbers that someone chose.
    is_law = np.append(structure.is_equality & (structure.widths > 1), np.zeros(problem.n, bool))[members]
    is_bound = members >= problem.m
    order = np.lexsort((shares, np.where(is_law, 2, is_bound)))
    is_measured = np.zeros(len(members), bool)
    for k in order[:_MOST_TRIED]:
        if budget.left and (give := _measured(proof, int(members[k]), budget)) is not None:
            gives[k], is_measured[k] = give, True
    order = order[np.argsort(~is_measured[order], kind="stable")]
    parts = [
        counted(int(count), noun) for count, noun in (((~is_bound).sum(), "row"), (is_bound.sum(), "bound"))
    ]
    where = (
        "The rows are linear, so no start can help."
        if is_linear
        else "This is a local finding: a feasible point may lie elsewhere."
    )
    finding = Finding(
        kind="conflict",
        is_fault=True,
        message=f"{' and '.join(parts[: 1 + bool(is_bound.any())])} cannot hold"
        f"{' together' * (len(members) > 1)}. {where}",
        advice="Correct or relax one of them. Any one of these amounts ends the conflict."
        + ("" if is_linear or is_measured.all() else " One marked ~ is only a linear estimate."),
        entries=[_entry(site, int(members[k]), gives[k], is_linear or is_measured[k]) for k in order],
    )
    return Conflict(finding, is_linear)


def _measured(proof: _Proof, member: int, budget: Budget) -> float | None:
    """How far one member must give for the rest of the model to hold, if a solve can show that."""
    site, problem = proof.site, proof.site.problem
    # Rows that are violated but are not in this conflict belong to another one.
    is_dropped = site.violations != 0
    is_dropped[proof.members[proof.members < problem.m]] = False
    relaxed = problem.with_bounds(
        cl=np.where(is_dropped, -np.inf, problem.cl), cu=np.where(is_dropped, np.inf, problem.cu)
    )
    trial = elastic_problem(relaxed, site, _sizes(site), np.array([member]))
    result = budget.solve(trial, None, 1 / 4, max_iterations=_TRIAL_ITERATIONS)
    if result.status not in _CONVERGED:
        return None
    x = result.x[: problem.n]
    excess = site.at(x).sample.excess(problem) if member < problem.m else np.zeros(problem.m)
    return float(np.append(excess, x - x.clip(problem.xl, problem.xu))[member]) or None


def _entry(site: Site, member: int, give: float, is_measured: bool) -> Entry:
    problem = site.problem
    j = member - problem.m
    lower, upper = (problem.cl[member], problem.cu[member]) if j < 0 else (problem.xl[j], problem.xu[j])
    side = (
        ("right side" if j < 0 else "fixed value")
        if lower == upper
        else ("upper bound" if give > 0 else "lower bound")
    )
    note = f"{side} {upper if give > 0 else lower:.6g} must {'rise' if give > 0 else 'fall'} by "
    note += f"{'' if is_measured else '~'}{abs(give):.3g}"
    return (
        row(problem, member, note, give)
        if j < 0
        else attrs.evolve(variable(problem, j, note, give), kind="bound")
    )


def _worst_rows(site: Site) -> Iterator[Conflict]:
    """What is left to say of a solve that ended as infeasible, if no set was isolated."""
    order = np.argsort(-abs(site.violations), kind="stable")[: np.count_nonzero(site.violations)].tolist()
    excess = site.sample.excess(site.problem)
    if not order:
        return
    finding = Finding(
        kind="conflict",
        is_fault=True,
        message="No small move lessens the violation of these rows, but no small set that conflicts was "
        "found. This is a local finding: a feasible point may lie elsewhere.",
        advice="Check these rows and the bounds of their variables, or try another start.",
        entries=[row(site.problem, i, f"misses by {abs(excess[i]):.3g}", excess[i]) for i in order],
    )
    yield Conflict(finding)
