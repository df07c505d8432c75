"""A problem's values and its first and second derivatives at points near a solution."""

import copy
import itertools
from typing import Any, Self

import attrs
import numpy as np
import scipy.sparse

from nlpkit.errors import SensitivityError
from nlpkit.linalg.matrix import Pattern, Symmetric
from nlpkit.linalg.vectors import EPSILON, TINY, Mask, Vector
from nlpkit.problems.colouring import Colouring
from nlpkit.problems.differences import Differences
from nlpkit.problems.full_patterns import hessian_pattern
from nlpkit.problems.functions import Evaluator
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.support.lazy import lazy
from nlpkit.verdict.sizes import Sizes

# The steps that are tried for a finite-difference Hessian, as multiples of the usual step. Each is paired
# with a shorter one that checks it, and the likeliest pair comes first.
_STEP_PAIRS = ((1, 1 / 7), (7, 1), (1 / 7, 1 / 49), (49, 7), (1 / 49, 1 / 343), (1 / 343, 1 / 2401))
# A step is good if the shorter one of its pair gives the same column to within this fraction.
_AGREEMENT = 1e-5
# The functions are first evaluated this fraction of the way from the start to the solution, off any bound.
_INSIDE = 1e-6


@attrs.frozen(eq=False, slots=False)
class Expansion:
    """The problem to second order at `(x, y)`, as a minimization. Its matrices are SciPy's sparse ones."""

    x: Vector
    y: Vector
    f: float
    c: Vector
    gradient: Vector
    jacobian: Any
    #: The Hessian of the Lagrangian `f + y'c`, with both triangles.
    hessian: Any
    #: How far finite differences can put off each entry of the Lagrangian's gradient.
    noise: Vector | float
    #: The relative error of the first derivatives, which is 0 if they are exact.
    error: float

    @lazy
    def values(self) -> Vector:
        """All that can have a bound: `x`, and then `c`."""
        return np.concatenate((self.x, self.c))

    @lazy
    def multipliers(self) -> Vector:
        """The multipliers of `values`: the `z` that balances the gradient, and then `y`."""
        return np.concatenate((-(self.gradient + self.jacobian.T @ self.y), self.y))

    def spans(self, sizes: Vector) -> Vector:
        """How much each of `values` can change when the variables move by these sizes."""
        return np.concatenate((sizes, abs(self.jacobian) @ sizes))

    def forces(self, sizes: Vector) -> Vector:
        """The sum of the terms in each entry of the Lagrangian's gradient, and its change over the sizes."""
        total: Vector = abs(self.gradient) + abs(self.jacobian).T @ abs(self.y) + abs(self.hessian) @ sizes
        return total


