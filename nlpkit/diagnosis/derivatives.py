"""Derivatives that someone wrote, and that the values contradict.

Unlike `check_derivatives`, this takes its steps in natural sizes, and needs few of them on a large problem.
"""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from nlpkit.diagnosis.findings import Entry, Finding, function
from nlpkit.diagnosis.site import Site
from nlpkit.linalg.vectors import EPSILON, TINY, Indices, Vector, irregular
from nlpkit.problems.callables import CallableFunctions

# Up to this many variables are all checked. Among more, a bisection finds one that is suspect.
_ALL_UP_TO = 100
# Central differences are taken over this share of each size. A longer step shows their error.
_STEP, _LONGER = 1e-4, 3.0
# A derivative is wrong if it misses by this share, and by this many times the error of the differences.
_WRONG, _SURE = 1e-4, 10.0
# The search ends with this many mistakes.
_MOST_MISTAKES = 20


def wrong_derivatives(start: Site, end: Site) -> Iterator[Finding]:
    """Check near the start, and then near the end of the solve, since a mistake may lie in one branch."""
    functions = start.problem.functions
    is_foreign = not type(functions).__module__.startswith("nlpkit.")
    has_hessian = functions.has_hessian and (is_foreign or isinstance(functions, CallableFunctions))
    has_slopes = is_foreign or start.sizes.evaluator._has_written_derivatives
    checks = {"first": _first_order} if has_slopes else {}
    for order, check in (checks | ({"second": _second_order} if has_hessian else {})).items():
        for site in dict.fromkeys((start.nearby, end.nearby)):
            if site.is_defined and (entries := list(check(site))[:_MOST_MISTAKES]):
                yield Finding(
                    kind="derivatives",
                    is_fault=True,
                    message=f"Finite differences contradict {order} derivatives that the model supplies.",
                    advice="Correct them, or leave them out. nlpkit.check_derivatives checks every entry.",
                    entries=entries,
                )
                return


class _Comparison:
    """A vector function at a point, and the change that its given derivatives predict for a move."""

    def __init__(
        self, site: Site, values: Callable[[Site], Vector], change: Callable[[Vector], Vector], noise: Vector
    ) -> None:
        self._site, self._values, self._change, self._noise = site, values, change, noise
        room = np.minimum(site.x - site.problem.xl, site.problem.xu - site.x)
        self._steps = np.minimum(_STEP * site.scales, room / _LONGER) * irregular(len(room))
        self.columns: Indices = np.flatnonzero(self._steps)

    def along(self, columns: Indices) -> tuple[Vector, Vector, Vector]:
        """The given changes, the true ones, and their misses as multiples of what is allowed."""
        site, move = self._site, np.zeros(len(self._steps))
        move[columns] = self._steps[columns]
        here, ahead, behind, far_ahead, far_behind = (
            self._values(site.at(site.x + t * move) if t else site) for t in (0, 1, -1, _LONGER, -_LONGER)
        )
        given, true = self._change(move), (ahead - behind) / 2
        # A kink shows as a second difference that grows only in proportion to the step.
        kink = (
            abs(_LONGER**2 * (ahead + behind - 2 * here) - (far_ahead + far_behind - 2 * here)) / _LONGER**2
        )
        error = abs(true - (far_ahead - far_behind) / (2 * _LONGER)) + kink + self._noise
        allowed = _SURE * error + _WRONG * abs(true) / len(columns) + TINY
        return given / move[columns[0]], true / move[columns[0]], np.nan_to_num(abs(given - true) / allowed)

    def mistakes(self) -> Iterator[tuple[int, int, float, float]]:
        """The index, the variable, the given derivative and the true one of each that is wrong."""
        columns = self.columns
        if len(columns) > _ALL_UP_TO:
            is_suspect = self.along(columns)[2].max() > 1
            columns = (
                _bisected(columns, lambda some: self.along(some)[2].max()) if is_suspect else columns[:0]
            )
        for j in columns.tolist():
            given, true, misses = self.along(np.array([j]))
            yield from ((k, j, given[k], true[k]) for k in np.flatnonzero(misses > 1).tolist())


def _bisected(items: Indices, score: Callable[[Indices], float]) -> Indices:
    """The item that remains if the half with the higher score is kept each time."""
    while len(items) > 1:
        items = max(np.array_split(items, 2), key=score)
    return items


def _first_order(site: Site) -> Iterator[Entry]:
    def values(there: Site) -> Vector:
        return np.append(there.sample.f, there.sample.c)

    gradient, jacobian = site.sample.gradient, site.jacobian
    reach, error = abs(site.x) + site.scales, site.sizes.evaluator.derivative_error
    terms = abs(values(site)) + np.append(abs(gradient) @ reach, abs(jacobian) @ reach)
    noise = _SURE * (EPSILON + _STEP * error) * terms
    comparison = _Comparison(site, values, lambda move: np.append(gradient @ move, jacobian @ move), noise)
    for k, j, given, true in comparison.mistakes():
        yield _entry(site, k, site.problem.variable_name(j), given, true)


def _second_order(site: Site) -> Iterator[Entry]:
    """The objective's Hessian, and then a sum of the rows' own, in which a bisection finds the row."""
    problem, evaluator = site.problem, site.sizes.evaluator
    sizes = np.append(1.0, site.row_sizes)

    def compared(functions: Indices) -> _Comparison:
        weights = np.zeros(1 + problem.m)
        weights[functions] = 1.0 if len(functions) == 1 else (irregular(len(sizes)) / sizes)[functions]
        hessian = evaluator.hessian(site.x, weights[0], weights[1:])

        def gradient(there: Site) -> Vector:
            rows = there.sample.jacobian.transposed_dot(weights[1:])
            return rows + float(weights[0]) * there.sample.gradient

        terms = abs(weights[0] * site.sample.gradient) + abs(site.jacobian).T @ abs(weights[1:])
        if evaluator.derivative_error:  # The error of differences follows the values, and not the slopes.
            terms += abs(weights) @ abs(np.append(site.sample.f, site.sample.c)) / (site.scales + TINY)
        return _Comparison(
            site, gradient, hessian.dot, _SURE * (EPSILON + evaluator.derivative_error) * terms
        )

    def miss(i: int, j: int, functions: Indices) -> float:
        return float(compared(functions).along(np.array([j]))[2][i])

    for functions in filter(np.size, np.split(np.arange(1 + problem.m), [1])):
        if (found := next(compared(functions).mistakes(), None)) is not None:
            k = _bisected(functions, functools.partial(miss, *found[:2]))
            for i, j, given, true in compared(k).mistakes():
                by = f"{problem.variable_name(i)} and {problem.variable_name(j)}"
                if site.scales[i]:
                    yield _entry(site, int(k[0]), by, given, true)


def _entry(site: Site, k: int, by: str, given: float, true: float) -> Entry:
    return function(site.problem, k, f"by {by}: {given + 0:.6g}, but differences give {true + 0:.6g}", true)
