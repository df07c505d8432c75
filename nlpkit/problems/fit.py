"""Residuals as the objective. Any source supplies them as further rows after its constraints."""

import copy
from typing import Any, Self

import numpy as np
import scipy.sparse

from nlpkit.errors import ProblemError
from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.squares import column_lengths, compressed, formed
from nlpkit.linalg.vectors import TINY, Vector, norm
from nlpkit.problems.assembly import Assembly, Part, read_entries
from nlpkit.problems.functions import Evaluator, Functions
from nlpkit.problems.losses import Loss
from nlpkit.support.lazy import lazy

# A robust loss is flat or concave at an outlier. This share of the weight that reweighted least squares
# would give it is kept, so that a start at which all residuals are outliers still has a model.
_LEAST_WEIGHT = 1e-3


class Misfit:
    """The residuals at one point, and their Jacobian once the derivatives have been evaluated."""

    jacobian: Matrix
    #: The error that finite differences may have left in each entry of the cost's gradient.
    noise: Vector | float = 0.0

    def __init__(self, x: Vector, residuals: Vector, loss: Loss) -> None:
        self.x, self.residuals, self._is_robust = x, residuals, loss.rho is not None
        #: The cost, and its first and second derivatives by each residual.
        self.cost, self.pulls, self.curvatures = loss(residuals)

    @lazy
    def weights(self) -> Vector:
        """The positive curvature that the Gauss-Newton model gives each residual."""
        if not self._is_robust:
            return self.curvatures
        return np.maximum(self.curvatures, _LEAST_WEIGHT * abs(self.pulls) / (abs(self.residuals) + TINY))

    @lazy
    def root(self) -> Matrix:
        """A matrix `R` with `R'R = J' diag(weights) J`."""
        return compressed(self.jacobian.scaled_rows(np.sqrt(self.weights)))

    @lazy
    def terms(self) -> Vector:
        """The size of the terms that make up each residual, which sets its rounding error."""
        return abs(self.residuals) + abs(self.jacobian).dot(abs(self.x))


class FitFunctions(Functions):
    """The cost of the rows of `source` that follow its first `m`, which are the constraints."""

    def __init__(self, source: Functions, m: int, loss: Loss) -> None:
        self.source, self.m, self.loss = source, m, loss
        self.has_hessian, self.parameter_values = source.has_hessian, source.parameter_values
        self._linear_rows = None if source._linear_rows is None else source._linear_rows[:m]

    def with_parameters(self, values: Vector) -> Self:
        return self._of(self.source.with_parameters(values))

    def _with_bounds(self, xl: Vector, xu: Vector) -> Self:
        return self._of(self.source._with_bounds(xl, xu))

    def _of(self, source: Functions) -> Self:
        other = copy.copy(self)
        other.source, other.parameter_values = source, source.parameter_values
        return other

    def evaluator(self) -> "FitEvaluator":
        return FitEvaluator(self, self.source.evaluator())

    def _continuing(self, evaluator: Evaluator) -> Evaluator:
        assert isinstance(evaluator, FitEvaluator)
        other = FitEvaluator(self, self.source._continuing(evaluator._source))
        other.derivative_evaluations, other._count = evaluator.derivative_evaluations, evaluator._count
        return other


def refuse_beside_residuals(**arguments: Any) -> None:
    """Raise an error if any of these arguments, which describe another objective, is given."""
    for name, value in arguments.items():
        if value is not None:
            raise ProblemError(f"the residuals make the objective, so {name} cannot be given with them")


def require_residuals(count: int) -> None:
    """Raise an error if there are no residuals."""
    if not count:
        raise ProblemError("the residuals are empty, and a fit needs at least one")


def _shared(name: str) -> Any:
    return property(
        lambda self: getattr(self._source, name), lambda self, value: setattr(self._source, name, value)
    )


