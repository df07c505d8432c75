"""The `search` slot of a globalization: from a step to trial points."""

from __future__ import annotations

from collections.abc import Iterator, Set
from typing import TYPE_CHECKING, Literal, NoReturn

from nlpkit.core.perturbation import LEAST_KEPT_FRACTION
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.status import Stall
from nlpkit.core.step import ACCEPTED, REJECTED, Step, StepSource, Trial
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.vectors import is_finite, norm

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization

# Backtracking ends at this fraction of the first length, which is the precision of the numbers.
_SHORTEST_SHARE = 1e-16
# Where rounding hides the change in the functions, a step is accepted if its length is at least
# `_NEARLY_WHOLE`, and it cuts the KKT residual to the fraction `_RESIDUAL_DECREASE`.
_NEARLY_WHOLE, _RESIDUAL_DECREASE = 0.9, 0.9
# A violation within this multiple of its estimated rounding error cannot be told from zero.
_NOISE_FACTOR = 10


class Search(Strategy, slot="search"):
    """Offers points along a step to an acceptance rule, and keeps the radius for the next step.

    The rule reports a ratio for each trial point `u + length * du`, and the point is accepted if

        actual progress / predicted progress >= min_ratio

    After a rejection, a line search tries a shorter length along the same step. A trust region shrinks its
    radius instead, and asks for a new step.
    """

    min_ratio: float = option(
        1e-8,
        "A trial point is accepted if it makes at least this fraction of the progress that the model "
        "predicts (eta in Armijo's rule, eta_1 in a trust region).",
        gt=0,
        lt=1,
    )
    initial_radius: float = option(
        1.0, "The first trust-region radius, or 1 / the first weight sigma of a cubic term.", gt=0
    )
    max_radius: float = option(
        1e20, "The largest trust-region radius, or 1 / the smallest weight sigma of a cubic term.", gt=0
    )
    restart_radius: float = option(
        0.0, "Each new barrier problem starts with a trust-region radius of at least this.", ge=0
    )
    corrections: int = option(
        4,
        "The most second-order corrections, which try to save a rejected step by moving its end back toward "
        "the constraints (p_max in Wächter and Biegler).",
        ge=0,
    )
    correction_decrease: float = option(
        0.99,
        "Another second-order correction is tried only if the last cut the constraint violation to this "
        "fraction (kappa_soc in Wächter and Biegler).",
        gt=0,
        le=1,
    )
    boundary: Literal["fraction", "step_back", "backtrack", "reject"] = option(
        "fraction",
        "How a step is kept inside the bounds: it is cut to the barrier rule's fraction of the way to them "
        "(fraction), or to 1 - ||step|| of the way if that is more (step_back); it is halved until it fits "
        "(backtrack); or it is tried whole, and rejected if it crosses one (reject).",
    )
    flat_change: float = option(
        1e-10,
        "A rejected whole step that changes the objective by less than this fraction of its size, which may "
        "be rounding error, is accepted after all if it lowers the KKT residual by a tenth. 0 turns this "
        "off.",
        ge=0,
        lt=1,
    )

    def validate(self) -> None:
        self.require_order("initial_radius", "max_radius")

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        if not self.corrections:
            yield "correction_decrease", "corrections is 0"

    def start(self, run: Run) -> None:
        self.reset()

    def reset(self) -> None:
        """Go back to the first radius."""
        #: The next step's radius.
        self.radius = self.initial_radius
        #: The length that was last accepted, as a fraction of the longest that the bounds allowed.
        self.accepted_share = 1.0

    def restart(self) -> None:
        """Prepare for a new barrier problem."""
        if self.radius < self.restart_radius:
            self._resize(self.restart_radius, "a new barrier problem begins")

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial | None:
        """Return a trial that the rule accepts, or None to ask for another step. Raise `Stall` to give up.

        A point that the rule has not accepted must be marked `on_trust`. To go back to an earlier step, call
        `rule.prepare` with it before you offer points along it.
        """
        raise NotImplementedError

    def longest(self, step: Step, rule: Globalization) -> float:
        """The first length to try."""
        if self.boundary == "reject":
            return 1.0
        if self.boundary == "backtrack":
            return self._halved_to_fit(step, rule)
        fraction = step.model.perturbation.inner_fraction
        if self.boundary == "step_back":
            fraction = min(max(fraction, 1 - norm(step.du)), 1 - LEAST_KEPT_FRACTION)
        return rule.longest(step, fraction)

    def _halved_to_fit(self, step: Step, rule: Globalization) -> float:
        length, longest = 1.0, rule.longest(step, step.model.perturbation.boundary_fraction)
        while length > longest:
            length /= 2
        return length

    def ratio(self, trial: Trial, rule: Globalization) -> float:
        """The rule's verdict. A point where a function or a derivative is undefined never passes."""
        story = self.run._record.story
        begun, ratio = len(story), None
        if self.is_defined(trial, rule):
            rule._adapt(trial)
            begun, ratio = len(story), rule.judge(trial)
        passes = ratio is not None and ratio >= self.min_ratio and trial.point.has_derivatives()
        if self.run.is_explaining:
            story[begun:] = [_account(trial, ratio, self.min_ratio, passes, story[begun:])]
        return ratio if passes and ratio is not None else REJECTED

    def corrected(self, trial: Trial, steps: StepSource, rule: Globalization) -> tuple[Trial, float]:
        """Judge a trial, and try second-order corrections if the constraints' curvature has spoilt it.

        Returns the trial that passed, or else the first one, with its ratio.
        """
        ratio = self.ratio(trial, rule)
        if ratio >= self.min_ratio or not self.is_defined(trial, rule):
            return trial, ratio
        if self.flat_change and _is_lost_in_noise(trial, self.flat_change):
            self.run.explain("it is accepted after all: its change is rounding, and the KKT residual falls")
            return trial, ACCEPTED
        last, model = trial, trial.model
        if trial.point.infeasibility < model.point.infeasibility or not trial.point.infeasibility:
            return trial, ratio
        for _ in range(self.corrections):
            step = steps.correct(last)
            if not is_finite(step.du):
                break
            second = Trial(trial.step, trial.length, trial.second_order, (step, self.longest(step, rule)))
            if (second_ratio := self.ratio(second, rule)) >= self.min_ratio:
                self.run.note("corrected", "yes")
                return second, second_ratio
            if not second.point.infeasibility < self.correction_decrease * last.point.infeasibility:
                break
            last = second
        return trial, ratio

    def backtrack(self, step: Step, length: float, factor: float, rule: Globalization) -> Trial:
        """Shorten a rejected step until the rule accepts it."""
        shortest = max(rule.shortest(step), _SHORTEST_SHARE * length)
        while True:
            length *= factor
            if length <= shortest or step.is_negligible(length) or self.run._is_too_fine(step, length):
                self.give_up("the line search found no acceptable point")
            trial = Trial(step, length, step.follows_curvature)
            if self.ratio(trial, rule) >= self.min_ratio:
                return trial

    def is_defined(self, trial: Trial, rule: Globalization) -> bool:
        """Whether the rule can be applied at the point, and the functions have values there."""
        fraction = trial.model.perturbation.boundary_fraction
        if self.boundary == "reject" and trial.taken_length > rule.longest(trial.taken, fraction):
            return False
        return trial.point.has_values()

    def _resize(self, radius: float, reason: str, *values: float) -> None:
        """Take a new radius, and tell why."""
        if radius != self.radius:
            self.run.explain(
                "the radius goes from {:.2e} to {:.2e}, since " + reason, self.radius, radius, *values
            )
        self.radius = radius

    def give_up(self, reason: str) -> NoReturn:
        """Stall, and leave a fresh radius for whatever comes after the recovery."""
        self.reset()
        raise Stall(reason)