class Expander:
    """Makes the `Expansion` at any point near a solution.

    If the problem has no Hessian, finite differences are used, since the solve's approximation is too rough.
    """

    def __init__(self, problem: Problem, x: Vector) -> None:
        self.problem = problem
        #: The factor that makes the problem a minimization. It applies to the objective and the multipliers.
        self.sense = -1.0 if problem.maximize else 1.0
        self.lower = np.concatenate((problem.xl, problem.cl))
        self.upper = np.concatenate((problem.xu, problem.cu))
        #: The natural size of each variable.
        self.sizes = _sizes(problem, x)
        self._evaluator = self.sharpened(problem.functions.evaluator())
        self._steps: Vector | None = None
        # Successive Hessians use different steps, so comparing them also shows the error of the differences.
        self._step_factors = itertools.cycle((1.0, 0.6))

    def without_bounds(self, dropped: Mask) -> Self:
        """The same functions, with no bounds on these variables and rows."""
        other = copy.copy(self)
        other.lower, other.upper = (
            np.where(dropped, -np.inf, self.lower),
            np.where(dropped, np.inf, self.upper),
        )
        return other

    def sharpened(self, evaluator: Evaluator) -> Evaluator:
        """The evaluator, set to its most accurate derivatives."""
        evaluator.resize(self.sizes)
        evaluator.sharpen()
        return evaluator

    def sample(self, x: Vector, evaluator: Evaluator | None = None) -> Sample:
        """The functions and their first derivatives, which owe nothing to the points that came before."""
        evaluator = evaluator or self._evaluator
        # Differences then forget the curvature that they have seen, whose bias would pass for a derivative.
        evaluator.resize(self.sizes)
        return Sample(evaluator, x).with_unused_defined(self.problem)

    def name(self, index: int) -> str:
        """The name of a variable or, past the last of those, of a row."""
        problem = self.problem
        return (
            problem.variable_name(index) if index < problem.n else problem.constraint_name(index - problem.n)
        )

    def __call__(self, x: Vector, y: Vector) -> Expansion:
        sense, sample = self.sense, self.sample(x)
        gradient, jacobian = sample.derivatives()
        noise = sample.gradient_noise(y)
        if self.problem.functions.has_hessian:
            hessian = self._evaluator.hessian(x, sense, y)
        else:
            hessian = self._differenced(sample, y)
        if not all(np.isfinite(part).all() for part in (sample.c, gradient, jacobian.values, hessian.values)):
            raise SensitivityError("the functions have no second derivatives at the solution")
        lower = sparse(hessian.pattern, hessian.values)
        whole = lower + scipy.sparse.tril(lower, -1).T
        rows = sparse(jacobian.pattern, jacobian.values)
        error = self._evaluator.derivative_error
        return Expansion(
            x, y, sense * sample.f, sample.c, sense * gradient, rows, whole.tocsr(), noise, error
        )

    @lazy
    def _differences(self) -> Differences:
        problem = self.problem
        pattern = hessian_pattern(problem.functions.hessian_pattern, problem.n)
        return Differences(Colouring.of_symmetric(pattern), problem.xl, problem.xu).resized(self.sizes)

    def _differenced(self, sample: Sample, y: Vector) -> Symmetric:
        def slopes(sample: Sample) -> Vector:
            gradient, jacobian = sample.derivatives()
            return self.sense * gradient + jacobian.transposed_dot(y)

        def entries(step: float | Vector) -> Vector:
            return self._differences(
                lambda x: slopes(self.sample(x)), sample.x, slopes(sample), "central", step
            )

        pattern, factor = self._differences.colouring.pattern, next(self._step_factors)
        if self._steps is not None:
            return Symmetric(pattern, entries(factor * self._steps))

        # Each variable gets the step whose column agrees best with that of a shorter step.
        usual = max(self._evaluator.derivative_error, EPSILON) ** (1 / 3)
        inputs, sizes = self._differences.colouring.inputs, self.sizes
        weights = sizes[pattern.rows] * sizes[pattern.columns]
        terms = sizes * (abs(sample.gradient) + abs(sample.jacobian).transposed_dot(abs(y)))
        tried: dict[float, Vector] = {}
        self._steps, least = np.full(len(sizes), usual), np.full(len(sizes), np.inf)
        best = np.full(pattern.size, np.nan)
        for long, short in _STEP_PAIRS:
            tried |= {
                multiple: entries(multiple * usual) for multiple in (long, short) if multiple not in tried
            }
            misfits, scales = np.zeros(len(sizes)), terms + TINY
            np.maximum.at(misfits, inputs, abs(tried[long] - tried[short]) * weights)
            np.maximum.at(scales, inputs, abs(tried[long]) * weights)
            better = (misfits / scales < least / 10) & (least > _AGREEMENT)
            self._steps[better], least[better] = long * usual, (misfits / scales)[better]
            best = np.where(better[inputs], tried[long], best)
            if (least <= _AGREEMENT).all():
                break
        return Symmetric(pattern, best)


def _sizes(problem: Problem, x: Vector) -> Vector:
    known = Sizes(problem, problem.functions.evaluator(), problem.x0)
    sizes = np.minimum(np.maximum(known.at_start, abs(x - known.origin)), problem.xu - problem.xl)
    return np.where(sizes > 0, sizes, np.where(x != 0, abs(x), 1.0))


def sparse(pattern: Pattern, values: Vector) -> Any:
    """These entries as one of SciPy's matrices, without the zeros."""
    kept = values != 0
    return scipy.sparse.csr_array((values[kept], (pattern.rows[kept], pattern.columns[kept])), pattern.shape)
