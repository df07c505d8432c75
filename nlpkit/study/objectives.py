"""The instances on which solved runs end at different objectives, and which of those is the best."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

#: Objectives differ if they are further apart than this, relative to the larger of one and their size.
OBJECTIVE_GAP = 1e-4
#: `violation_gain` is a first-order estimate, which falls short by the factor `p` where a constraint grows
#: with the power `p`. So a run is charged this multiple of it.
_SAFETY = 10.0


class Reached(NamedTuple):
    """An objective, and the solvers that ended at it."""

    objective: float
    solvers: list[str]
    #: The least violation of their points, if each is infeasible by enough to change the objective. Else 0.
    violation: float


def disagreements(solved_runs: Any) -> Iterator[tuple[str, int, list[Reached]]]:
    """Each instance whose runs disagree, with its objectives. A gain from a violation is no merit."""
    known = solved_runs.reindex(columns=["objective", "violation", "violation_gain"]).astype(float).fillna(0)
    objectives, violations, gains = known.to_numpy().T
    values = np.where(solved_runs["maximize"].eq(True).fillna(False), -objectives, objectives)
    charges, names = _SAFETY * gains, solved_runs["solver"].to_numpy()

    def reached(rows: list[int]) -> Reached:
        is_infeasible = charges[rows].min() > _gap(values[rows[0]])
        violation = float(violations[rows].min()) if is_infeasible else 0.0
        return Reached(float(objectives[rows[0]]), list(names[rows]), violation)

    instances = solved_runs.groupby(["problem", "start"], sort=False).indices
    for (problem, start), rows in sorted(instances.items(), key=lambda item: item[1][0]):
        groups: list[list[int]] = []
        for row in sorted(rows, key=values.__getitem__):
            if not groups or values[row] - values[groups[-1][0]] > _gap(values[row]):
                groups.append([])
            groups[-1].append(row)
        if len(groups) > 1:
            groups.sort(key=lambda group: (values[group] + charges[group]).min())
            yield problem, int(start), [reached(group) for group in groups]


def _gap(value: float) -> float:
    return OBJECTIVE_GAP * max(1, abs(value))
