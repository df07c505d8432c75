"""The Hessian of a fit, from its residuals' Jacobian."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from nlpkit.core.strategy import option
from nlpkit.hessian.base import Hessian
from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import EMPTY, EPSILON, Vector, dot, is_finite, norm
from nlpkit.problems.fit import FitEvaluator
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run

# An update grows as the cosine between the step and its guide falls. Below this, the step is its own guide,
# which makes Powell's symmetric Broyden update.
_LEAST_COSINE = 1e-2
# A change of slopes shows curvature only over a step this many times longer than their own relative error.
_CLEAR_STEP = 10.0


class GaussNewton(Hessian, name="gauss_newton"):
    """Takes the curvature of a fit from its residuals' Jacobian `J`, and estimates only what that misses.

    For the cost `r'r / 2`, the Lagrangian's Hessian is

        J'J  +  sum(r_i * hess r_i)  +  sum(y_i * hess c_i)

    The first term is known, and is handed on as `J`, so that it is never formed. Alone, and in a trust
    region, it makes Levenberg and Marquardt's method. The second matters where the residuals stay large. It
    is added only while it predicts the cost better than `J'J` alone (Dennis, Gay and Welsch), and the cost
    falls slowly (Fletcher and Xu). The third is always added. It includes an objective that is no fit.
    """

    second_order: Literal["auto", "secant", "none"] = option(
        "auto",
        "Where the curvature of the residuals and of the constraints comes from: the problem's second "
        "derivatives if it has any, and else secant updates (auto); always secant updates (secant); or "
        "nowhere (none).",
    )
    fast_decrease: float = option(
        0.02,
        "After a step that lowers the cost by at least this fraction, the residuals' own curvature is left "
        "out (epsilon in Fletcher and Xu, who take 0.2).",
        ge=0,
        le=1,
    )
    dense_up_to: int = option(
        300,
        "The secant terms are dense matrices for up to this many variables, and multiples of the identity "
        "beyond.",
        ge=0,
    )

    def start(self, run: Run) -> None:
        n, self._evaluator = run.problem.n, run.evaluator
        self._is_exact = self.second_order == "auto" and run.problem.functions.has_hessian
        self._free = run.problem.xl < run.problem.xu
        self._sizes = np.ones(n) if run.sizes is None else run.sizes
        term = _Secant if n <= self.dense_up_to and not self._is_exact else _Spectral
        self._of_residuals, self._of_rows = term(n), term(n)
        self._last: Sample | None = None
        self._is_large, self._force = False, 0.0
        self._no_entries = Pattern.empty((n, n))

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        sample.derivatives()
        last, self._last, misfit = self._last, sample, sample._misfit
        if last is not None and last is not sample and self.second_order != "none":
            self._learn(last, sample, objective_weight, y)
        weight = objective_weight * self._is_large
        if self.second_order == "none":
            rest = Symmetric(self._no_entries, EMPTY)
        elif not self._is_exact:
            values = weight * self._of_residuals.values + self._of_rows.values
            rest = Symmetric(self._of_rows.pattern, values).scaled(1 / self._sizes)
        elif misfit is not None and isinstance(self._evaluator, FitEvaluator):
            rest = self._evaluator.second_order(misfit, weight, y)
        else:
            rest = self._evaluator.hessian(sample.x, objective_weight, y)
        if misfit is None:
            return rest
        squares = Matrix(misfit.root.pattern, abs(objective_weight) ** 0.5 * misfit.root.values)
        return Symmetric(rest.pattern, rest.values, squares=squares)

    def _learn(self, last: Sample, sample: Sample, objective_weight: float, y: Vector) -> None:
        """Update both terms, in scaled variables, from the changes of the Jacobians over the last step."""
        move, sizes, evaluator = sample.x - last.x, self._sizes, self._evaluator
        blur = max(evaluator.derivative_error, EPSILON) * np.minimum(
            evaluator._lengths(sample.x), abs(sample.x)
        )
        if not norm(step := move / sizes) > _CLEAR_STEP * norm(blur * self._free / sizes):
            return

        def scaled(change: Vector) -> Vector:
            return np.where(self._free, change * sizes, 0.0)

        old, new = last._misfit, sample._misfit
        change = sample.jacobian.transposed_dot(y) - last.jacobian.transposed_dot(y)
        if old is None or new is None:
            change += objective_weight * (sample.gradient - last.gradient)
        else:
            # Early multipliers can be huge, and their curvature must not outlast them.
            before, self._force = self._force, norm(y)
            if self._force < before:
                self._of_rows.rescale(self._force / before)
            missed = scaled(sample.gradient - old.jacobian.transposed_dot(new.pulls))
            # This is how far the cost has ended above the Gauss-Newton model's prediction.
            excess = (
                new.cost - old.cost - dot(scaled(last.gradient), step) - norm(old.root.dot(move)) ** 2 / 2
            )
            term = self._of_residuals
            estimate = dot(step, missed if self._is_exact else term.dot(step)) / 2
            is_slow = old.cost - new.cost < self.fast_decrease * old.cost
            self._is_large = is_slow and abs(excess - estimate) < abs(excess)
            if is_finite(missed):
                # The term must shrink with the residuals, which no update of rank two could follow.
                if (seen := abs(dot(step, missed))) < (expected := abs(dot(step, term.dot(step)))):
                    term.rescale(seen / expected)
                term.update(step, missed, scaled(sample.gradient - last.gradient))
        if is_finite(change := scaled(change)):
            self._of_rows.update(step, change, change - self._of_rows.dot(step))  # Symmetric rank one.


class _Secant:
    """A dense term `S` that starts at zero, with the update of Dennis, Gay and Welsch.

    That is the least change, in the norm that `guide` implies, for which `S step = change`.
    """

    def __init__(self, n: int) -> None:
        self.pattern, self._array = Pattern.lower_triangle(n), np.zeros((n, n))

    @property
    def values(self) -> Vector:
        return self._array.take(self.pattern.cells)

    def dot(self, step: Vector) -> Vector:
        return self._array @ step

    def rescale(self, factor: float) -> None:
        self._array *= factor

    def update(self, step: Vector, change: Vector, guide: Vector) -> None:
        if not abs(dot(guide, step)) > _LEAST_COSINE * norm(guide) * norm(step):
            guide = step
        error, guide = change - self.dot(step), guide / dot(guide, step)
        half = np.outer(error - dot(error, step) / 2 * guide, guide)
        self._array += half + half.T


class _Spectral:
    """A multiple of the identity that has the last step's curvature, which keeps a large fit sparse."""

    def __init__(self, n: int) -> None:
        self.pattern, self.values = Pattern((n, n), np.arange(n), np.arange(n)), np.zeros(n)

    def dot(self, step: Vector) -> Vector:
        return self.values * step

    def rescale(self, factor: float) -> None:
        self.values = factor * self.values

    def update(self, step: Vector, change: Vector, guide: Vector) -> None:
        self.values = np.full(len(step), max(dot(step, change) / dot(step, step), 0.0))
