"""From a study's rows to its tables. An instance is one problem from one start."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from nlpkit.errors import import_extra
from nlpkit.linalg.vectors import Vector
from nlpkit.study.plan import Entry, Plan, Published
from nlpkit.study.statistics import Estimate, bootstrap_mean, performance_profiles, shifted_geometric_mean
from nlpkit.study.store import COMPONENT

pd = import_extra("pandas", "study")

#: Each cost, with its shift in the geometric means.
SHIFTS = {"iterations": 10.0, "evaluations": 10.0, "seconds": 0.001}
#: The statuses of runs that returned no point.
CRASHES = ("raised", "hung", "died")
#: Objectives differ if they are further apart than this, relative to the larger of one and their size.
OBJECTIVE_GAP = 1e-4


@attrs.frozen
class Effect:
    """What changes when `factor` is `level` instead of `reference`, all else being equal."""

    factor: str
    level: str
    reference: str
    #: The change in the share that is solved.
    solved: Estimate
    #: The ratio of each cost, on the instances that both solved.
    ratios: dict[str, Estimate]


class Analysis:
    """The comparisons of the solvers that were not refused, on the instances that all of them have run."""

    def __init__(self, plan: Plan, runs: Any) -> None:
        self.plan = plan
        self.entries = [entry for entry in plan.entries if not entry.refusal]
        self.names = [entry.name for entry in self.entries]
        runs = runs[runs["status"] != "refused"]
        self.runs = runs[runs.groupby(["problem", "start"])["solver"].transform("size") == len(self.names)]
        self._solved_runs = self.runs[self.runs["solved"]]
        self.instances = len(self.runs) // max(len(self.names), 1)
        shape = self.instances, len(self.names)  # The rows are in the plan's order.
        self.solved = self.runs["solved"].to_numpy(bool).reshape(shape)
        self.costs: dict[str, Vector] = {
            cost: np.where(self.solved, self.runs[cost].astype(float).to_numpy().reshape(shape), np.nan)
            for cost in SHIFTS
        }
        self.solved_by_all = self.solved.all(axis=1)
        self._problems = pd.factorize(self.runs["problem"])[0][:: max(len(self.names), 1)]

    def summary(self) -> Any:
        """A row for each solver: its counts, and its shifted geometric means in two forms.

        `iterations` and the like are over the instances that every solver solved. `iterations_all` and the
        like are over all, where a failure costs as much as the dearest solved run of the study.
        """
        table = pd.DataFrame(index=pd.Index(self.names, name="solver"))
        table["runs"] = self.instances
        table["solved"] = self.solved.sum(axis=0)
        flags = {"false_claims": self.runs["false_claim"], "crashes": self.runs["status"].isin(CRASHES)}
        for name, flag in flags.items():
            table[name] = flag.to_numpy(bool).reshape(self.solved.shape).sum(axis=0)
        for cost, shift in SHIFTS.items():
            table[cost] = [shifted_geometric_mean(c, shift) for c in self.costs[cost][self.solved_by_all].T]
        for cost, shift in SHIFTS.items():
            dearest = self.costs[cost][self.solved].max() if self.solved.any() else math.nan
            charged = np.where(self.solved, self.costs[cost], dearest)
            table[f"{cost}_all"] = [shifted_geometric_mean(column, shift) for column in charged.T]
        return table

    def profiles(self, cost: str) -> dict[str, tuple[Vector, Vector]]:
        """Each solver's performance profile. A count of 0 is read as 1, so that every ratio is finite."""
        costs = np.maximum(self.costs[cost], 1e-9 if cost == "seconds" else 1)
        return dict(zip(self.names, performance_profiles(costs), strict=True))

    def effects(self) -> list[Effect]:
        """The effect of each varied value, then each listed config and peer against the first solver."""
        effects = [effect for factor in self.plan.factors for effect in self._effects_of(factor)]
        for column, entry in enumerate(self.entries):
            if column and not entry.levels:
                effects.append(self._compare("solver", entry.name, self.names[0], [(column, 0)]))
        return effects

    def _effects_of(self, factor: str) -> Iterator[Effect]:
        def context(entry: Entry) -> tuple[str, ...]:
            return tuple(level for name, level in entry.levels.items() if name != factor)

        columns: dict[str, dict[tuple[str, ...], int]] = {level: {} for level in self.plan.factors[factor]}
        for column, entry in enumerate(self.entries):
            if entry.levels:
                columns[entry.levels[factor]][context(entry)] = column
        levels = [level for level in columns if columns[level]]
        for level in levels[1:]:
            reference = columns[levels[0]]
            pairs = [
                (column, reference[rest]) for rest, column in columns[level].items() if rest in reference
            ]
            if pairs:
                yield self._compare(factor, level, levels[0], pairs)

    def _compare(self, factor: str, level: str, reference: str, pairs: list[tuple[int, int]]) -> Effect:
        changed, unchanged = np.transpose(pairs)

        def mean_change(values: Vector) -> Estimate:
            return bootstrap_mean(values[:, changed] - values[:, unchanged], self._problems)

        ratios = {
            cost: mean_change(np.log(costs + (cost != "seconds"))).exp() for cost, costs in self.costs.items()
        }
        return Effect(factor, level, reference, mean_change(self.solved.astype(float)), ratios)

    def time_shares(self) -> Any:
        """For each of our solvers, each component's share of the time, averaged over its solved runs."""
        seconds = self._solved_runs.filter(regex=f"^{COMPONENT}").astype(float).fillna(0.0)
        seconds = seconds[seconds.sum(axis=1) > 0]
        shares = seconds.div(seconds.sum(axis=1), axis=0).groupby(self._solved_runs["solver"]).mean()
        shares = shares.reindex([name for name in self.names if name in shares.index])
        largest_first = shares.mean().sort_values(ascending=False).index
        return shares[largest_first].rename(columns=lambda name: name.removeprefix(COMPONENT))

    def different_objectives(self) -> Iterator[tuple[str, int, list[tuple[float, list[str]]]]]:
        """Each instance whose solved runs disagree: its objectives, best first, and who reached each."""
        objectives = self.runs["objective"].to_numpy(float).reshape(self.solved.shape)
        heads = self.runs[["problem", "start"]].to_numpy()[:: max(len(self.names), 1)]
        maximized = self.runs["maximize"].eq(True).fillna(False).to_numpy(bool).reshape(self.solved.shape)
        for (problem, start), values, solved, sense in zip(
            heads, objectives, self.solved, maximized, strict=True
        ):
            groups: list[tuple[float, list[str]]] = []
            for column in sorted(np.flatnonzero(solved), key=values.__getitem__, reverse=bool(sense.any())):
                value = float(values[column])
                if not groups or abs(value - groups[-1][0]) > OBJECTIVE_GAP * max(1, abs(value)):
                    groups.append((value, []))
                groups[-1][1].append(self.names[column])
            if len(groups) > 1:
                yield problem, start, groups

    def beside(self, table: Published) -> Any:
        """A paper's table, with our runs from the problems' own starts beside it."""
        ours = self.runs[(self.runs["solver"] == table.solver) & (self.runs["start"] == 0)]
        ours = ours.set_index("problem")[["solved", "status", "iterations", "objective"]]
        ours = ours.loc[[problem for problem in table.iterations if problem in ours.index]]
        return ours.assign(
            published_iterations=pd.Series(table.iterations, dtype="Int64").reindex(ours.index),
            published_objective=pd.Series(table.objectives, dtype=float).reindex(ours.index),
        )
