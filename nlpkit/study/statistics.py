"""The statistics of a study. Costs have a row for each problem, and NaN where a solver failed."""

import math

import attrs
import numpy as np
from scipy.special import stdtrit

from nlpkit.linalg.vectors import Indices, Vector

_RESAMPLES = 2000
#: Resamples are drawn this many at a time, which bounds the memory that they take.
_RESAMPLES_AT_ONCE = 100
#: The quantiles that bound a 95% interval.
_ENDS = (0.025, 0.975)
#: With fewer problems, chance alone puts them all on one side more often than 1 time in 20.
FEWEST_PROBLEMS = 6


@attrs.frozen
class Estimate:
    """A mean over `count` problems, with its 95% interval."""

    value: float
    low: float
    high: float
    count: int

    def exp(self) -> "Estimate":
        """The geometric mean, if this is a mean of logarithms."""
        return Estimate(math.exp(self.value), math.exp(self.low), math.exp(self.high), self.count)

    def excludes(self, neutral: float) -> bool:
        """Whether the interval stays clear of a value, and rests on enough problems to be trusted."""
        return self.count >= FEWEST_PROBLEMS and (self.low > neutral or self.high < neutral)

    def _side(self, neutral: float) -> int:
        """1 if it is clearly above a value, -1 if it is clearly below, and otherwise 0."""
        return 0 if not self.excludes(neutral) else 1 if self.low > neutral else -1

    def _shown(self, form: str) -> str:
        """The value in a format such as `.2f`, and the interval if there is one."""
        interval = "" if math.isnan(self.low) else f" [{self.low:{form}}, {self.high:{form}}]"
        return f"{self.value:{form}}{interval}"


def performance_profiles(costs: Vector) -> list[tuple[Vector, Vector]]:
    """Dolan and Moré's curve for each column: ratios to the best cost, and the share solved within each.

    Each curve starts at ratio 1. A share is of all problems, those that no solver solved included.
    """
    best = np.fmin.reduce(costs, axis=1, initial=np.inf)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(costs == best, 1.0, costs / best)
    return [_shares_within(column, 1.0) for column in ratios.T]


def data_profiles(costs: Vector) -> list[tuple[Vector, Vector]]:
    """Moré and Wild's curve for each column: budgets, and the share of all problems solved within each.

    Each curve starts at budget 0. Unlike a performance profile, it does not depend on the other columns.
    """
    return [_shares_within(column, 0.0) for column in costs.T]


def _shares_within(values: Vector, first: float) -> tuple[Vector, Vector]:
    finite = np.sort(values[np.isfinite(values)])
    steps = np.unique(np.append(finite, first))
    return steps, finite.searchsorted(steps, side="right") / max(len(values), 1)


def shifted_geometric_mean(costs: Vector, shift: float) -> float:
    """`exp(mean(log(cost + shift))) - shift`, or NaN if there are no costs."""
    return math.exp(np.log(costs + shift).mean()) - shift if costs.size else math.nan


def bootstrap_mean(values: Vector, problems: Indices) -> Estimate:
    """The mean of the values that are not NaN, each problem counting once, with a percentile interval.

    `problems` numbers the problem of each row. Whole problems are resampled, since the runs on one problem,
    from several starts or with several configs, are not independent.
    """
    means = _problem_means(values, problems)
    if len(means) < 2:
        return Estimate(means.item() if len(means) else math.nan, math.nan, math.nan, len(means))
    random = np.random.default_rng(0)
    resampled = [
        means[random.integers(len(means), size=(_RESAMPLES_AT_ONCE, len(means)))].mean(axis=1)
        for _ in range(_RESAMPLES // _RESAMPLES_AT_ONCE)
    ]
    low, high = np.quantile(resampled, _ENDS)
    return Estimate(float(means.mean()), float(low), float(high), len(means))


def noisy_mean(values: Vector, problems: Indices, noise: float) -> Estimate:
    """As `bootstrap_mean`, for measurements that chance disturbs, with an interval that is wider in two ways.

    It covers Student's interval too, since the bootstrap's is too narrow for few problems. And each end
    moves out by `noise`, for a disturbance that all the problems share and that no averaging removes.
    """
    estimate, means = bootstrap_mean(values, problems), _problem_means(values, problems)
    if len(means) < 2:
        return estimate
    reach = float(stdtrit(len(means) - 1, _ENDS[1]) * means.std(ddof=1)) / math.sqrt(len(means))
    low, high = min(estimate.low, estimate.value - reach), max(estimate.high, estimate.value + reach)
    return attrs.evolve(estimate, low=low - noise, high=high + noise)


def _problem_means(values: Vector, problems: Indices) -> Vector:
    known = ~np.isnan(values)
    owners = np.broadcast_to(problems[:, None], values.shape)[known]
    counts = np.bincount(owners)
    means: Vector = np.bincount(owners, values[known])[counts > 0] / counts[counts > 0]
    return means
