"""The statistics of a study. Costs have a row for each problem, and NaN where a solver failed."""

import math

import attrs
import numpy as np

from nlpkit.linalg.vectors import Indices, Vector

_RESAMPLES = 2000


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


def performance_profiles(costs: Vector) -> list[tuple[Vector, Vector]]:
    """Dolan and Moré's curve for each column: ratios to the best cost, and the share solved within each.

    Each curve starts at ratio 1. A share is of all problems, those that no solver solved included.
    """
    best = np.fmin.reduce(costs, axis=1, initial=np.inf)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(costs == best, 1.0, costs / best)
    curves = []
    for column in ratios.T:
        finite = np.sort(column[np.isfinite(column)])
        steps = np.unique(np.append(finite, 1.0))
        curves.append((steps, finite.searchsorted(steps, side="right") / max(len(column), 1)))
    return curves


def shifted_geometric_mean(costs: Vector, shift: float) -> float:
    """`exp(mean(log(cost + shift))) - shift`, or NaN if there are no costs."""
    return math.exp(np.log(costs + shift).mean()) - shift if costs.size else math.nan


def bootstrap_mean(values: Vector, problems: Indices) -> Estimate:
    """The mean of the values that are not NaN, each problem counting once, with a percentile interval.

    `problems` numbers the problem of each row. Whole problems are resampled, since the runs on one problem,
    from several starts or with several configs, are not independent.
    """
    known = ~np.isnan(values)
    owners = np.broadcast_to(problems[:, None], values.shape)[known]
    counts = np.bincount(owners)
    means = np.bincount(owners, values[known])[counts > 0] / counts[counts > 0]
    if len(means) < 2:
        return Estimate(means.item() if len(means) else math.nan, math.nan, math.nan, len(means))
    random = np.random.default_rng(0)
    resampled = [
        means[random.integers(len(means), size=(100, len(means)))].mean(axis=1)
        for _ in range(_RESAMPLES // 100)
    ]
    low, high = np.quantile(resampled, (0.025, 0.975))
    return Estimate(float(means.mean()), float(low), float(high), len(means))
