"""How well a fit's data determine its variables."""

from typing import NoReturn

import numpy as np

from nlpkit.core.fits import Solution
from nlpkit.core.result import Result
from nlpkit.core.status import Status
from nlpkit.errors import SensitivityError
from nlpkit.linalg.squares import HeldSquares, column_lengths, compressed
from nlpkit.linalg.vectors import EPSILON, Vector
from nlpkit.problems.inputs import finite_vector

#: The covariance is a dense matrix that costs a solve for each variable, so it is refused beyond this many.
MAX_VARIABLES = 2000
# A variable is not determined if the others can mimic its column to within this many times its error.
_RESOLVED = 10.0
# Exact slopes are still off by about this share of their size.
_LEAST_ERROR = 100 * EPSILON
# A message names this many variables.
_NAMED = 5


def covariance(result: Result, variance: float | None = None) -> Vector:
    """The covariance matrix of a fit's variables. The roots of its diagonal are their standard errors.

    It is `variance * Z (Z'J'J Z)^-1 Z'`, where `J` is the residuals' Jacobian and the columns of `Z` span the
    moves that keep the active bounds and constraints. So a variable that is held at a bound has no error.
    A `SensitivityError` says why there is no covariance, if there is none.

    Args:
        result: The result of a solve whose objective was given by residuals.
        variance: The variance of each residual. Give 1 if they were divided by known standard deviations.
            By default it is `r'r` over the degrees of freedom, or under a robust loss Huber's estimate.
    """
    result = getattr(result, "details", result)
    fit: Solution | None = result._learned.get("fit")
    if fit is None:
        _refuse("the result holds no residuals: it is not that of a fit, or it was read from a file")
    if result.status not in (Status.OPTIMAL, Status.ACCEPTABLE):
        _refuse(f"the fit ended as {result.status}, and not at a minimum")
    if (n := len(result.x)) > MAX_VARIABLES:
        _refuse(f"the fit has {n} variables, and the limit is {MAX_VARIABLES}")
    root, is_active = compressed(fit.jacobian), fit.sides != 0
    squares = HeldSquares(root, fit.rows, is_active[:n], is_active[n:])
    inverse = _inverse(squares, column_lengths(root), max(fit.derivative_error, _LEAST_ERROR))
    if variance is None:
        variance = _variance(fit, squares.freedom())
    elif not (variance := finite_vector(variance, "variance", 1).item()) > 0:
        raise SensitivityError(f"variance must be positive, not {variance}")
    matrix: Vector = variance * (inverse + inverse.T) / 2
    np.fill_diagonal(matrix, abs(matrix.diagonal()))
    return matrix


def _inverse(squares: HeldSquares, lengths: Vector, error: float) -> Vector:
    """`Z (Z'J'J Z)^-1 Z'`, where the columns of `J` have these lengths and this relative error."""
    # This damping changes no variance that is resolved by much, and makes the others huge but finite.
    damping, n, lengths = (error / _RESOLVED) ** 2, len(lengths), np.where(lengths > 0, lengths, 1.0)
    inverse = np.empty((n, n))
    for j in range(n):
        if (solution := squares.solve(-np.eye(1, n, j)[0], damping)) is None:
            _refuse("the residuals' Jacobian is singular, so the data do not determine every variable")
        inverse[j] = solution[0]
        inflation = abs(inverse[j]) * lengths * lengths[j]
        if inflation[j] * (_RESOLVED * error) ** 2 > 1:
            lost = np.flatnonzero(inflation > inflation[j] / _RESOLVED**2)
            names = ", ".join(f"x[{k}]" for k in lost[:_NAMED]) + " and others" * (len(lost) > _NAMED)
            _refuse(f"the data do not determine {names}, to the accuracy of the residuals' Jacobian")
    return inverse


def _variance(fit: Solution, free: int) -> float:
    """Huber's estimate from "Robust Statistics", section 7.6, which for plain squares is the usual one."""
    count, mean = len(fit.residuals), float(fit.curvatures.mean())
    if count <= free:
        _refuse(f"{count} residuals for {free} free variables leave none to estimate the noise from")
    if not mean > 0:
        _refuse("the loss takes most residuals for outliers")
    correction = 1 + free / count * float(fit.curvatures.var()) / mean**2
    return (correction / mean) ** 2 * float(fit.pulls @ fit.pulls) / (count - free)


def _refuse(reason: str) -> NoReturn:
    raise SensitivityError(f"there is no covariance: {reason}")