def _account(trial: Trial, ratio: float | None, least: float, passes: bool, reasons: list[str]) -> str:
    """One line of the story: the trial, its verdict, and the reasons that the rule has given."""
    name = f"{'trial' if trial.taken is trial.step else 'corrected trial'} of length {trial.taken_length:.3g}"
    if ratio is None:
        return f"{name} is rejected: it crosses a bound, or a function is undefined there"
    if ratio >= least and not passes:
        reasons = ["a derivative is undefined there"]
    elif ratio not in (ACCEPTED, REJECTED):
        reasons = [*reasons, f"the ratio {ratio:.3g} is {'at least' if passes else 'below'} {least:g}"]
    values = f"violation {trial.point.infeasibility:.3e}, objective {trial.objective:.8e}"
    verdict = f"{name} ({values}) is {'accepted' if passes else 'rejected'}"
    return f"{verdict}: {'; '.join(reasons)}" if reasons else verdict


def _is_lost_in_noise(trial: Trial, share: float) -> bool:
    """Whether a whole step lowers the KKT residual, but changes the functions by no more than rounding might.

    The functions' values cannot judge such a step, so their gradients do.
    """
    model, step, point = trial.model, trial.step, trial.point
    noise = share * abs(model.objective)
    if (
        trial.length < _NEARLY_WHOLE
        or abs(step.slope) > noise
        or abs(trial.objective - model.objective) > noise
    ):
        return False
    if (
        point.infeasibility > max(model.point.infeasibility, _NOISE_FACTOR * model.point.noise)
        or not trial.is_usable()
    ):
        return False
    old, mu = model.iterate, model.perturbation.mu
    return Iterate(point, old.y + step.dy, old.w + step.dw).error(mu) <= _RESIDUAL_DECREASE * old.error(mu)
