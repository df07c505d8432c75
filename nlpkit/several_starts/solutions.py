"""Telling the results of several solves apart."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np
import scipy  # It loads scipy.spatial on first use.

from nlpkit.core.result import Result
from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.problem import Problem

# The printed table lists this many solutions, and counts the rest.
_MOST_LINES = 20
# Two solves of one regular solution agree to this fraction of each variable.
_SAME_VALUE = 1e-5
# Where a variable is zero, they agree to this fraction of the width of the region of starts.
_SAME_ZERO = 1e-8
# That width counts for at most this many times the variable's size.
_WIDEST = 100.0
# At a flat minimum, such as that of x**4, two solves can end this fraction of the width apart.
_NEARBY = 1e-2
# A solution stops collecting results after this many neighbours prove to be others, so that the work grows
# only in proportion to the number of results.
_MOST_MISSES = 4
# The places between two points where a ridge is looked for. They are irrational, so no period can hide one.
_BETWEEN = (0.5**0.5, 1 - 0.4**0.5)
# A rise by less than this fraction of a function's terms is the solver's inaccuracy, and no ridge.
_FLAT = 1e-7
# A rise by less than this fraction of a function's value is rounding error. No more is allowed for the value,
# since it may hold a large constant.
_ROUNDING = 1e-13


class LocalSolutions(Sequence[Result]):
    """The distinct `optimal` results of `multistart`, best first. It is empty if no solve succeeded."""

    #: How many of the solves found each solution.
    counts: tuple[int, ...]
    #: The result of every solve, successful or not, in the order of the starts.
    runs: tuple[Result, ...]
    #: The best solution. If there is none, the result with the least violation, and then the best objective.
    best: Result

    def __init__(self, problem: Problem, runs: Sequence[Result], width: Vector, sizes: Vector) -> None:
        sign = -1.0 if problem.maximize else 1.0
        solved = sorted((run for run in runs if run.success), key=lambda run: sign * run.fun)
        self._solutions, self.counts = _grouped(solved, _Landscape(problem, width, sizes))
        self.runs = tuple(runs)
        self.best = solved[0] if solved else min(runs, key=lambda run: _rank(run.violation, sign * run.fun))

    def __len__(self) -> int:
        return len(self._solutions)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self._solutions[index]

    def __repr__(self) -> str:
        return f"<LocalSolutions: {len(self)} from {len(self.runs)} starts>"

    def __str__(self) -> str:
        lines = [f"solution  {'objective':>15}  found"] if self else []
        for index, result in enumerate(self[:_MOST_LINES]):
            lines.append(f"{index + 1:8}  {result.fun:15.8e}  {self.counts[index]:5}")
        if len(self) > _MOST_LINES:
            lines.append(f"and {len(self) - _MOST_LINES} more")
        statuses = Counter(run.status for run in self.runs).most_common()
        outcomes = ", ".join(f"{count} {status}" for status, count in statuses)
        return "\n".join([*lines, f"{len(self.runs)} start{'s' * (len(self.runs) > 1)}: {outcomes}"])


def _rank(*numbers: float) -> tuple[float, ...]:
    return tuple(np.inf if np.isnan(number) else number for number in numbers)


def _grouped(solved: Sequence[Result], land: "_Landscape") -> tuple[tuple[Result, ...], tuple[int, ...]]:
    """The first result of each solution, and how many results belong to it."""
    owners = np.full(len(solved), -1)
    try:
        _assign(solved, land, owners)
    except KeyboardInterrupt:  # The user's functions are the slow part, so the rest goes without them.
        land.may_evaluate = False
        _assign(solved, land, owners)
    firsts, counts = np.unique(owners, return_counts=True)
    return tuple(solved[first] for first in firsts), tuple(counts.tolist())


def _assign(solved: Sequence[Result], land: "_Landscape", owners: Indices) -> None:
    """Each result with no owner yet starts a solution, and collects its neighbours that belong to it."""
    if not solved:
        return
    tree = scipy.spatial.KDTree(land.places(np.array([result.x for result in solved])))
    for first, result in enumerate(solved):
        if owners[first] >= 0:
            continue
        misses = 0
        for other in _nearest_first(tree, first, land.radius):
            if other <= first or owners[other] not in (-1, first):
                continue
            if land.is_one_solution(result.x, solved[other].x):
                owners[other] = first
            elif (misses := misses + 1) == _MOST_MISSES:
                break
        owners[first] = first


def _nearest_first(tree: Any, index: int, radius: float) -> Iterator[int]:
    """The points within the radius of this one. They are looked up in batches, since few are usually read."""
    seen: set[int] = set()
    count = _MOST_MISSES
    while True:
        count *= 2
        found = tree.query(tree.data[index], count, p=np.inf, distance_upper_bound=radius)[1].tolist()
        yield from (other for other in found if other < tree.n and other not in seen)
        if found[-1] == tree.n:  # The tree pads its answer with this index.
            return
        seen.update(found)


class _Landscape:
    """Tells whether two points are one solution: they are if neither the objective nor any constraint's
    violation rises between them.
    """

    def __init__(self, problem: Problem, width: Vector, sizes: Vector) -> None:
        self._problem, self._width = problem, width
        # Bounds such as 1e10 stand for none, and must not make all ordinary points look alike.
        self._scale = np.minimum(width, _WIDEST * sizes)
        self._evaluator = problem.functions.evaluator()
        self._units = np.where(self._scale > 0, self._scale, 1.0)
        #: No two `places` of one solution are further apart than this.
        self.radius = 2 * _NEARBY * np.max(width / self._units, initial=1.0)
        #: If false, only points that agree closely are one solution.
        self.may_evaluate = True

    def places(self, points: Vector) -> Vector:
        """Coordinates in which distances are relative: to the region's scale, or beyond it to the point."""
        return np.arcsinh(points / self._units)

    def is_one_solution(self, a: Vector, b: Vector) -> bool:
        distance, size = abs(a - b), np.maximum(abs(a), abs(b))
        if (distance <= _SAME_VALUE * np.minimum(size, self._width) + _SAME_ZERO * self._scale).all():
            return True
        if not self.may_evaluate or (distance > _NEARBY * np.maximum(size, self._width)).any():
            return False
        try:
            with np.errstate(all="ignore"):
                ceiling = np.maximum(self._heights(a), self._heights(b)) + self._allowance(a)
                return all((self._heights(a + t * (b - a)) <= ceiling).all() for t in _BETWEEN)
        except Exception:  # A place where the model fails parts two solutions as a ridge does.
            return False

    def _heights(self, x: Vector) -> Vector:
        problem = self._problem
        f, c = self._evaluator.values(x)
        return np.append(-f if problem.maximize else f, abs(c - c.clip(problem.cl, problem.cu)))

    def _allowance(self, x: Vector) -> Vector:
        values = np.append(*self._evaluator.values(x))
        gradient, jacobian = self._evaluator.derivatives(x)
        # A variable on a bound at zero still ends a little inside it, by a part of the region's width.
        size = np.minimum(abs(x), self._width) + _NEARBY * self._scale
        terms = np.append(abs(gradient) @ size, abs(jacobian).dot(size))
        return _FLAT * terms + _ROUNDING * abs(values)
