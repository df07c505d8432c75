"""The costs by which solvers are compared, under the names that users give them."""

from collections.abc import Iterable

from nlpkit.errors import InputError
from nlpkit.support.names import find_name, unknown_name

#: The column of `runs.csv` that holds each measure which peers have too.
COSTS = {"iterations": "iterations", "evaluations": "evaluations", "time": "seconds", "seconds": "seconds"}
#: Those columns. A report shows them, unless its study lists other measures.
COMMON_COSTS = ("iterations", "evaluations", "seconds")
#: Each entry of a result's `counts` has a column, under this prefix and its name.
COUNT = "count_"
#: The columns of the counts that every one of our solves has.
USUAL_COUNTS = tuple(
    COUNT + name
    for name in (
        "factorizations",
        "linear_solves",
        "derivative_evaluations",
        "hessian_evaluations",
        "evaluations",
    )
)


def cost_of(measure: object, counts: Iterable[str]) -> str:
    """The column that holds a measure, in any spelling of its name. `counts` are the counts' columns."""
    by_name = {column.removeprefix(COUNT): column for column in counts}
    columns = {column: column for column in by_name.values()} | by_name | COSTS
    if (name := find_name(str(measure), columns)) is None:
        raise InputError(unknown_name("measure", measure, COSTS | by_name))
    return columns[name]


def planned_cost(measure: object, has_own_code: bool) -> str:
    """As `cost_of`, before any run has shown what the strategies count. A user's may count anything."""
    try:
        return cost_of(measure, USUAL_COUNTS)
    except InputError as error:
        name = str(measure).removeprefix(COUNT)
        if isinstance(measure, str) and name.isidentifier() and (has_own_code or name != measure):
            return COUNT + name
        raise InputError(f"{error} Write any other count as {COUNT}NAME.") from None


def name_of(cost: str) -> str:
    """A cost in words, such as `linear solves`."""
    return "time" if cost == "seconds" else cost.removeprefix(COUNT).replace("_", " ")


def shift_of(cost: str) -> float:
    """What is added to a cost in a geometric mean, so that very easy problems do not dominate."""
    return 0.001 if cost == "seconds" else 10.0
