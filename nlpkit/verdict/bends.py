"""Telling a size from an offset: a year or a map coordinate is large, yet the functions bend far sooner."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nlpkit.linalg.formulas import fused
from nlpkit.linalg.vectors import (
    EPSILON,
    TINY,
    Mask,
    Vector,
    any_true,
    filled,
    gathered,
    irregular,
    joined,
    largest,
    product,
    scatter,
    where,
)
from nlpkit.problems.sample import Sample
from nlpkit.verdict.fits import is_straight

if TYPE_CHECKING:
    from nlpkit.verdict.sizes import Sizes

#: A guess at a size is given up if the functions bend within this many times less.
OFFSET = 100.0
#: A guess up to this is tested only if the objective's terms are `OFFSET` times its value, which saves calls.
MODEST = 30.0
# A probe moves by this share of the guess, and so can cut the guess by at most as much.
_PROBE = 1e-4
# A probe that proves too long is repeated at this share of its length, which rounding still allows.
_SHORTER = 1e-3
# Three cuts reach the resolution of the numbers.
_MAX_ROUNDS = 3
# Up to this many variables are probed one at a time, and more of them all at once.
_MAX_SINGLES = 40
# A function is linear along a probe if it leaves its tangent by less than this share of its rise.
_STRAIGHT = 1e-6
# The objective's size is at least this share of its value, below which its changes drown in rounding.
_VISIBLE = 1e-6


def cut_to_bends(known: Sizes, guess: Vector, is_open: Mask) -> Vector:
    """The guessed sizes, cut wherever every function that bends in a variable does so far sooner."""
    suspects = is_open & (guess > MODEST)
    if known.first._misfit is not None:  # A fit's cost bends at once, but its residuals need not.
        move = _PROBE * guess * suspects * irregular(len(guess))
        if not any_true(suspects) or is_straight(
            known.first, known.moved(known.first.x, move), _PROBE * OFFSET
        ):
            return guess
    elif not any_true(suspects):
        if not any_true(is_open) or any_true((first := known.first).x != known.centre):
            return guess
        if not largest(abs(first.gradient) * guess) > OFFSET * abs(first.f) > 0:
            return guess
        suspects = is_open & (guess > 0)
    evaluator, base, sizes = known.evaluator, known.first, guess
    steps = evaluator.sizes
    for count in range(_MAX_ROUNDS):
        probe = _Probe(known, base, sizes, suspects)
        if not count and not probe.finds_a_bend():
            break
        probed = sizes
        if not (count or evaluator.derivative_error) and probe.finds_a_bend(within=_PROBE):
            # The functions bend within the probe itself, and a shorter one spares a second round.
            probe = _Probe(known, base, probed := where(suspects, _SHORTER * sizes, sizes), suspects)
        found = probe.lengths()
        is_cut = found < sizes / (OFFSET if not count else 1)
        if not count and not (any_true(is_cut) or probe.is_only_mixed):
            break
        last, sizes = sizes, where(is_cut, np.maximum(found, _PROBE * probed), sizes)
        if probe.is_only_mixed or 2 * np.count_nonzero(sizes < guess) > np.count_nonzero(found < np.inf):
            sizes = probe.with_linear_ones(sizes, suspects & (found == np.inf))
        if evaluator.derivative_error:  # The slopes so far came from steps that were too long.
            evaluator.resize(where(sizes > 0, sizes, 1.0))
            base = base.without_derivatives()
        elif not any_true(sizes <= _PROBE * probed):
            break
        if not any_true(sizes < last / OFFSET):
            break
    if evaluator.sizes is not steps:
        evaluator.resize(steps)
    return where(sizes < guess / OFFSET**0.5, sizes, guess)


def _all_functions(objective: float, rows: Vector) -> Vector:
    return joined((filled(1, objective), rows))


@fused
def _finite(v: Vector) -> Vector:
    return np.where(abs(v) < np.inf, v, 0.0)


@fused
def _bend(values: Vector, tangent: Vector, rises: Vector, rounding: Vector) -> tuple[Vector, Vector]:
    remainders = np.fmin(abs(values - tangent), np.inf)
    is_bent = remainders > _STRAIGHT * rises + rounding
    doubling = rises * np.minimum(rises / (remainders + TINY), 1 / _PROBE)
    return np.where(is_bent, remainders, 0.0), np.where(is_bent, doubling, 0.0)


@fused
def _is_sharp(remainders: Vector, rises: Vector, size: Vector) -> Mask:
    return _PROBE**2 * np.maximum(size, rises) < remainders


class _Probe:
    """How far the objective, and then each row, leaves its tangent over a short move."""

    def __init__(self, known: Sizes, base: Sample, sizes: Vector, suspects: Mask) -> None:
        self._known, self._base, self._sizes, self._suspects = known, base, sizes, suspects
        gradient, jacobian = base.derivatives()
        self._rows = joined((np.zeros(len(sizes), np.intp), jacobian.pattern.rows + 1))
        self._columns = joined((np.arange(len(sizes)), jacobian.pattern.columns))
        self._slopes = _finite(joined((gradient, jacobian.values)))
        self._values = _all_functions(base.f, base.c)
        misses = _finite(abs(base.misses(known.problem)))
        #: Each function's size: what trusted variables change it by, or its distance from its bounds.
        self._size = np.maximum(
            _all_functions(_VISIBLE * abs(base.f), misses), self._terms(sizes * ~suspects)
        )
        self._rounding = EPSILON * OFFSET * (abs(self._values) + self._terms(abs(base.x)))
        self._moves = _PROBE * sizes * irregular(len(sizes))
        self._joint = self._along(suspects)
        self.is_only_mixed = False

    def _terms(self, moves: Vector) -> Vector:
        return scatter(self._rows, abs(gathered(moves, self._columns, self._slopes)), len(self._values))

    def _along(self, moving: Mask) -> tuple[Vector, Vector]:
        """Each function's remainder, which is 0 if it is linear, and its rise until its slope has doubled."""
        x = self._base.x
        other = self._known.moved(x, where(moving, self._moves, 0.0))
        move, count = other.x - x, len(self._values)
        tangent = self._values + product(self._rows, self._columns, self._slopes, move, count, len(x))
        return _bend(_all_functions(other.f, other.c), tangent, self._terms(move), self._rounding)

    def finds_a_bend(self, within: float = 1 / OFFSET) -> bool:
        """Whether some function bends within this share of the sizes."""
        remainders, rises = self._joint
        return any_true(_is_sharp(within**2 * remainders, rises, self._size))

    def lengths(self) -> Vector:
        """The move over which each variable bends its straightest function by that function's size."""
        which = self._suspects.nonzero()[0]
        if len(which) <= _MAX_SINGLES:
            found = [self._along(np.arange(len(self._sizes)) == j) for j in which]
            remainders, rises = (np.array(part) for part in zip(*found, strict=True))
            self._size = np.maximum(self._size, rises.max(axis=0))
            shares = np.zeros(len(self._sizes))
            shares[which] = self._shares(remainders).max(axis=1)
            self.is_only_mixed = not remainders.any()
        else:
            self._size = np.maximum(self._size, self._joint[1])
            shares = np.zeros(len(self._sizes))
            np.maximum.at(
                shares, self._columns, self._shares(self._joint[0])[self._rows] * (self._slopes != 0)
            )
        return where(self._suspects & (shares > 0), shares * self._sizes, np.inf)

    def _shares(self, remainders: Vector) -> Vector:
        return where(remainders > 0, _PROBE * np.sqrt(self._size / (remainders + TINY)) + TINY, 0.0)

    def with_linear_ones(self, sizes: Vector, linear: Mask) -> Vector:
        """The sizes, with each linear variable's cut to the move that matters as much as the others'."""
        size = np.maximum(self._size, self._terms(sizes * ~linear))
        size[0] = max(size[0], abs(self._base.f))
        reach = np.zeros(len(sizes))
        np.maximum.at(
            reach, self._columns, where(self._slopes != 0, size[self._rows] / abs(self._slopes), 0.0)
        )
        return where(linear & (reach > 0), np.minimum(reach, sizes), sizes)
