"""The search: which configs to try next, and which to drop early.

It goes through three stages, all within the budget. First it tries each listed value once, in the best config
so far, since few random hybrids work at all. A change that helps is combined with others at once. Then Optuna
proposes configs near the best. Last, it undoes each change of the best config in turn, which shows what
mattered and may give a shorter config.
"""

import math
import random
from collections.abc import Callable, Iterator

import numpy as np

from nlpkit.study.base_config import BASE
from nlpkit.study.tuning.advisor import Advisor, Trial
from nlpkit.study.tuning.scoring import Candidate, Scorer
from nlpkit.study.tuning.space import Changes, Space
from nlpkit.study.variants import Builder

#: This many configs run side by side. It does not depend on the cores, so neither does the outcome.
_WAVE = 4
#: A config is first judged after this many instances, and again each time that their number has doubled.
_FIRST_INSTANCES = 8
#: After the first of these, a config is dropped for its cost only if that is higher by about this fraction.
_FAR_BEHIND = 0.15
#: Single changes that have not been tried yet may use this fraction of the budget.
_SINGLE_SHARE = 0.75
#: At most this fraction of the budget is kept for undoing changes.
_UNDOING_SHARE = 1 / 3
#: Optuna is asked this many times in a row for a new config, before one is drawn at random.
_MOST_PROPOSALS = 10
#: After this many random draws in a row that repeat a config or are refused, the space counts as exhausted.
_MOST_DRAWS = 200

Wave = dict[Candidate, Trial]


