"""Fit models of the kinds that laboratories use to noisy data, from rough starts, beside SciPy.

    python benchmarks/fits.py

Both solvers get the residuals' values alone, and their default options. A fit is right if its cost is within
1e-4 of the least that either finds, from the start or from the true parameters. Where there is a constraint,
SciPy's solver is SLSQP on the cost. The calls are a geometric mean over the fits that both get right.
"""

import warnings

import numpy as np
import scipy.optimize
from tables import figure, heading, mean_ratio, row

import nlpkit

DRAWS, TOLERANCE = 20, 1e-4
T, DOSES, YEARS = np.linspace(0, 10, 60), np.logspace(-9, -4, 24), np.arange(1995.0, 2025)


def two_decays(p):
    return p[0] * np.exp(-p[1] * T) + p[2] * np.exp(-p[3] * T)


def two_peaks(p):
    return p[0] * np.exp(-(((T - p[1]) / p[2]) ** 2)) + p[3] / (1 + ((T - p[4]) / p[5]) ** 2) + p[6]


def dose_response(p):
    return p[0] + (p[1] - p[0]) / (1 + (p[2] / DOSES) ** p[3])


def saturation(p):
    return p[0] / (1 + np.exp((p[1] - YEARS) / p[2]))


def absorption(p):
    return p[0] * (np.exp(-p[1] * T) - np.exp(-p[2] * T))


KNOWN_AREA = {"type": "eq", "fun": lambda p: p[0] * (1 / p[1] - 1 / p[2]) - 25}
#: The model, its true parameters, how far off each start may be, the noise, and any further arguments.
FAMILIES = {
    "two decays": (two_decays, [5, 2, 2, 0.3], [3, 1.2, 1.2, 0.2], 0.02, {}),
    "two decays, with outliers": (two_decays, [5, 2, 2, 0.3], [3, 1.2, 1.2, 0.2], 0.02, {"loss": "soft_l1"}),
    "overlapping peaks": (two_peaks, [3, 4, 1, 2, 6, 0.7, 0.5], [2, 1, 0.5, 1, 1, 0.4, 0.5], 0.05, {}),
    "a dose response in mol/l": (
        dose_response,
        [5, 100, 2e-7, 1.2],
        [4, 50, 1.9e-7, 0.7],
        2.0,
        {"bounds": (0, np.inf)},
    ),
    "saturation by calendar year": (saturation, [8e6, 2012, 3], [5e6, 8, 2], 1e5, {}),
    "a drug's level, with a known area": (
        absorption,
        [10, 0.3, 1.2],
        [5, 0.15, 0.6],
        0.1,
        {"constraints": KNOWN_AREA},
    ),
}


def with_scipy(residuals, start, constraints=None, **more):
    if constraints is None:
        return scipy.optimize.least_squares(residuals, start, **more)
    fit = scipy.optimize.minimize(
        lambda p: (residuals(p) ** 2).sum() / 2, start, method="SLSQP", constraints=constraints
    )
    fit.cost = fit.fun if abs(constraints["fun"](fit.x)) < TOLERANCE else np.inf
    return fit


def attempt(solve, model, data, start, more):
    """The cost that a solver reaches, and its calls."""
    calls = []
    fit = solve(lambda p: calls.append(None) or model(p) - data, start, **more)
    return fit.cost, len(calls)


def main():
    warnings.simplefilter("ignore")
    figure("fits")
    heading("Model", f"Right, of {DRAWS}", "SciPy", "Calls over SciPy's")
    for name, (model, truth, spread, noise, more) in FAMILIES.items():
        rng, truth, right, ratios = np.random.default_rng(0), np.array(truth, float), np.zeros(2, int), []
        for _ in range(DRAWS):
            data = model(truth)
            data += noise * rng.normal(size=len(data))
            if "loss" in more:
                data[rng.integers(len(data), size=5)] += 3
            start = truth + spread * rng.uniform(-1, 1, len(truth))
            ours, theirs, *others = (
                attempt(solve, model, data, x0, more)
                for x0 in (start, truth)
                for solve in (nlpkit.least_squares, with_scipy)
            )
            least = min(cost for cost, _ in (ours, theirs, *others))
            right += (is_right := np.array([ours[0], theirs[0]]) <= least * (1 + TOLERANCE))
            ratios += [ours[1] / theirs[1]] if is_right.all() else []
        row(name, *right, mean_ratio(ratios))


if __name__ == "__main__":
    main()
