"""The one test of optimality that every run faces. It reads the returned point and no solver's word."""

import math

import numpy as np

from nlpkit.linalg.vectors import Vector, largest, max_norm
from nlpkit.problems.problem import Problem

#: A run is solved if its error is at most this.
SOLVED = 1e-6
#: A reported success with an error above this is a false claim.
FALSE_CLAIM = 1e-4


def judge(problem: Problem, x: Vector, y: Vector) -> tuple[float, float]:
    """The KKT error and the objective at `x`, with `y` signed so that `grad f + J'y + z = 0`.

    The error is the largest of each violation, relative to the size of its row, and each multiplier times
    the distance to the bound that its sign points at, relative to the terms of the Lagrangian's gradient.
    The bounds' multipliers `z` are whatever is left of that gradient.
    """
    if x.shape != (problem.n,) or y.shape != (problem.m,) or not np.isfinite(x).all():
        return math.inf, math.nan
    evaluator = problem.functions.evaluator()
    evaluator.sharpen()
    objective, rows = evaluator.values(x)
    gradient, jacobian = evaluator.derivatives(x)
    if not all(np.isfinite(v).all() for v in (y, objective, rows, gradient, jacobian.values)):
        return math.inf, objective
    if problem.maximize:
        gradient, y = -gradient, -y
    z = -(gradient + jacobian.transposed_dot(y))
    scale = max(1.0, max_norm(gradient), largest(abs(jacobian).transposed_dot(abs(y))) / 100)
    errors = (
        _violation(rows, problem.cl, problem.cu, np.maximum(jacobian.row_norms(), abs(rows))),
        _violation(x, problem.xl, problem.xu, abs(x)),
        _slackness(z, x, problem.xl, problem.xu) / scale,
        _slackness(y, rows, problem.cl, problem.cu) / scale,
    )
    # Products of huge multipliers can overflow, and max() would drop the NaN that follows.
    return (max(errors) if math.isfinite(scale + sum(errors)) else math.inf), objective


def _violation(values: Vector, lower: Vector, upper: Vector, sizes: Vector) -> float:
    return largest(np.maximum(np.maximum(lower - values, values - upper), 0) / np.maximum(sizes, 1))


def _slackness(multipliers: Vector, values: Vector, lower: Vector, upper: Vector) -> float:
    gaps = np.where(multipliers > 0, upper - values, values - lower).clip(0, 1)
    return largest(abs(multipliers) * np.where(lower == upper, 0, gaps))
