"""The one test of optimality that every run faces. It reads the returned point, and no status."""

import math
from typing import NamedTuple

import numpy as np

from nlpkit.linalg.vectors import Vector, largest, max_norm, worst
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.verdict.referee import Referee
from nlpkit.verdict.residuals import STEEP, Residuals

#: A run is solved if its error is at most this, unless its study sets `solved_at`.
SOLVED = 1e-6
#: A reported success with an error above this is a false claim. A looser `solved_at` raises it in proportion.
FALSE_CLAIM = 1e-4
#: An error in natural sizes below this changes no verdict, so no evaluations are spent on refining it.
#: A tighter `solved_at` lowers it in proportion.
_CLEARLY_SOLVED = 1e-8


class Verdict(NamedTuple):
    """What the test finds at a point."""

    error: float
    objective: float
    #: The largest violation of a constraint or bound, in the user's units.
    violation: float = math.nan
    #: How much the objective may owe to the violations, to first order: the sum of each times its multiplier.
    violation_gain: float = math.nan


def false_claim_above(solved_at: float) -> float:
    """The error above which a reported success is a false claim."""
    return FALSE_CLAIM * max(solved_at / SOLVED, 1)


def judge(problem: Problem, x: Vector, y: Vector) -> tuple[float, float]:
    """The KKT error and the objective at `x`, with `y` signed so that `grad f + J'y + z = 0`.

    The error is the largest of each violation, relative to the size of its row, and each multiplier times
    the distance to the bound that its sign points at, relative to the terms of the Lagrangian's gradient.
    The bounds' multipliers `z` are whatever is left of that gradient. The error in the problem's natural
    sizes counts too, so that no choice of units makes a wrong point look solved.
    """
    return examine(problem, x, y)[:2]


def examine(problem: Problem, x: Vector, y: Vector, solved_at: float = SOLVED) -> Verdict:
    """As `judge`, with the violation too, and with as much care as a comparison with `solved_at` needs."""
    if x.shape != (problem.n,) or y.shape != (problem.m,) or not np.isfinite(x).all():
        return Verdict(math.inf, math.nan)
    evaluator = problem.functions.evaluator()
    clear = _CLEARLY_SOLVED * min(solved_at / SOLVED, 1)
    referee = Referee(problem, evaluator, clear)
    with np.errstate(all="ignore"):
        if evaluator.derivative_error:
            evaluator.resize(referee.sizes.at(problem.x0) + (problem.xl == problem.xu))
        evaluator.sharpen()
        sample = Sample(evaluator, x)
        plain = _in_plain_units(problem, sample, y)
        if plain.error > false_claim_above(solved_at):
            return plain
        evidence = referee.evidence(Residuals(problem, sample, y, evaluator.derivative_error))
        natural = max(evidence.slope_error, evidence.violation_error)
    return plain if natural <= clear else plain._replace(error=worst(plain.error, natural))


def _in_plain_units(problem: Problem, sample: Sample, y: Vector) -> Verdict:
    """The verdict in the user's own units."""
    x, objective, rows = sample.x, sample.f, sample.c
    gradient, jacobian = sample.derivatives()
    if not all(np.isfinite(v).all() for v in (y, objective, rows, gradient, jacobian.values)):
        return Verdict(math.inf, objective)
    if problem.maximize:
        gradient, y = -gradient, -y
    z = -(gradient + jacobian.transposed_dot(y))
    scale = max(1.0, max_norm(gradient), largest(abs(jacobian).transposed_dot(abs(y))) / 100)
    # A very steep row would excuse any violation, so its slope counts only up to the size of its terms.
    slopes = np.minimum(jacobian.row_norms(), np.maximum(abs(jacobian).dot(abs(x)), STEEP))
    off_rows, off_bounds = _excess(rows, problem.cl, problem.cu), _excess(x, problem.xl, problem.xu)
    errors = (
        largest(off_rows / np.maximum(np.maximum(slopes, abs(rows)), 1)),
        largest(off_bounds / np.maximum(abs(x), 1)),
        _slackness(z, x, problem.xl, problem.xu) / scale,
        _slackness(y, rows, problem.cl, problem.cu) / scale,
    )
    # Products of huge multipliers can overflow, and max() would drop the NaN that follows.
    error = max(errors) if math.isfinite(scale + sum(errors)) else math.inf
    gain = float(abs(y) @ off_rows + abs(z) @ off_bounds)
    return Verdict(error, objective, max(largest(off_rows), largest(off_bounds)), gain)


def _excess(values: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.maximum(np.maximum(lower - values, values - upper), 0)


def _slackness(multipliers: Vector, values: Vector, lower: Vector, upper: Vector) -> float:
    gaps = np.where(multipliers > 0, upper - values, values - lower).clip(0, 1)
    return largest(abs(multipliers) * np.where(lower == upper, 0, gaps))
