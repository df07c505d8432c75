"""What a search found, and what the held-out instances say of it."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from nlpkit.solver import Solver
from nlpkit.study.effects import Effect
from nlpkit.study.measures import name_of
from nlpkit.study.results import StudyResults
from nlpkit.study.statistics import FEWEST_PROBLEMS, Estimate

#: The name of the best config in the study of the held-out instances.
BEST = "best"


@attrs.frozen(kw_only=True)
class Comparison:
    """The best config against another, on the held-out instances."""

    #: The best config's cost over the other's, where both solved: a geometric mean with its 95% interval.
    ratio: Estimate
    #: The best config's share of solved instances less the other's, with its 95% interval.
    solved: Estimate
    #: A run that a handover finished is a failure if the two differ in a slot that the handover replaces.
    failures: int
    other_failures: int
    _effect: Effect = attrs.field(repr=False)
    #: Whether the best config's other recovery solves significantly more, its handover's runs included.
    _recovers_more: bool = attrs.field(repr=False)

    @property
    def is_gain(self) -> bool:
        """Whether the best config fails no more, and either fails or costs significantly less."""
        ours, theirs = self._effect.tallies
        if self.failures > self.other_failures or ours.solved_with_handover < theirs.solved_with_handover:
            return False
        return self.solved._side(0) > 0 or self.ratio._side(1) < 0 or self._recovers_more

    @classmethod
    def of(cls, results: StudyResults, other: str, cost: str) -> "Comparison":
        """The comparison with the solver of this name."""
        effect, whole = (results.contrast(BEST, other, count_handover=flag) for flag in (None, True))
        ours, theirs = (side.runs - side._solved(effect.counts_handover) for side in effect.tallies)
        recoveries = [results.plan.entry(name).config.get("recovery") for name in (BEST, other)]
        may_recover = recoveries[0] != recoveries[1] and results.plan.count_handover is None
        return cls(
            ratio=effect.ratios.get(cost, Estimate(math.nan, math.nan, math.nan, 0)),
            solved=effect.solved,
            failures=ours,
            other_failures=theirs,
            effect=effect,
            recovers_more=may_recover and whole.solved._side(0) > 0,
        )

    def in_words(self, cost: str) -> str:
        """The cost and the failures of the best config beside the other's."""
        ratio, failures = self.ratio, f"{self.failures} failures against {self.other_failures}"
        failures += "".join(f" ({note})" for note in self._notes())
        if math.isnan(ratio.value):
            return failures
        interval = "" if math.isnan(ratio.low) else f" (95% interval {ratio.low:.2f} to {ratio.high:.2f})"
        return f"{ratio.value:.2f} times the {name_of(cost)}{interval}, and {failures}"

    def _notes(self) -> Iterator[str]:
        effect = self._effect
        handed = [side._solved(True) - side._solved(False) for side in effect.tallies]
        if any(handed) and effect.counts_handover:
            yield f"besides which a handover had to finish {handed[0]} runs against {handed[1]}"
        elif any(handed):
            yield f"of which a handover solved {handed[0]} against {handed[1]}"
        if any(stopped := [side.at_limit for side in effect.tallies]):
            rests = ", and the verdict depends on that limit" * effect.depends_on_limit
            yield f"{stopped[0]} runs against {stopped[1]} met a limit{rests}"


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Tuning:
    """The outcome of a search. `str` gives it in words."""

    #: The solver that did best in the search, under the study's limits. Check `has_gain` before you use it.
    solver: Solver
    #: The file `best.yaml`: that solver if it has a gain, and otherwise the base.
    path: Path
    #: The best config against the base. It is None if no config did better than the base in the search.
    gain: Comparison | None
    #: For each change, the best config against itself without that change. None if that was not measured.
    changes: Mapping[str, Comparison | None]
    #: A pandas data frame with a row for each config that was tried, as in `trials.csv`.
    trials: Any
    #: The study of the held-out instances.
    results: StudyResults
    _cost: str

    @property
    def has_gain(self) -> bool:
        """Whether the held-out instances show that the best config is better than the base."""
        return self.gain is not None and self.gain.is_gain

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        from nlpkit.display.notebook import block, heading

        verdict, *rest = self._lines()
        return block(heading(verdict), *rest, f"The config is in {self.path}.")

    def _lines(self) -> Iterator[str]:
        yield from self._verdict()
        trials = self.trials
        if handed := trials["by_handover"].sum():
            are_failures = (trials["failures"] > trials["unsolved"]).any()
            credit = "were no credit to the slots that it replaces" if are_failures else "counted as solved"
            yield f"In the search, a handover finished {handed} of the runs, which {credit}."
        if stopped := trials["at_limit"].sum():
            yield f"In the search, {stopped} of the runs met a limit. trials.csv counts them by config."

    def _verdict(self) -> Iterator[str]:
        tried = f"{len(self.trials)} configs that were tried"
        if self.gain is None:
            yield f"There is no gain: of the {tried}, none did better than the base."
            return
        plan, ratio = self.results.plan, self.gain.ratio
        count = self.results.analysis.instances if plan.starts.first else len(plan.problems)
        held_out = f"the {count} held-out {'start' if plan.starts.first else 'problem'}{'s' * (count > 1)}"
        if not self.has_gain:
            yield f"There is no gain that {held_out} can confirm, so best.yaml keeps the base."
        elif ratio.value < 1 and ratio.excludes(1):
            fewer = "less" if self._cost == "seconds" else "fewer"
            yield f"The gain on {held_out} is {1 - ratio.value:.0%} {fewer} {name_of(self._cost)}."
        elif self.gain.solved._side(0) > 0:
            yield f"The gain on {held_out} is {self.gain.other_failures - self.gain.failures} fewer failures."
        else:
            ours, theirs = (side.solved_with_handover for side in self.gain._effect.tallies)
            yield f"The gain on {held_out} is {ours - theirs} more solved, with the handover's runs."
        yield f"There, against the base, the best of the {tried} has {self.gain.in_words(self._cost)}."
        if ratio.count < FEWEST_PROBLEMS and not self.has_gain:
            yield f"To show a gain in cost, both must solve at least {FEWEST_PROBLEMS} of what is held out."
        yield "Which changes mattered there, each against the best config without it:"
        for change, effect in self.changes.items():
            if effect is None:
                yield f"- {change} was not measured: the budget was spent, or it cannot be undone alone."
            else:
                verdict = "mattered" if effect.is_gain else "had no clear benefit"
                yield f"- {change} {verdict}: {effect.in_words(self._cost)}."
