"""What changes when one value, or one whole solver, takes the place of another."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import NDArray

from nlpkit.linalg.vectors import Vector
from nlpkit.study import credit
from nlpkit.study.measures import name_of
from nlpkit.study.plan import Entry
from nlpkit.study.statistics import Estimate, bootstrap_mean, noisy_mean

if TYPE_CHECKING:
    from nlpkit.study.analysis import Analysis

#: A time of zero is read as this many seconds, so that every ratio is finite.
LEAST_SECONDS = 1e-9

#: Solvers that are compared, each by its column and that of its reference.
Pairs = list[tuple[int, int]]
Mask = NDArray[np.bool_]


@attrs.frozen
class Tally:
    """The runs on one side of a comparison."""

    runs: int
    solved_with_handover: int
    #: The solved runs that no handover finished. None if the release that made the runs did not record it.
    solved_without_handover: int | None
    at_limit: int

    def _solved(self, count_handover: bool) -> int:
        alone = self.solved_without_handover
        return self.solved_with_handover if count_handover or alone is None else alone

    def _in_words(self, count_handover: bool) -> str:
        """The count that the comparison goes by, and then the other one."""
        solved, alone, notes = self._solved(count_handover), self.solved_without_handover, []
        if solved != self.solved_with_handover:
            notes.append(f"{self.solved_with_handover} with the handover")
        elif solved != alone:
            notes.append(f"{credit.UNKNOWN if alone is None else alone} without the handover")
        if self.at_limit:
            notes.append(f"{self.at_limit} at a limit")
        return f"{solved} of {self.runs}" + f" ({', '.join(notes)})" * bool(notes)


@attrs.frozen
class Effect:
    """What changes when `factor` is `level` instead of `reference`, all else being equal."""

    factor: str
    level: str
    reference: str
    #: The change in the share that is solved.
    solved: Estimate
    #: The ratio of each cost, on the instances that both solved, by the cost's column in `runs.csv`.
    ratios: dict[str, Estimate]
    #: Whether the solvers that are compared give the same iterates on every instance.
    is_identical: bool
    #: Whether one side has a warning that the other lacks, which may be the effect's true cause.
    is_warned: bool
    #: The runs of `level`, and those of `reference`.
    tallies: tuple[Tally, Tally]
    #: Whether a run that a handover finished counts as solved here.
    counts_handover: bool
    #: Whether the verdict on the solved share, the iterations or the time rests on runs that met a limit.
    depends_on_limit: bool

    @property
    def caveat(self) -> str:
        """A few words to show beside the effect, if it needs any."""
        notes = ["identical"] if self.is_identical else ["see the warnings"] if self.is_warned else []
        if any(tally.solved_without_handover is None for tally in self.tallies):
            notes.append("handover unknown")
        elif any(tally.solved_without_handover != tally.solved_with_handover for tally in self.tallies):
            notes.append("handover counted" if self.counts_handover else "handover not counted")
        return ", ".join(notes + ["depends on a limit"] * self.depends_on_limit)

    def __str__(self) -> str:
        lines = [f"{self.level} against {self.reference}" + (self.caveat and f" ({self.caveat})")]
        ours, theirs = (tally._in_words(self.counts_handover) for tally in self.tallies)
        lines.append(f"    solved: {ours} against {theirs}")
        lines.append(f"    change in the share solved: {self.solved._shown('+.1%')}")
        known = {cost: ratio for cost, ratio in self.ratios.items() if ratio.count}
        return "\n".join(lines + [f"    ratio of {name_of(c)}: {r._shown('.2f')}" for c, r in known.items()])


def pairs_of(analysis: Analysis, factor: str) -> Iterator[tuple[str, str, Pairs]]:
    """Each value of a factor but the first, with the first, and the configs that differ in those alone."""

    def context(entry: Entry) -> tuple[str, ...]:
        return tuple(level for name, level in entry.levels.items() if name != factor)

    columns: dict[str, dict[tuple[str, ...], int]] = {level: {} for level in analysis.plan.factors[factor]}
    for column, entry in enumerate(analysis.entries):
        if entry.levels:
            columns[entry.levels[factor]][context(entry)] = column
    levels = [level for level in columns if columns[level]]
    for level in levels[1:]:
        reference = columns[levels[0]]
        pairs = [(column, reference[rest]) for rest, column in columns[level].items() if rest in reference]
        if pairs:
            yield level, levels[0], pairs


def compare(
    analysis: Analysis, labels: tuple[str, str, str], pairs: Pairs, count_handover: bool | None = None
) -> Effect:
    """The effect over some pairs of solvers. `labels` are its factor, level and reference."""
    entries = [(analysis.entries[one], analysis.entries[other]) for one, other in pairs]
    if count_handover is None:
        count_handover = all(credit.counts_handover(analysis.plan, pair) for pair in entries)
    is_identical = all(one.name in analysis.twins(other.name) for one, other in entries)
    sides = _Sides(analysis, np.transpose(pairs), is_identical)
    solved = analysis._credited(count_handover)[:, sides.columns]
    share, ratios = sides.share(solved), {cost: sides.ratio(cost, solved) for cost in analysis.costs}
    return Effect(
        *labels,
        share,
        ratios,
        is_identical,
        is_warned=any({*one.warnings} != {*other.warnings} for one, other in entries),
        tallies=(analysis._tally(sides.columns[0]), analysis._tally(sides.columns[1])),
        counts_handover=count_handover,
        depends_on_limit=sides.depends_on_limit(solved, count_handover),
    )


@attrs.frozen
class _Sides:
    """The two sides of a comparison. Each mask has the axes instance, side and pair."""

    analysis: Analysis
    columns: NDArray[np.intp]
    is_identical: bool

    def share(self, solved: Mask) -> Estimate:
        return bootstrap_mean(_change(solved.astype(float)), self.analysis._problems)

    def ratio(self, cost: str, solved: Mask) -> Estimate:
        analysis = self.analysis
        costs = np.where(solved, analysis._spent(cost)[:, self.columns], np.nan)
        if cost != "seconds":
            return bootstrap_mean(_change(np.log1p(costs)), analysis._problems).exp()
        change = _change(np.log(np.maximum(costs, LEAST_SECONDS)))
        time = noisy_mean(change, analysis._problems, math.log1p(analysis.noise)).exp()
        if self.is_identical:  # They take the same path, so whatever the clock says is no effect.
            time = attrs.evolve(time, low=min(time.low, 1.0), high=max(time.high, 1.0))
        return time

    def depends_on_limit(self, solved: Mask, count_handover: bool) -> bool:
        """Whether a verdict changes if all runs at a limit fail, or if one side's succeed at once."""
        stopped = self.analysis._at_limit[:, self.columns]
        if not count_handover:  # No further iteration of the handover could be a credit to these slots.
            stopped = stopped & ~self.analysis._by_handover[:, self.columns]
        if self.is_identical or not stopped.any():
            return False
        first_side = np.array([[True], [False]])
        others = (solved & ~stopped, solved | (stopped & first_side), solved | (stopped & ~first_side))
        verdicts = self._verdicts(solved)
        return any(self._verdicts(other) != verdicts for other in others if (other != solved).any())

    def _verdicts(self, solved: Mask) -> list[int]:
        ratios = (self.ratio(cost, solved) for cost in ("iterations", "seconds"))
        return [self.share(solved)._side(0), *(ratio._side(1) for ratio in ratios)]


def _change(values: Vector) -> Vector:
    return values[:, 0] - values[:, 1]
