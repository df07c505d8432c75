"""A quasi-Newton approximation for each function on its own."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nlpkit.core.strategy import option
from nlpkit.hessian.base import Hessian
from nlpkit.hessian.elements import Elements
from nlpkit.hessian.pooled import pooled
from nlpkit.hessian.quasi_newton import first_curvature
from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import EPSILON, Indices, Mask, Vector, is_finite
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run

# The error of a slope is taken to be this multiple of what rounding, or a finite difference, leaves at best.
_NOISE_MARGIN = 100
# The functions' own matrices have at most this many entries in all, which take some hundred megabytes.
_MOST_ENTRIES = 4_000_000


class _Knowledge(NamedTuple):
    """All that the steps have shown. It is never changed, so a warm start can share it."""

    #: The slopes that have ever changed. The objective has row 0, and the constraints follow.
    nonlinear: Pattern
    elements: Elements
    #: The last steps, each with the changes in the gradients of the wide functions.
    pairs: tuple[tuple[Vector, Matrix], ...]
    steps: int
    #: The functions whose curvature comes from `pairs`, and not from `elements`.
    is_wide: Mask


class Partitioned(Hessian, name="partitioned"):
    """Learns the Hessian of the objective and of each constraint separately, and sums them with the newest
    multipliers (Griewank and Toint, "Partitioned variable metric updates for large structured optimization
    problems").

    One step shows the change in every row of the Jacobian. Most constraints are nonlinear in only a few
    variables, namely those whose slopes change, so a few steps give each its own small matrix `B_i`. The sum

        objective_weight * B_0 + sum(y_i * B_i)

    is sparse, may be indefinite, gives linear variables no curvature, and holds nothing of old multipliers.
    A function of many variables takes as many steps, so such functions share one limited-memory BFGS matrix.
    """

    max_width: int = option(
        100,
        "A function that is nonlinear in at most this many variables learns a dense matrix of its own, as "
        "far as four million entries in all allow. The others share one with limited memory.",
        ge=0,
        le=1000,
    )
    trusted_width: int = option(
        30,
        "A function's own matrix is used at once if it has at most this many variables. A larger one is "
        "used once it has seen as many steps as it has variables, and the shared matrix serves until then.",
        ge=0,
    )
    memory: int = option(
        10,
        "The matrix that the functions of many variables share is built from this many of the latest steps.",
        ge=1,
        le=1000,
    )
    min_cosine: float = option(
        0.03,
        "A function's own matrix gets the symmetric rank-one update if the cosine between the step and its "
        "secant error is at least this. Below that, the update turns into Powell's symmetric Broyden update.",
        gt=0,
        le=1,
    )
    caution: float = option(
        0.3,
        "Each function's variables get more curvature, by this multiple of the curvature by which its matrix "
        "missed the last step. That keeps steps short where the matrix is poor, and vanishes as it improves.",
        ge=0,
    )

    def start(self, run: Run) -> None:
        problem = run.problem
        self._evaluator, self._extents = run.evaluator, run._extents
        self._sizes, self._is_free = run.sizes, problem.xl < problem.xu
        #: The largest magnitude that each variable has had, or its size. Steps are measured in these units.
        self._units = np.zeros(problem.n)
        self._last: Sample | None = None
        self._slopes = self._jacobian = Pattern.empty((1 + problem.m, problem.n))
        self._known = _Knowledge(self._slopes, Elements(self._slopes), (), 0, np.zeros(1 + problem.m, bool))
        inherited = None if run.iteration else run._inherited.get("hessian")
        if isinstance(inherited, _Knowledge) and inherited.nonlinear.shape == self._slopes.shape:
            self._known = inherited

    def _learned(self) -> object:
        return self._known if self._known.steps else None

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        last, self._last = self._last, sample
        self._units = units = np.maximum(self._units, self._extents(sample.x))
        if last is not None and last is not sample:
            self._learn(last, sample)
        _, elements, pairs, count, is_wide = self._known
        weights, low_rank = np.append(objective_weight, y), None
        diagonal = self.caution * elements.doubts(weights * ~is_wide)
        if not count:
            diagonal += self._first_diagonal(objective_weight * sample.gradient * self._is_free)
        if pairs and is_wide.any():
            steps = np.array([step for step, _ in pairs])
            changes = np.array([change.transposed_dot(weights * is_wide) for _, change in pairs])
            shared, vectors, signs = pooled(steps / units, changes * units)
            diagonal += shared / units**2
            low_rank = ((vectors / units).T, signs) if len(signs) else None
        return Symmetric(*elements.weighted_sum(weights * ~is_wide, diagonal), low_rank)

    def _first_diagonal(self, gradient: Vector) -> Vector | float:
        """The curvature that keeps the first step short, as in the other quasi-Newton strategies."""
        return 1.0 if self._sizes is None else first_curvature(gradient * self._sizes) / self._sizes**2

    def _learn(self, last: Sample, sample: Sample) -> None:
        """Take in the step from the last sample to this one."""
        step, (changes, noise) = sample.x - last.x, self._changes(last, sample)
        if not (step.any() and is_finite(step) and is_finite(changes)):
            return
        slopes, (nonlinear, elements, pairs, count, _) = self._slopes, self._known
        changed = np.flatnonzero(abs(changes) > noise)
        cells = slopes.cells[changed]
        if not np.isin(cells, nonlinear.cells, assume_unique=True).all():
            nonlinear = Pattern(slopes.shape, *np.divmod(np.union1d(nonlinear.cells, cells), len(step)))
        widths = np.diff(nonlinear.row_starts)
        if nonlinear is not self._known.nonlinear:
            elements = Elements(_part(nonlinear, widths[nonlinear.rows] <= self._widest(widths)), elements)
        is_wide = (widths > np.diff(elements.support.row_starts)) | (widths > max(self.trusted_width, count))
        own = _on(elements.support, slopes, changes), _on(elements.support, slopes, noise)
        elements = elements.updated(step, *own, self._units, self.min_cosine)
        if (wide := changed[is_wide[slopes.rows[changed]]]).size:
            pairs = (*pairs, (step, Matrix(_part(slopes, wide), changes[wide])))[-self.memory :]
        self._known = _Knowledge(nonlinear, elements, pairs, count + 1, is_wide)

    def _widest(self, widths: Indices) -> int:
        """The most variables that a function with a matrix of its own may have."""
        counts = np.bincount(widths)[: self.max_width + 1]
        entries = (counts * np.arange(len(counts)) ** 2).cumsum()
        return int(np.count_nonzero(entries <= _MOST_ENTRIES)) - 1

    def _changes(self, last: Sample, sample: Sample) -> tuple[Vector, Vector]:
        """The change in each slope on the pattern `_slopes`, and its likely error."""
        jacobian, n = sample.jacobian, len(sample.x)
        if jacobian.pattern is not self._jacobian:
            self._jacobian, cells = jacobian.pattern, np.append(np.arange(n), n + jacobian.pattern.cells)
            self._slopes = Pattern(self._slopes.shape, *np.divmod(cells, n))
        new = np.append(sample.gradient, jacobian.values)
        old = np.append(last.gradient, _on(jacobian.pattern, last.jacobian.pattern, last.jacobian.values))
        rows, columns = self._slopes.rows, self._slopes.columns
        noise = EPSILON * np.maximum(abs(new), abs(old))
        if error := self._evaluator.derivative_error:
            lengths = self._evaluator._lengths(sample.x)[columns]
            terms = np.bincount(rows, abs(new * sample.x[columns]), self._slopes.shape[0])
            noise += error * (terms + abs(np.append(sample.f, sample.c)))[rows] / lengths
        return (new - old) * self._is_free[columns], _NOISE_MARGIN * noise


def _part(pattern: Pattern, chosen: Mask | Indices) -> Pattern:
    return Pattern(pattern.shape, pattern.rows[chosen], pattern.columns[chosen])


def _on(wanted: Pattern, given: Pattern, values: Vector) -> Vector:
    """The values of a matrix at the positions of another pattern."""
    if wanted is given:
        return values
    places = given.cells.searchsorted(wanted.cells)
    return np.where(np.append(given.cells, -1)[places] == wanted.cells, np.append(values, 0.0)[places], 0.0)
