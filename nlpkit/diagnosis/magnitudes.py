"""Numbers of an extreme size: variables that run away, and rows or variables that are far out of scale."""

from collections.abc import Iterator

import numpy as np

from nlpkit.diagnosis.findings import Finding, counted, row, variable
from nlpkit.diagnosis.site import Site
from nlpkit.linalg.vectors import Indices, Vector

# A variable has run away if it has ended this many of its sizes from its start.
_RUNAWAY = 1e6
# On a ray, the variables that are named have gone at least this share of the furthest one's distance.
_ON_THE_RAY = 1e-6
# A size is out of scale if it is this many times above or below the median. One atmosphere in pascals, beside
# mole fractions, is not.
_OUT_OF_SCALE = 3e5


def runaways(start: Site, x: Vector, is_unbounded: bool) -> Iterator[Finding]:
    """The variables that a failed solve took far away, in a direction in which they have no bound."""
    problem, rises = start.problem, x > start.x
    # A tiny size may be an accident of a start at zero, so none counts as less than 1.
    distances = abs(x - start.x) / np.maximum(start.scales, 1.0)
    distances *= np.isinf(np.where(rises, problem.xu, problem.xl))
    least = _ON_THE_RAY * distances.max() if is_unbounded else _RUNAWAY
    order = np.argsort(-distances, kind="stable")[: (distances > least).sum()].tolist()
    sides = np.where(rises, "upper", "lower")
    cause = "The objective improves without end" if is_unbounded else "The model may have no finite solution"
    if order:
        yield Finding(
            kind="unbounded",
            is_fault=True,
            message=f"{cause}: the solve took {counted(len(order), 'variable')} far away.",
            advice="Look for a missing bound or row, or a wrong sign in the objective.",
            entries=[
                variable(problem, j, f"reaches {x[j]:.3g} with no {sides[j]} bound", x[j]) for j in order
            ],
        )


def out_of_scale(site: Site) -> Iterator[Finding]:
    """Sizes far from the others, after any scales that the user gave."""
    problem, site = site.problem, site.by_magnitudes()
    has_slopes = (np.diff(site.scaled().indptr) > 0) & (np.isfinite(problem.cl) | np.isfinite(problem.cu))
    rows = _outliers(site.row_sizes * has_slopes, problem.constraint_scale)
    sizes = site.scales
    variables = _outliers(sizes, problem.x_scale)
    entries = [
        *(variable(problem, j, f"has a size of {sizes[j]:.0e}", sizes[j]) for j in variables.tolist()),
        *(
            row(problem, i, f"has terms of size {site.row_sizes[i]:.0e}", site.row_sizes[i])
            for i in rows.tolist()
        ),
    ]
    if entries:
        parts = [
            counted(len(some), noun) for some, noun in ((variables, "variable"), (rows, "row")) if len(some)
        ]
        yield Finding(
            kind="scale",
            is_fault=False,
            message=f"{' and '.join(parts)} {'is' if len(entries) == 1 else 'are'} far out of scale.",
            advice="Check their units. If those are right, give x_scale and constraint_scale, or in Pyomo "
            "and AMPL the suffix scaling_factor.",
            entries=entries,
        )


def _outliers(sizes: Vector, given: Vector | None) -> Indices:
    """The indices of the positive sizes that are far from the median, the furthest first."""
    present = np.flatnonzero(sizes > 0)
    logs = np.log((sizes if given is None else sizes / np.where(given > 0, given, 1.0))[present])
    # A size of 1 joins them, so that one or two sizes have something to differ from.
    distances = abs(logs - np.median(np.append(logs, 0.0)))
    return present[np.argsort(-distances, kind="stable")[: (distances > np.log(_OUT_OF_SCALE)).sum()]]