class Search:
    """The state of one search. `tried` holds every config that was run, by its key, the base first."""

    def __init__(
        self, space: Space, builder: Builder, scorer: Scorer, base: Candidate, budget: int, seed: int
    ) -> None:
        self.best = base
        self.tried = {base.variant.entry.key: base}
        self._space, self._builder, self._scorer, self._budget = space, builder, scorer, budget
        self._random = random.Random(seed)
        self._singles = space.single_changes()
        #: How each single change moved the score at best. Below zero, it has helped.
        self._effects: dict[tuple[str, str], float] = {}
        #: For each config of the wave that tests a single change, the config that it changes, and the change.
        self._testing: dict[Candidate, tuple[Candidate, tuple[str, str]]] = {}
        #: Sets of changes that have been built before, and so give a config that was tried or refused.
        self._seen: set[frozenset[tuple[str, str | float]]] = {frozenset()}
        self._advisor = Advisor(space, seed, min(len(self._singles), int(_SINGLE_SHARE * budget)))
        trial = self._advisor.adopt({})
        self._advisor.report(trial, scorer.losses(base), 0)
        self._advisor.finish(trial, base.score)

    def run(self, progress: Callable[[int, int], object]) -> None:
        """Try configs until the budget is spent or none is left. `progress` gets the count and the budget."""
        for next_wave in (self._exploring, self._undoing):
            while wave := next_wave():
                self._race(wave)
                progress(len(self.tried), self._budget)

    def undone(self) -> dict[str, Changes]:
        """For each change of the best config, the changes that are left without it."""
        changes = self.best.changes
        return {path: {key: changes[key] for key in changes if key != path} for path in changes}

    def has_tried(self, changes: Changes) -> bool:
        """Whether the config with these changes has been run."""
        return self._space.build("", changes, self._builder)[0].entry.key in self.tried

    def _exploring(self) -> Wave:
        """Combinations of changes that have helped. When none is left, new changes or Optuna's proposals."""
        wave: Wave = {}
        for add in (self._add_combination, lambda wave: self._add_single(wave) or self._add_proposal(wave)):
            while len(wave) < _WAVE and len(self.tried) < self._budget - self._reserve() and add(wave):
                pass
            if wave:
                break
        return wave

    def _undoing(self) -> Wave:
        wave: Wave = {}
        for changes in self.undone().values():
            if len(self.tried) < self._budget:
                self._add(wave, changes)
        return wave

    def _reserve(self) -> int:
        """The configs to keep for undoing: one for each change of the best, twice over in case one wins."""
        keys = len(self._space.factors) + len(self._space.ranges)
        if keys == 1 or self._space.size <= self._budget:
            return 0
        return min(2 * len(self.best.changes) + 1, 2 * keys - 2, int(_UNDOING_SHARE * self._budget))

    def _add_combination(self, wave: Wave) -> bool:
        """Add the best config, or else the runner-up, with one more change that has helped before."""
        helpful = sorted(
            (one for one in self._effects if self._effects[one] < 0), key=self._effects.__getitem__
        )
        # A change may not suit the best config, so it is also tried in the best one that took another way.
        others = [one for one in self.tried.values() if not self.best.changes.items() <= one.changes.items()]
        parents = [self.best, *sorted(others, key=lambda one: one.score)[:1]]
        return any(self._add_changed(wave, parent, change) for parent in parents for change in helpful)

    def _add_single(self, wave: Wave) -> bool:
        """Add the best config with a change that has not been tried yet."""
        if len(self.tried) >= max(_SINGLE_SHARE * self._budget, 2):
            return False
        untried = (change for change in self._singles if change not in self._effects)
        return any(self._add_changed(wave, self.best, change) for change in untried)

    def _add_changed(self, wave: Wave, parent: Candidate, change: tuple[str, str]) -> bool:
        if one := self._add(wave, {**parent.changes, change[0]: change[1]}):
            self._testing[one] = parent, change
        return one is not None

    def _add_proposal(self, wave: Wave) -> bool:
        """Add Optuna's proposal. If its proposals are all refused or tried, add a random config."""
        for _ in range(_MOST_PROPOSALS):
            trial, changes = self._advisor.propose(self.best.changes)
            if self._add(wave, changes, trial):
                return True
            self._advisor.finish(trial, None)
        return any(self._add(wave, changes) for changes in self._draws())

    def _draws(self) -> Iterator[Changes]:
        for _ in range(_MOST_DRAWS):
            labels = {one.path: self._random.choice([BASE, *one.values]) for one in self._space.factors}
            numbers = {
                one.path: one.rounded(self._random.uniform(one.low, one.high)) for one in self._space.ranges
            }
            yield {**{path: label for path, label in labels.items() if label != BASE}, **numbers}

    def _add(self, wave: Wave, changes: Changes, trial: Trial = None) -> Candidate | None:
        """Add the config with these changes, unless it is refused or has been tried."""
        if frozenset(changes.items()) in self._seen:
            return None
        self._seen.add(frozenset(changes.items()))
        variant, made = self._space.build(f"config {len(self.tried)}", changes, self._builder)
        if variant.entry.refusal or variant.entry.key in self.tried:
            return None
        candidate = self.tried[variant.entry.key] = Candidate(variant, made)
        wave[candidate] = trial or self._advisor.adopt(made)
        return candidate

    def _race(self, wave: Wave) -> None:
        """Run the configs on more and more instances, and drop each as soon as it is unlikely to win."""
        rival, total = self.best, len(self._scorer.instances)
        running, done = list(wave), 0
        while running and done < total:
            known, done = done, min(max(2 * done, _FIRST_INSTANCES), total)
            self._scorer.advance(running, done)
            for one in running:
                self._advisor.report(wave[one], self._scorer.losses(one), known)
            running = [one for one in running if done == total or not self._is_losing(one, wave[one])]
        for one, trial in wave.items():
            # A dropped config is taken to stay as far behind the best as it was when it was dropped.
            one.score = self._scorer.score(one) if one in running else rival.score + self._lag(one)
            self._advisor.finish(trial, one.score)
            if one in self._testing:
                parent, change = self._testing.pop(one)
                self._effects[change] = min(one.score - parent.score, self._effects.get(change, math.inf))
        for one in sorted(running, key=lambda one: one.score):
            if self._scorer.beats(one, self.best):
                self.best = one

    def _lag(self, candidate: Candidate) -> float:
        """How far its mean loss is above the best config's, on the instances that it has been run on."""
        losses = self._scorer.losses(candidate)
        return float(np.mean(losses) - np.mean(self._scorer.losses(self.best)[: len(losses)]))

    def _is_losing(self, candidate: Candidate, trial: Trial) -> bool:
        if self._scorer.extra_failures(candidate, self.best) > 0:
            return True  # Failures come first, so no cost on the other instances can make up for this.
        is_behind = len(candidate.rows) > _FIRST_INSTANCES and self._lag(candidate) > 0
        return (is_behind or self._lag(candidate) > _FAR_BEHIND) and self._advisor.is_hopeless(trial)
