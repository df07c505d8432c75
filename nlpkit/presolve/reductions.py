"""The simplest reductions of linear rows (Andersen and Andersen, "Presolving in linear programming")."""

from typing import NamedTuple

import numpy as np

from nlpkit.core.reduction import Reduction
from nlpkit.core.strategy import option
from nlpkit.linalg.formulas import fused
from nlpkit.linalg.regularity import is_regular
from nlpkit.linalg.vectors import (
    EPSILON,
    Indices,
    Mask,
    Vector,
    any_true,
    count_true,
    irregular,
    is_zero,
    scatter,
    where,
)
from nlpkit.presolve.base import Presolve

# Two numbers that agree to this relative error are equal but for rounding.
_SAME = 16 * EPSILON


class Reductions(Presolve, name="reductions"):
    """Turns linear rows of one variable into bounds, removes those that repeat or cannot bind, and finds out
    whether the problem is a square system.

    A row that pins its variable fixes it, which may leave other rows with one variable, so this is repeated.
    """

    max_passes: int = option(
        5,
        "Rows of one variable are turned into bounds at most this many times over, since each pass may fix "
        "variables and so leave new such rows. At 0 none is.",
        ge=0,
    )
    drop_rows: bool = option(
        True, "Remove each linear row that is a multiple of another, or that the variables' bounds imply."
    )
    find_square: bool = option(
        True,
        "Treat a problem with as many independent equalities as free variables as a system of equations. Its "
        "start is then trusted, and its steps use no Hessian and no barrier.",
    )

    def reduce(self, reduction: Reduction) -> None:
        if any_true(reduction.is_linear):
            rows = _LinearRows.of(reduction)
            for _ in range(self.max_passes):
                if not _make_bounds(reduction, rows):
                    break
                rows = _LinearRows.of(reduction)
            if self.drop_rows:
                _merge_multiples(reduction, rows)
                _drop_implied(reduction, rows)
        reduction.is_determined = self.find_square and _is_square(reduction)


@fused
def _is_used(is_linear: Mask, cl: Vector, cu: Vector, constants: Vector) -> Mask:
    return is_linear & ((cl > -np.inf) | (cu < np.inf)) & (abs(constants) < np.inf)


class _LinearRows(NamedTuple):
    """The nonzero coefficients of the free variables in the linear rows that still have a bound."""

    rows: Indices
    columns: Indices
    values: Vector
    #: For each row of the problem: its number of such coefficients, and the rest of its value. That is NaN
    #: unless the row is one of these.
    lengths: Indices
    constants: Vector

    @classmethod
    def of(cls, reduction: Reduction) -> "_LinearRows":
        problem, (matrix, constants) = reduction.problem, reduction.linear_part
        rows, columns, values = matrix.pattern.rows, matrix.pattern.columns, matrix.values
        if any_true(is_fixed := problem.xl == problem.xu):
            constants = constants + matrix.dot(where(is_fixed, problem.xl, 0.0))
            values = values * ~is_fixed[columns]
        is_used = _is_used(reduction.is_linear, problem.cl, problem.cu, constants)
        kept = (is_used[rows] & (values != 0.0)).nonzero()[0]
        lengths = np.bincount(rows := rows[kept], minlength=problem.m)
        return cls(rows, columns[kept], values[kept], lengths, where(is_used, constants, np.nan))


def _make_bounds(reduction: Reduction, linear: _LinearRows) -> bool:
    """Turn the rows of one variable into bounds, and say whether that has changed anything."""
    before, alone = reduction.problem, (linear.lengths[linear.rows] == 1).nonzero()[0]
    if len(rows := linear.rows[alone]):
        reduction.make_bounds(rows, linear.columns[alone], linear.values[alone], linear.constants[rows])
    return reduction.problem is not before


def _merge_multiples(reduction: Reduction, linear: _LinearRows) -> None:
    rows, lengths = linear.rows, linear.lengths
    if len(long := (lengths > 1).nonzero()[0]) < 2:
        return
    # Once each row is divided by its first coefficient, multiples have the same product with any vector.
    starts = rows.searchsorted(np.arange(len(lengths)))
    ratios = linear.values / linear.values[starts[rows]]
    keys = scatter(rows, ratios * irregular(reduction.problem.n)[linear.columns], len(lengths))
    ordered = np.sort(keys := keys[long].astype(np.float32))
    if not any_true(ordered[1:] == ordered[:-1]):
        return
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    # The products only suggest which rows are multiples, so the coefficients are compared one by one.
    other = np.arange(len(lengths))
    other[long] = long[firsts[groups]]
    is_multiple = (other != np.arange(len(lengths))) & (lengths[other] == lengths)
    own = is_multiple[rows].nonzero()[0]
    twin = own + (starts[other] - starts)[rows[own]]
    is_equal = abs(ratios[own] - ratios[twin]) <= _SAME * abs(ratios[own])
    is_multiple[rows[own[~(is_equal & (linear.columns[own] == linear.columns[twin]))]]] = False
    if len(found := is_multiple.nonzero()[0]):
        factors = linear.values[starts[found]] / linear.values[starts[other[found]]]
        constants = linear.constants[found] - factors * linear.constants[other[found]]
        reduction.merge(found, other[found], factors, constants)


def _drop_implied(reduction: Reduction, linear: _LinearRows) -> None:
    """Drop the rows that hold at every point within the bounds."""
    problem = reduction.problem
    ends = linear.values * problem.xl[linear.columns], linear.values * problem.xu[linear.columns]
    least = linear.constants + scatter(linear.rows, np.minimum(*ends), problem.m)
    most = linear.constants + scatter(linear.rows, np.maximum(*ends), problem.m)
    reduction.drop(((least >= problem.cl) & (most <= problem.cu)).nonzero()[0])


def _is_square(reduction: Reduction) -> bool:
    """Whether the equalities leave the objective nothing to choose."""
    problem = reduction.problem
    is_equality, is_free = problem.cl == problem.cu, problem.xl < problem.xu
    if not 0 < count_true(is_equality) == count_true(is_free):
        return False
    gradient, jacobian = reduction.sample.derivatives()
    if not reduction.sample.f and is_zero(gradient):
        return True
    # Dependent rows would leave some freedom after all.
    return is_regular(jacobian, is_equality, is_free)
