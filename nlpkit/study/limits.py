"""Which limit ended a run, if any did."""

import math
from collections.abc import Mapping

from nlpkit.study.plan import Entry
from nlpkit.study.store import Row

_BY_STATUS = {"iteration_limit": "iterations", "time_limit": "time", "hung": "time"}


def limit_met(entry: Entry, row: Row) -> str | None:
    """`iterations` or `time` for a run that this limit ended, and otherwise None."""
    if row.get("status") in _BY_STATUS:
        return _BY_STATUS[row["status"]]
    limits = entry.config if entry.is_peer else entry.config.get("termination")
    if row.get("claimed") or not isinstance(limits, Mapping):
        return None
    # A status need not tell: Uno has one for every failure, and `acceptable` may be the best within a limit.
    if row.get("iterations", -1) >= limits.get("max_iterations", math.inf):
        return "iterations"
    return "time" if row.get("seconds", 0) >= float(limits.get("time_limit") or math.inf) else None
