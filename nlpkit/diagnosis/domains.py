"""Functions that are undefined at a point, or right beside it."""

from collections.abc import Iterator

import numpy as np

from nlpkit.diagnosis.findings import Entry, Finding, function, variable
from nlpkit.diagnosis.operations import Operations
from nlpkit.diagnosis.site import Site
from nlpkit.linalg.vectors import irregular

# The solver refuses a number of this size, since its square overflows.
_HUGE = 1e150
# The operation is looked for in this many functions, and this many of its variables are named.
_MOST_TRACED, _MOST_VARIABLES = 10, 4
# A solve has run into the edge of a domain if that is within one of these shares of each size.
_BESIDE = (1e-7, -1e-7, 1e-4, -1e-4)


def undefined_at_start(site: Site) -> Iterator[Finding]:
    """The values, or else the slopes, that kept a solve from starting."""
    if entries := _culprits(site):
        yield Finding(
            kind="undefined",
            is_fault=True,
            message="The model cannot be evaluated at its start.",
            advice="Give these variables a start, and bounds, that keep each operation defined. "
            "A variable with no start begins at 0.",
            entries=entries,
        )


def undefined_beside(site: Site) -> Iterator[Finding]:
    """The functions that end where a failed solve did: within the bounds, or on one that it has run into."""
    problem, x, direction = site.problem, site.x, site.scales * irregular(site.problem.n)
    nearest = np.where(x - problem.xl < problem.xu - x, problem.xl, problem.xu)
    points = [site.sizes.moved(x, share * direction).x for share in _BESIDE]
    for point in (*points, np.where(abs(x - nearest) <= _BESIDE[0] * site.scales, nearest, x)):
        if entries := _culprits(site.at(point)):
            yield Finding(
                kind="undefined",
                is_fault=True,
                message="The solve ended at the edge of the region in which the model is defined.",
                advice="Give bounds that keep each operation strictly within its domain. Iterates respect "
                "bounds but not rows, so give an operand that is an expression a variable of its own.",
                entries=entries,
            )
            return


def _culprits(site: Site) -> list[Entry]:
    problem, sample = site.problem, site.sample.with_unused_defined(site.problem)
    values = np.append(sample.f, sample.c)
    #: Each undefined function, with the variables in which its slope is undefined if its value is not.
    failed: dict[int, list[int]] = {k: [] for k in np.flatnonzero(~(abs(values) < _HUGE)).tolist()}
    if not failed:
        pattern = sample.jacobian.pattern
        functions = np.append(np.zeros(problem.n, int), pattern.rows + 1)
        columns = np.append(np.arange(problem.n), pattern.columns)
        for place in np.flatnonzero(~(abs(np.append(sample.gradient, sample.jacobian.values)) < _HUGE)):
            failed.setdefault(int(functions[place]), []).append(int(columns[place]))
    model = problem.functions._nl_model
    operations = Operations(model, site.x) if model is not None and failed else None
    entries, named = [], set()
    for count, (k, steep) in enumerate(failed.items()):
        failure = operations.failure(k, bool(steep)) if operations and count < _MOST_TRACED else None
        if failure is None:
            note = "has no finite slope" if steep else f"is {values[k]:.3g}"
        else:
            note = f"takes {'the slope of ' * bool(steep)}{failure.text}"
        entries.append(function(problem, k, note))
        for j in (failure.variables if failure else steep)[:_MOST_VARIABLES]:
            if j not in named:
                named.add(j)
                entries.append(variable(problem, j, f"is {site.x[j]:.6g} there", site.x[j]))
    return entries
