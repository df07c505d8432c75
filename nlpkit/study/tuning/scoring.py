"""A config's runs on the instances of a search, and the one number by which configs are ranked."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from nlpkit.study import credit
from nlpkit.study.loading import Study
from nlpkit.study.session import Session, tasks_of
from nlpkit.study.store import Row
from nlpkit.study.tuning.space import Changes
from nlpkit.study.variants import Variant

#: A change must lower the cost by about this fraction to be kept. A time is noisy, so it must do more.
_PRICE_IN_COUNTS, _PRICE_IN_TIME = 0.005, 0.02
#: It must also gain this many standard errors. Among dozens of configs, some are a little ahead by luck.
_STANDARD_ERRORS = 0.5
#: Where the base solved in `k` iterations, a run fails after `_PATIENCE * k + _EXTRA_ITERATIONS`. Without
#: this, runs that go nowhere would take most of a search's time.
_PATIENCE, _EXTRA_ITERATIONS = 10, 300
#: No logarithm of a ratio of costs is half as large as this, so a failure outweighs any cost on one instance.
_ABOVE_ANY_COST = 100.0


@attrs.define(eq=False)
class Candidate:
    """A config that the search tries."""

    variant: Variant
    changes: Changes
    #: The row of each instance that it has been run on so far, in the search's order.
    rows: list[Row] = attrs.field(factory=list)
    #: Lower is better. For a config that was dropped early, this is an estimate.
    score: float = math.inf

    def failures(self, count_handover: bool) -> int:
        """On how many of its instances it has failed."""
        return sum(not _is_solved(row, count_handover) for row in self.rows)


def _is_solved(row: Row, count_handover: bool) -> bool:
    return bool(row.get("solved")) and (count_handover or not credit.is_handovers(row.get("finished_by")))


class Scorer:
    """Runs configs on the instances of a search, and scores them: by failures first, and then by cost."""

    def __init__(
        self, session: Session, study: Study, cost: str, base: Candidate, counts_handover: bool
    ) -> None:
        """Run the base on every instance of the study. `cost` is the column of a row that counts.

        `counts_handover` says whether a run that a handover finished is solved as far as a score goes.
        """
        self._session, self._study, self._cost = session, study, cost
        self.counts_handover = counts_handover
        plan = study.plan
        instances = [(problem, start) for problem in plan.problems for start in plan.starts.numbers]
        order = np.random.default_rng(plan.starts.seed).permutation(len(instances))
        self.instances = [instances[place] for place in order]
        self._caps: dict[tuple[str, int], int] = {}
        self.advance([base], len(instances))
        for instance, row in zip(self.instances, base.rows, strict=True):
            if row.get("solved"):
                self._caps[instance] = _PATIENCE * row["iterations"] + _EXTRA_ITERATIONS
        # The base's failures go first, so that a config which mends them is not dropped for being slow.
        order = np.argsort([_is_solved(row, counts_handover) for row in base.rows], kind="stable")
        self.instances, base.rows = [self.instances[i] for i in order], [base.rows[i] for i in order]
        logs = [self._log_cost(row) for row in base.rows if _is_solved(row, counts_handover)]
        self._base_logs = [max(logs, default=0.0)] * base.failures(counts_handover) + logs
        base.score = self.score(base)

    def advance(self, candidates: Sequence[Candidate], count: int) -> None:
        """Run each config on the first `count` instances. Runs that the folder holds are not made again."""
        plan = self._study.plan
        runs = {
            one: [
                plan.run(name, start, one.variant.entry)
                for name, start in self.instances[len(one.rows) : count]
            ]
            for one in candidates
        }
        methods = {one.variant.entry.name: one.variant.method for one in candidates if one.variant.method}
        study = attrs.evolve(self._study, methods=methods)
        tasks = tasks_of(study, (run for some in runs.values() for run in some))
        capped = {key: task.capped(self._caps.get((task.problem, task.start))) for key, task in tasks.items()}
        self._session.make(capped.values())
        for one, some in runs.items():
            one.rows += [self._session.rows[capped[run.key].key] for run in some]

    def losses(self, candidate: Candidate) -> list[float]:
        """For each instance so far, the logarithm of the cost over the base's. A failure's is huge."""
        failure = _ABOVE_ANY_COST * len(self.instances)
        return [
            self._log_cost(row) - base if _is_solved(row, self.counts_handover) else failure
            for row, base in zip(candidate.rows, self._base_logs, strict=False)
        ]

    def score(self, candidate: Candidate) -> float:
        """The mean loss, plus a small price for each change, so that of two equals the shorter wins."""
        price = _PRICE_IN_TIME if self._cost == "seconds" else _PRICE_IN_COUNTS
        return float(np.mean(self.losses(candidate))) + price * len(candidate.changes)

    def extra_failures(self, challenger: Candidate, best: Candidate) -> int:
        """How many more failures one config has than another.

        If they differ in a slot that a handover replaces, its runs are failures. Even so, a config that
        leaves more instances unsolved is the worse one, since its user would lose them.
        """
        counts = credit.counts_handover(self._study.plan, [challenger.variant.entry, best.variant.entry])
        unsolved, failures = (challenger.failures(flag) - best.failures(flag) for flag in (True, counts))
        return unsolved if unsolved > 0 else failures

    def beats(self, challenger: Candidate, best: Candidate) -> bool:
        """Whether a config that has run on every instance should replace the best so far.

        Fewer failures win. Otherwise the config with fewer changes wins, or else the best so far, unless the
        other one is clearly ahead.
        """
        if extra := self.extra_failures(challenger, best):
            return extra < 0
        gaps = np.subtract(self.losses(challenger), self.losses(best))
        gaps = gaps[
            abs(gaps) < _ABOVE_ANY_COST / 2
        ]  # Where only one has failed, there is no cost to compare.
        margin = _STANDARD_ERRORS * gaps.std(ddof=1) / math.sqrt(len(gaps)) if len(gaps) > 1 else 0.0
        is_shorter = len(challenger.changes) < len(best.changes)
        return bool(challenger.score < best.score + (margin if is_shorter else -margin))

    def ratio(self, candidate: Candidate) -> float:
        """The geometric mean of the cost over the base's, on the instances that the config has solved."""
        losses = [loss for loss in self.losses(candidate) if loss < _ABOVE_ANY_COST / 2]
        return math.exp(np.mean(losses)) if losses else math.nan

    def _log_cost(self, row: Row) -> float:
        if self._cost == "seconds":
            return math.log(row["seconds"])
        return math.log1p(max(row.get(self._cost) or 0, 0))  # A count that a run never made is 0.
