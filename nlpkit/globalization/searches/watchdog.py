"""The watchdog technique of Chamberlain, Powell, Lemaréchal and Pedersen."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from nlpkit.core.model import Model
from nlpkit.core.run import Run
from nlpkit.core.step import Step, StepSource, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.searches.line_search import LineSearch
from nlpkit.linalg.vectors import max_norm

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization


class Watchdog(LineSearch, name="watchdog"):
    """Searches along the step, but takes a few rejected steps on trust, and goes back if they lead to nothing
    (Chamberlain, Powell, Lemaréchal and Pedersen).

    The steps pay off if the rule accepts their end in place of the first one's. Otherwise the search returns
    to the iterate that it saved, and backtracks along the first step. This overcomes the Maratos effect with
    no second-order correction.
    """

    max_trusted: int = option(
        3,
        "The search takes at most this many rejected steps in a row on trust, before it returns to the last "
        "accepted iterate.",
        ge=1,
    )
    patience: int = option(
        0,
        "A rejected step is taken on trust only after this many steps in a row have had to be shortened.",
        ge=0,
    )
    max_growth: float = option(
        1e4,
        "A rejected point is not taken on trust if its barrier objective, violation or largest variable "
        "exceeds this times max(1, that of the last accepted iterate).",
        gt=1,
    )

    corrections = 0

    def start(self, run: Run) -> None:
        super().start(run)
        #: The trials that have been taken on trust since the saved iterate, and the last one's iteration.
        self._trusted: list[Trial] = []
        self._trusted_at = self._shortened = 0

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial:
        # If other iterations have come between, a recovery has moved on from the saved iterate.
        if self._trusted and self.run.iteration == self._trusted_at + 1:
            return self._watch(step, rule)
        self._trusted = []
        return super().find(step, steps, rule)

    def corrected(self, trial: Trial, steps: StepSource, rule: Globalization) -> tuple[Trial, float]:
        trial, ratio = super().corrected(trial, steps, rule)
        self._rejected, self._shortened = trial, self._shortened + 1 if ratio < self.min_ratio else 0
        return trial, ratio

    def backtrack(self, step: Step, length: float, factor: float, rule: Globalization) -> Trial:
        rejected = self._rejected
        is_due = self._shortened > self.patience
        if is_due and self._can_move_to(rejected, rule) and self._is_near(rejected, step.model):
            return self._trust(rejected)
        return super().backtrack(step, length, factor, rule)

    def _watch(self, step: Step, rule: Globalization) -> Trial:
        """After a trusted step: accept the whole path, trust one more step, or go back."""
        first, trial = self._trusted[0], Trial(step, self.longest(step, rule), step.follows_curvature)
        if can_move := self._can_move_to(trial, rule):
            rule._adapt(trial)
            rule.judge(trial)  # A rule that moves the multipliers or the slacks does so here.
        if first.model.perturbation is not step.model.perturbation:
            # The steps answer to the barrier problem that they began in. The new one restarts after this.
            rule.restart(first.model)
            rule.forget()
        rule.prepare(first.step)
        if can_move and self.ratio(whole := trial.in_place_of(first), rule) >= self.min_ratio:
            self._trusted, self._shortened = [], 0
            self.run.note("watchdog", "passed")
            return whole
        if can_move and len(self._trusted) < self.max_trusted and self._is_near(trial, first.model):
            return self._trust(trial)
        # A watch that has failed is not tried again at once.
        self._trusted, self._shortened = [], -self.max_trusted
        self.run.note("watchdog", "returned")
        self.run.explain("the trusted steps have not paid off, so the search returns to the saved iterate")
        shorter = super().backtrack(first.step, first.length, self.factor, rule)
        return self._settled(shorter, first.length, rule)

    def _can_move_to(self, trial: Trial, rule: Globalization) -> bool:
        return self.is_defined(trial, rule) and math.isfinite(trial.objective) and trial.is_usable()

    def _is_near(self, trial: Trial, saved: Model) -> bool:
        """Whether the trial is close enough to the saved iterate for the solve to survive until it returns.

        Far off, the iterates would be taken to diverge, or no step could be computed.
        """
        before = saved.objective, saved.point.infeasibility, max_norm(saved.point.u)
        after = trial.objective, trial.point.infeasibility, max_norm(trial.point.u)
        return all(abs(b) <= self.max_growth * max(abs(a), 1.0) for a, b in zip(before, after, strict=True))

    def _trust(self, trial: Trial) -> Trial:
        trial.on_trust, self._trusted_at = True, self.run.iteration
        self._trusted.append(trial)
        self.run.note("watchdog", "trusted")
        self.run.explain("the rejected point is taken on trust")
        return trial