class FitEvaluator(Evaluator):
    """Turns the source's last rows into an objective, and leaves the rest to the source."""

    evaluations, derivative_error, sizes = map(_shared, ("evaluations", "derivative_error", "sizes"))
    _guard, _focus = _shared("_guard"), _shared("_focus")

    def __init__(self, functions: FitFunctions, source: Evaluator) -> None:
        self._source, self._m, self._loss = source, functions.m, functions.loss
        self._has_written_derivatives = source._has_written_derivatives
        self._patterns: tuple[Pattern, Pattern, Pattern] | None = None
        self._sum: Assembly | None = None
        self._count = 0

    def values(self, x: Vector) -> tuple[float, Vector]:
        rows = self._source.values(x)[1]
        self._misfit = misfit = Misfit(x.copy(), rows[self._m :], self._loss)
        self._count = len(misfit.residuals)
        return misfit.cost, rows[: self._m]

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        if self._misfit is None or not np.array_equal(self._misfit.x, x):
            self.values(x)
        assert self._misfit is not None
        self._misfit = misfit = Misfit(self._misfit.x, self._misfit.residuals, self._loss)
        jacobian, misfit.jacobian = self._split(self._source.derivatives(x)[1])
        if error := self.derivative_error:
            none = np.zeros(self._m)
            rounding = self._source.gradient_noise(
                x, 0.0, np.append(none, misfit.terms), np.append(none, misfit.pulls)
            )
            # A step is too long by the factor by which a move of its variable's length exceeds the terms.
            excess = self._lengths(x) * column_lengths(misfit.jacobian) / (norm(misfit.terms) + TINY)
            slopes = abs(misfit.jacobian).transposed_dot(abs(misfit.pulls))
            misfit.noise = rounding + error * np.maximum(excess, 1.0) * slopes
        return misfit.jacobian.transposed_dot(misfit.pulls), jacobian

    def _split(self, whole: Matrix) -> tuple[Matrix, Matrix]:
        """The Jacobians of the constraints and of the residuals."""
        pattern, m = whole.pattern, self._m
        if self._patterns is None or self._patterns[0] is not pattern:
            (height, n), cut = pattern.shape, pattern.row_starts[m]
            top = Pattern((m, n), pattern.rows[:cut], pattern.columns[:cut])
            self._patterns = (
                pattern,
                top,
                Pattern((height - m, n), pattern.rows[cut:] - m, pattern.columns[cut:]),
            )
        _, top, bottom = self._patterns
        return Matrix(top, whole.values[: top.size]), Matrix(bottom, whole.values[top.size :])

    def second_order(self, misfit: Misfit, objective_weight: float, y: Vector) -> Symmetric:
        """The part of the Lagrangian's Hessian that holds second derivatives of residuals and constraints."""
        return self._source.hessian(misfit.x, 0.0, np.append(y, objective_weight * misfit.pulls))

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        misfit = self._misfit
        if misfit is None or not (hasattr(misfit, "jacobian") and np.array_equal(misfit.x, x)):
            self.derivatives(x)
            misfit = self._misfit
        assert misfit is not None
        shape = len(x), len(x)
        terms = {
            Part("the squares", shape): scipy.sparse.tril(
                formed(misfit.jacobian, objective_weight * misfit.curvatures)
            ),
            Part("the Hessian", shape): self.second_order(misfit, objective_weight, y),
        }
        self._sum = self._sum or Assembly(shape, lower_triangle=True)
        values = self._sum.sum({part: read_entries(matrix, part) for part, matrix in terms.items()})
        return Symmetric(self._sum.pattern, values)

    def gradient_noise(self, x: Vector, f: float, c: Vector, y: Vector) -> Vector | float:
        none = np.zeros(self._count)
        return self._source.gradient_noise(x, 0.0, np.append(c, none), np.append(y, none))

    def resize(self, sizes: Vector | None) -> None:
        self._source.resize(sizes)

    def sharpen(self) -> bool:
        return self._source.sharpen()

    def _lengths(self, x: Vector) -> Vector:
        return self._source._lengths(x)

    def _learned(self) -> Any:
        return self._source._learned()

    def _resume(self, learned: Any) -> None:
        self._source._resume(learned)

    def _close(self) -> None:
        self._source._close()
