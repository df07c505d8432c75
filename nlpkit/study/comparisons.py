"""The keys of a study file that say how its runs are compared: `measures`, `contrasts` and `solved_at`."""

from collections.abc import Iterable

from nlpkit.errors import InputError
from nlpkit.study.measures import planned_cost
from nlpkit.study.plan import Plan
from nlpkit.study.settings import Keys, as_list
from nlpkit.study.variants import Variant
from nlpkit.support.names import brief

#: Each measure is a column of panels, and with more than this they would be too narrow to read.
MAX_MEASURES = 4
#: Each contrast takes thousands of resamples, and a line of the report.
MAX_CONTRASTS = 200


def read_measures(keys: Keys, plan: Plan) -> tuple[str, ...]:
    """The column of each measure that the study lists."""
    has_own_code = any(entry.has_own_code for entry in plan.entries)
    try:
        costs = dict.fromkeys(planned_cost(measure, has_own_code) for measure in keys.items("measures"))
    except InputError as error:
        raise keys.error("measures", error) from None
    if len(costs) > MAX_MEASURES:
        raise keys.error(
            "measures", f"{len(costs):,} measures, which is more than the limit of {MAX_MEASURES}"
        )
    return tuple(costs)


def read_contrasts(keys: Keys, plan: Plan) -> tuple[tuple[str, str], ...]:
    """Each pair of solvers that the study lists, under the study's own names. One pair may stand alone."""
    items = keys.items("contrasts")
    pairs = [items] if items and all(isinstance(item, str) for item in items) else items
    if len(pairs) > MAX_CONTRASTS:
        raise keys.error(
            "contrasts", f"{len(pairs):,} pairs, which is more than the limit of {MAX_CONTRASTS}"
        )
    contrasts = []
    for pair in pairs:
        if len(as_list(pair)) != 2:
            raise keys.error("contrasts", f"expected a pair like [SOLVER, REFERENCE], not {brief(pair)}")
        try:
            name, reference = (plan.entry(str(typed)).name for typed in pair)
        except InputError as error:
            raise keys.error("contrasts", error) from None
        if name == reference:
            raise keys.error("contrasts", f"{brief(pair)} names the same solver twice")
        contrasts.append((name, reference))
    return tuple(dict.fromkeys(contrasts))


def tolerance_warnings(variants: Iterable[Variant], solved_at: float) -> list[str]:
    """A warning if some solver is told to stop before its runs would count as solved."""
    tolerances = {
        entry.name: solver.termination.tolerance if solver else entry.config["tolerance"]
        for entry, method, solver in variants
        if method
    }
    name = max(tolerances, key=tolerances.__getitem__)
    if (loosest := tolerances[name]) <= solved_at:
        return []
    who = "Every solver" if min(tolerances.values()) == loosest else f"The solver {brief(name)}"
    return [
        f"{who} stops at a tolerance of {loosest:g}, but a run counts as solved only at an error of "
        f"{solved_at:g}. Runs that meet their tolerance will show as failures or false claims. "
        f"To count them, set solved_at to {loosest:g} or more."
    ]
