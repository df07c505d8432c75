"""The model at one point, in sizes that do not depend on its units."""

import copy
from typing import Any

import numpy as np
import scipy.sparse

from nlpkit.linalg.vectors import EPSILON, Indices, Mask, Vector
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.support.lazy import lazy
from nlpkit.verdict.sizes import Sizes

#: A SciPy array in compressed rows.
Sparse = Any

#: A point is nearby if each variable has moved by about this share of its size.
NEARBY = 1e-2
# A row or a bound is met, or is active, within this share of its size.
_TOUCHING = 1e-6
# Two slopes are the same if they differ by less than this many times their error.
_SAME = 1e3


class Site:
    """A point, with a size for each variable and each row. The functions may be undefined there."""

    def __init__(self, sizes: Sizes, x: Vector) -> None:
        self.sizes, self.problem = sizes, sizes.problem
        self.x = x.clip(self.problem.xl, self.problem.xu)
        self.sample = Sample(sizes.evaluator, self.x)

    @classmethod
    def at_start(cls, problem: Problem) -> "Site":
        """The problem's start, or a point just inside any bound that it lies on."""
        evaluator = problem.functions.evaluator()
        sizes = Sizes(problem, evaluator, problem.x0)
        evaluator.resize(sizes.for_differences)
        evaluator.sharpen()
        return cls(sizes, sizes.first.x)

    def at(self, x: Vector) -> "Site":
        """The same model at another point."""
        return Site(self.sizes, x)

    def by_magnitudes(self) -> "Site":
        """The same point, where no variable's size is below its magnitude.

        A sharp bend in one row makes a natural size tiny, which would hide the variable from all others.
        """
        other = copy.copy(self)
        other.scales, other.nearby = np.maximum(self.scales, abs(self.x)) * (self.scales > 0), self.nearby
        for name in ("row_sizes", "violations", "active_rows"):
            vars(other).pop(name, None)
        return other

    @lazy
    def scales(self) -> Vector:
        """Each variable's natural size, or 0 if it is fixed."""
        return np.nan_to_num(self.sizes.at(self.x), nan=1.0)

    @lazy
    def nearby(self) -> "Site":
        """A point close by that shares no accident with this one, such as a zero or a symmetry."""
        return self.at(self.sizes.around(self.x, NEARBY).x)

    @lazy
    def jacobian(self) -> Sparse:
        """The Jacobian in the user's units. It stores every entry of the source's pattern, even a zero."""
        matrix = self.sample.jacobian
        pattern = matrix.pattern
        return scipy.sparse.csr_array((matrix.values, (pattern.rows, pattern.columns)), pattern.shape)

    @lazy
    def row_sizes(self) -> Vector:
        """The largest change in each row over one size of a variable, or 1 if there is none.

        It is also read nearby, so that a row whose slopes vanish here keeps a size.
        """
        here, there = (
            np.nan_to_num(site.sample.jacobian.scaled_columns(self.scales).row_norms(), posinf=0.0)
            for site in (self, self.nearby)
        )
        sizes = np.maximum(here, there)
        return np.where(sizes > 0, sizes, 1.0)

    def scaled(self, other: "Site | None" = None) -> Sparse:
        """The Jacobian here or at another point, in this point's sizes, without undefined entries."""
        matrix = (other or self).jacobian.copy()
        matrix.data *= self.scales[matrix.indices] / self.row_sizes.repeat(np.diff(matrix.indptr))
        matrix.data[~np.isfinite(matrix.data)] = 0.0
        matrix.eliminate_zeros()
        return matrix

    @lazy
    def is_defined(self) -> bool:
        """Whether all values and slopes that matter are finite."""
        return self.sample.with_unused_defined(self.problem).is_defined()

    @lazy
    def violations(self) -> Vector:
        """Each row's signed violation as a share of its size, or 0 if that is negligible."""
        shares = np.nan_to_num(self.sample.excess(self.problem)) / self.row_sizes
        return np.where(abs(shares) > _TOUCHING, shares, 0.0)

    @lazy
    def active_rows(self) -> Mask:
        """The rows that are on a bound or beyond it, which includes every equality."""
        return self.sample.misses(self.problem) >= -_TOUCHING * self.row_sizes

    def are_linear(self, rows: Indices, share: float) -> bool:
        """Whether some rows have the same slopes after a move of this share of each size, to either side."""
        others = (self.at(self.sizes.around(self.x, move).x) for move in (share, -share))
        error = _SAME * max(self.sizes.evaluator.derivative_error, EPSILON)
        return all((abs((self.scaled() - self.scaled(other))[rows].data) <= error).all() for other in others)
