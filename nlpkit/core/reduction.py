"""A problem with fewer bounded rows than the user's, and the way back to the user's multipliers."""

import copy
from typing import NamedTuple

import numpy as np

from nlpkit.linalg.kernels import lazy
from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import EPSILON, Indices, Mask, Vector, where
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.verdict.sizes import Sizes

# Two bounds that cross or differ by less than this fraction of their size are equal but for rounding.
_SAME = 8 * EPSILON


class _Move(NamedTuple):
    """Each of the `rows` was `factor * target + constant`, and has left its bounds to that target."""

    rows: Indices
    #: A variable's index, or `n` plus a row's.
    targets: Indices
    factors: Vector
    #: Whether the target's lower and its upper bound came from the row.
    gave_lower: Mask
    gave_upper: Mask


class Reduction:
    """The problem that a `presolve` strategy works on, and the record of what it has changed.

    The functions, variables and rows stay as they are, and only bounds change: a row goes by losing its
    bounds, and a variable by having two equal ones.

    Attributes:
        original: The user's problem.
        problem: The problem as it has been reduced so far.
    """

    #: A strategy sets this if the equalities leave no freedom, so that the problem is to find their root.
    is_determined = False

    def __init__(self, problem: Problem, sizes: Sizes) -> None:
        self.original = self.problem = problem
        self._sizes = sizes
        self._moves: list[_Move] = []

    @property
    def sample(self) -> Sample:
        """The functions at the start, or just inside a bound that it lies on or beyond."""
        return self._sizes.first

    @property
    def is_linear(self) -> Mask:
        """Whether each row is known to be linear. A row that a Python function computes is not."""
        known = self.original.functions._linear_rows
        return np.zeros(self.original.m, dtype=bool) if known is None else known

    @lazy
    def linear_part(self) -> tuple[Matrix, Vector]:
        """`A` and `b`, such that each linear row is `A x + b`. `A` is zero in the other rows."""
        sample = self.sample
        pattern = sample.jacobian.pattern
        matrix = Matrix(pattern, where(self.is_linear[pattern.rows], sample.jacobian.values, 0.0))
        return matrix, sample.c - matrix.dot(sample.x)

    def drop(self, rows: Indices) -> None:
        """Remove rows that the other rows and the bounds imply. Their multipliers will be 0."""
        if len(rows):
            self.problem = problem = copy.copy(self.problem)
            problem.cl, problem.cu = problem.cl.copy(), problem.cu.copy()
            problem.cl[rows], problem.cu[rows] = -np.inf, np.inf

    def make_bounds(self, rows: Indices, variables: Indices, factors: Vector, constants: Vector) -> None:
        """Replace rows that equal `factor * variable + constant` by bounds on those variables.

        Rows that contradict each other or a bound stay, so that the solve can name them.
        """
        self._move(rows, variables, factors, constants)

    def merge(self, rows: Indices, others: Indices, factors: Vector, constants: Vector) -> None:
        """Like `make_bounds`, for rows that equal `factor * other row + constant`."""
        self._move(rows, self.original.n + others, factors, constants)

    def _move(self, rows: Indices, targets: Indices, factors: Vector, constants: Vector) -> None:
        old, n = self.problem, self.original.n
        ends = (old.cl[rows] - constants) / factors, (old.cu[rows] - constants) / factors
        low, high = np.minimum(*ends), np.maximum(*ends)
        old_lower, old_upper = np.append(old.xl, old.cl), np.append(old.xu, old.cu)
        lower, upper = old_lower.copy(), old_upper.copy()
        np.maximum.at(lower, targets, low)
        np.minimum.at(upper, targets, high)
        gave_lower = _first_of_each(targets, (low == lower[targets]) & (low > old_lower[targets]))
        gave_upper = _first_of_each(targets, (high == upper[targets]) & (high < old_upper[targets]))

        is_pinned = np.isfinite(width := upper - lower) & (abs(width) <= _SAME * abs(lower))
        is_sound = (lower < upper) | is_pinned
        lower = where(is_sound, np.minimum(lower, old_upper), old_lower)
        upper = where(is_sound, where(is_pinned, lower, upper), old_upper)
        if (done := is_sound[targets]).any():
            move = _Move(rows, targets, factors, gave_lower, gave_upper)
            self._moves.append(_Move._make(column[done] for column in move))
            self.problem = new = copy.copy(old)
            new.xl, new.xu, new.cl, new.cu = lower[:n], upper[:n], lower[n:], upper[n:]
            self.drop(rows[done])

    def _reduced_multipliers(self, y: Vector, z: Vector) -> tuple[Vector, Vector]:
        """A warm start's multipliers, with that of each removed row given to whatever took its place."""
        n, both = len(z), np.append(z, y)
        for move in self._moves:
            np.add.at(both, move.targets, move.factors * both[n + move.rows])
            both[n + move.rows] = 0.0
        return both[n:], both[:n]

    def _original_multipliers(self, sample: Sample, y: Vector) -> Vector:
        """The user's `y`, in which a removed row gets back the multiplier of the bound that it gave."""
        problem, x = self.problem, sample.x
        sense, n = -1.0 if problem.maximize else 1.0, problem.n
        y = y.copy()
        for move in reversed(self._moves):
            z = -sample.lagrangian_gradient(y)
            # What is left of the gradient far from a bound is an error, and no multiplier of that bound.
            gaps = where(sense * z > 0, problem.xu - x, x - problem.xl)
            held = np.append(where(np.isfinite(z) & (gaps <= 1 + abs(x)), z, 0.0), y)[move.targets]
            held *= where(sense * held > 0, move.gave_upper, move.gave_lower)
            y[move.rows] = held / move.factors
            is_row = move.targets >= n
            np.subtract.at(y, move.targets[is_row] - n, held[is_row])
        return y


def _first_of_each(targets: Indices, is_chosen: Mask) -> Mask:
    """Keep one of the chosen entries for each target."""
    chosen, kept = is_chosen.nonzero()[0], np.zeros(len(targets), dtype=bool)
    kept[chosen[np.unique(targets[chosen], return_index=True)[1]]] = True
    return kept
