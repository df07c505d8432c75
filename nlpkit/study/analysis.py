"""From a study's rows to its tables. An instance is one problem from one start."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nlpkit.errors import import_extra
from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.study import credit
from nlpkit.study.effects import LEAST_SECONDS, Effect, Mask, Tally, compare, pairs_of
from nlpkit.study.measures import COMMON_COSTS, COUNT, USUAL_COUNTS, shift_of
from nlpkit.study.objectives import Reached, disagreements
from nlpkit.study.plan import Plan, Published
from nlpkit.study.statistics import data_profiles, performance_profiles, shifted_geometric_mean
from nlpkit.study.store import COMPONENT

pd = import_extra("pandas", "study")

#: Means and effects are worked out for this many counts, besides the study's measures.
_MOST_COUNTS = 20
#: The statuses of runs that returned no point.
CRASHES = ("raised", "hung", "died")
#: The statuses of runs that the clock ended, at an iterate that depends on the machine.
_CUT_SHORT = ("time_limit", "hung")
#: A folder of release 0.1.0 has no digest of the iterates. There, these columns must agree to the last bit.
_OUTCOME = ["status", "iterations", "evaluations", "objective", "kkt_error"]


class Analysis:
    """The comparisons of the solvers that were not refused, on the instances that all of them have run."""

    def __init__(self, plan: Plan, runs: Any) -> None:
        self.plan = plan
        self.entries = [entry for entry in plan.entries if not entry.refusal]
        self.names = [entry.name for entry in self.entries]
        runs = runs[runs["status"] != "refused"]
        self.runs = runs[runs.groupby(["problem", "start"])["solver"].transform("size") == len(self.names)]
        self.instances = len(self.runs) // max(len(self.names), 1)
        self._passed: Mask = self._table(self.runs["solved"], bool)
        self._by_handover: Mask = self._table(self.runs["finished_by"].map(credit.is_handovers), bool)
        self._at_limit: Mask = self._table(self.runs["limit"].notna(), bool)
        is_unrecorded = self._table(self.runs["finished_by"] == credit.UNKNOWN, bool).any(axis=0)
        self._handover_unknown = is_unrecorded & np.array([*map(credit.may_hand_over, self.entries)], bool)
        self._counts_handover = credit.counts_handover(plan)
        self.solved = self._credited(self._counts_handover)
        self._solved_runs = self.runs[self.solved.ravel()]
        # Strategies' own counts come early, since they are what their authors look for.
        counts = [name for name in self.runs if name.startswith(COUNT)]
        order = dict.fromkeys([*USUAL_COUNTS[:2], *sorted({*counts} - {*USUAL_COUNTS}), *USUAL_COUNTS])
        self._counts = [name for name in order if name in counts]
        self._measures = [cost for cost in plan.measures if cost in self.runs] or [*COMMON_COSTS]
        self.costs: dict[str, Vector] = {
            cost: self._cost(cost) for cost in (*COMMON_COSTS, *self._counts[:_MOST_COUNTS], *self._measures)
        }
        self.solved_by_all = self.solved.all(axis=1)
        # Intervals are over problems. Where a search held out starts, its claim is about further starts.
        self._problems = pd.factorize(self.runs["problem"])[0][:: max(len(self.names), 1)]
        if plan.starts.first:
            self._problems = np.arange(self.instances)

    def _table(self, column: Any, kind: type) -> Any:
        """A column of the runs, which are in the plan's order, with a row for each instance."""
        return column.astype(kind).to_numpy().reshape(self.instances, len(self.names))

    def _credited(self, count_handover: bool) -> Mask:
        """The runs that count as solved."""
        return self._passed if count_handover else self._passed & ~self._by_handover

    def _spent(self, cost: str) -> Vector:
        """The cost of each run, solved or not. It is NaN where it is unknown."""
        spent = self._table(self.runs[cost], float)
        return np.where(spent >= 0, spent, np.nan)

    def _cost(self, cost: str) -> Vector:
        return np.where(self.solved, self._spent(cost), np.nan)

    def _having(self, cost: str, names: Sequence[str] | None = None) -> list[str]:
        """Those of the solvers whose runs tell a cost. A peer's tell no count."""
        lacking = np.array(self.names)[np.isnan(self._spent(cost)).all(axis=0)]
        return [name for name in names or self.names if cost in COMMON_COSTS or name not in lacking]

    def _tally(self, columns: Indices) -> Tally:
        passed, alone = (int(self._credited(counts)[:, columns].sum()) for counts in (True, False))
        known = None if self._handover_unknown[columns].any() else alone
        return Tally(self.instances * len(columns), passed, known, int(self._at_limit[:, columns].sum()))

    def summary(self) -> Any:
        """A row for each solver: its counts, and its shifted geometric means in two forms.

        `iterations` and the like are over the instances that every solver solved. `iterations_all` and the
        like are over all, where a failure costs as much as the costliest solved run of the study. `solved`
        is whichever of `solved_with_handover` and `solved_without_handover` the study goes by.
        """
        table = {
            "runs": self.instances,
            "solved": self.solved.sum(axis=0),
            "false_claims": self._table(self.runs["false_claim"], bool).sum(axis=0),
            "crashes": self._table(self.runs["status"].isin(CRASHES), bool).sum(axis=0),
            **self._means(COMMON_COSTS),
        }
        tallies = [self._tally(np.array([column])) for column in range(len(self.names))]
        table["solved_with_handover"] = [tally.solved_with_handover for tally in tallies]
        table["solved_without_handover"] = pd.array([t.solved_without_handover for t in tallies], "Int64")
        table["at_limit"] = [tally.at_limit for tally in tallies]
        table |= self._means([cost for cost in self.costs if cost not in COMMON_COSTS])
        return pd.DataFrame(table, index=pd.Index(self.names, name="solver"))

    def _means(self, costs: Sequence[str]) -> dict[str, list[float]]:
        common, charged = {}, {}
        for cost in costs:
            table, shift, having = self.costs[cost], shift_of(cost), self._having(cost)
            common[cost] = [shifted_geometric_mean(column, shift) for column in table[self.solved_by_all].T]
            costliest = np.fmax.reduce(table, axis=None, initial=math.nan)
            charged[f"{cost}_all"] = [
                shifted_geometric_mean(column, shift) if name in having else math.nan
                for name, column in zip(self.names, np.where(self.solved, table, costliest).T, strict=True)
            ]
        return common | charged

    def profiles(self, cost: str, names: Sequence[str] | None = None) -> dict[str, tuple[Vector, Vector]]:
        """The performance profile of each solver, or of each named one, against the best of them.

        A count below 1 is read as 1, so that every ratio is finite. A solver that lacks the cost has none.
        """
        names = self._having(cost, names)
        return dict(zip(names, performance_profiles(self._positive(cost, names)), strict=True))

    def data_profiles(
        self, cost: str, names: Sequence[str] | None = None
    ) -> dict[str, tuple[Vector, Vector]]:
        """The data profile of each solver, or of each named one.

        Evaluations are counted in simplex gradients, which are `n + 1` evaluations for `n` variables.
        """
        names = self._having(cost, names)
        costs = self._positive(cost, names)
        if cost == "evaluations":
            variables = self._table(self.runs["n"], float)
            costs = costs / (np.fmax.reduce(variables, axis=1, keepdims=True) + 1)
        return dict(zip(names, data_profiles(costs), strict=True))

    def _positive(self, cost: str, names: Sequence[str]) -> Vector:
        columns = [self.names.index(name) for name in names]
        return np.maximum(self._cost(cost)[:, columns], LEAST_SECONDS if cost == "seconds" else 1)

    @functools.cached_property
    def identical(self) -> list[list[str]]:
        """Each group of configs that give the same iterates on every instance."""
        if not self.instances:
            return []
        compared = self.runs[["status", "iterates"] if "iterates" in self.runs else _OUTCOME]
        hashes = pd.util.hash_pandas_object(compared, index=False).to_numpy()
        is_cut_short = self.runs["status"].isin(_CUT_SHORT).to_numpy()
        hashes = np.where(is_cut_short, 0, hashes).reshape(self.solved.shape)
        has_point = (self.runs["iterations"].notna().to_numpy() & ~is_cut_short).reshape(self.solved.shape)
        groups: dict[bytes, list[str]] = {}
        for column, entry in enumerate(self.entries):
            if not entry.is_peer and has_point[:, column].any():
                groups.setdefault(hashes[:, column].tobytes(), []).append(entry.name)
        return [names for names in groups.values() if len(names) > 1]

    def twins(self, name: str) -> list[str]:
        """The other configs that give the same iterates as this one on every instance."""
        return [other for names in self.identical if name in names for other in names if other != name]

    @functools.cached_property
    def spreads(self) -> Any:
        """For each run that was repeated, its slowest time less its best, as a fraction of the best."""
        runs = self._solved_runs.reindex(columns=["solver", "seconds", "seconds_spread"]).set_index("solver")
        return (runs["seconds_spread"].astype(float) / runs["seconds"]).dropna()

    @property
    def noise(self) -> float:
        """The machine's noise: the median of `spreads`, or 0 if no run was repeated."""
        return float(self.spreads.median()) if len(self.spreads) else 0.0

    def effects(self) -> list[Effect]:
        """The effect of each varied value, of whole solvers against the base, and the study's contrasts.

        The whole solvers are the listed configs and the peers. If the base is not one of the grid's
        combinations, they are all the solvers. With no base, the first solver takes its place.
        """
        effects = [
            compare(self, (factor, level, reference), pairs)
            for factor in self.plan.factors
            for level, reference, pairs in pairs_of(self, factor)
        ]
        base = self.entries.index(self.plan.base) if self.plan.base in self.entries else 0
        is_apart = self.plan.base in self.entries and not self.entries[base].levels
        whole = [
            (entry.name, self.names[base])
            for column, entry in enumerate(self.entries)
            if column != base and (is_apart or not entry.levels)
        ]
        return effects + [self.between(*pair) for pair in dict.fromkeys([*whole, *self.plan.contrasts])]

    def between(self, name: str, reference: str, count_handover: bool | None = None) -> Effect:
        """What changes when one whole solver takes the place of another."""
        pair = self.names.index(name), self.names.index(reference)
        return compare(self, ("solver", name, reference), [pair], count_handover)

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
        for problem, start, groups in self._disagreements():
            yield problem, start, [(group.objective, group.solvers) for group in groups]

    def _disagreements(self) -> Iterator[tuple[str, int, list[Reached]]]:
        return disagreements(self._solved_runs)

    def beside(self, table: Published) -> Any:
        """A paper's table, with our runs from the problems' own starts beside it."""
        runs = self.runs.assign(solved=self.solved.ravel())
        ours = runs[(runs["solver"] == table.solver) & (runs["start"] == 0)]
        ours = ours.set_index("problem")[["solved", "status", "iterations", "objective"]]
        ours = ours.loc[[problem for problem in table.iterations if problem in ours.index]]
        return ours.assign(
            published_iterations=pd.Series(table.iterations, dtype="Int64").reindex(ours.index),
            published_objective=pd.Series(table.objectives, dtype=float).reindex(ours.index),
        )
