"""The `globalization` slot: which trial points are good enough."""

from nlpkit.core.model import Model
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Point
from nlpkit.core.status import Stall
from nlpkit.core.step import Limits, Step, StepSource, Trial
from nlpkit.core.strategy import Strategy, option
from nlpkit.globalization.searches import LineSearch, Search
from nlpkit.linalg.vectors import is_finite

# Only a step that was cut to less than this share is tested again for being lost in rounding.
_SHORT = 1e-3
# The test for termination takes moves of up to this many times their rounding for a stall. A method that
# persists must count them as idle, so that its outer iteration can answer first.
_CREEP = 1e4
# At an infeasible point, new multipliers get this many iterations to bring a step that moves it.
_MAX_IDLE_INFEASIBLE = 2
# A step that no rule judges may use up this share of a gap, the usual fraction to the boundary.
_IDLE_FRACTION = 0.99


class Globalization(Strategy, slot="globalization"):
    """Decides which trial points are accepted, which makes the method converge from distant starts.

    A step comes from a local model, and far from a solution it can make things worse. So the `search` offers
    points along it, and one is accepted only if

        actual progress / predicted progress >= search.min_ratio

    The acceptance rule defines progress: as the fall of one merit function, or of either the objective or the
    constraint violation, as in a filter or a funnel. A new rule needs only `judge`. It sees a step through
    what the model predicts of it, and never learns which strategy made it.
    """

    search: Search = option(
        LineSearch(), "How trial points are made from a step: by a line search or a trust region."
    )

    _posed: Perturbation | None = None

    def restart(self, model: Model) -> None:
        """Forget what was learnt about the last barrier problem. This precedes the first step too."""

    def prepare(self, step: Step) -> None:
        """Get ready to judge points along a step, for example by raising a penalty."""

    def judge(self, trial: Trial) -> float:
        """The actual over the predicted progress, or `ACCEPTED` or `REJECTED` for a plain verdict.

        It should change nothing in the rule, since a search may judge several points and accept any of them.
        """
        raise NotImplementedError

    def _adapt(self, trial: Trial) -> None:
        """Adapt to a point that is about to be judged, for a rule whose paper lets a trial change it."""

    def predicted_change(self, trial: Trial) -> float:
        """The model's change in the function that `judge` compares. By default, the barrier function's."""
        return trial.predicted_objective_change()

    def is_promising(self, trial: Trial) -> bool:
        """Whether the step to this point is worth a search. If not, a search may ask for a smaller one."""
        return True

    def accept(self, trial: Trial) -> None:
        """Update the rule's memory, since this trial becomes the next iterate."""

    def admits(self, point: Point) -> bool:
        """Whether a recovery may hand back this point. Asking changes nothing."""
        return True

    def resume(self) -> None:
        """Update the rule's memory, since a recovery has handed back after a stall."""

    def bearable_infeasibility(self, model: Model, slope: float) -> float:
        """The largest `||h + J d||` that the rule allows a step `d` with this slope."""
        return model.point.infeasibility

    def longest(self, step: Step, fraction: float) -> float:
        """The longest share of a step at which the rule can be applied."""
        return step.longest(fraction)

    def shortest(self, step: Step) -> float:
        """The share of a step below which backtracking is pointless."""
        return 0.0

    @property
    def has_begun(self) -> bool:
        """Whether `restart` has been called, and not been forgotten since."""
        return self._posed is not None

    def limits(self) -> Limits:
        """What the next step is to respect."""
        if self._posed is None:  # A barrier rule may probe for a step before the first `restart`.
            return Limits(self.search.radius, lambda model, slope: model.point.infeasibility)
        return Limits(self.search.radius, self.bearable_infeasibility, self.search.accepted_share)

    def forget(self) -> None:
        """Restart before the next step, although the barrier problem is the same."""
        self._posed = None

    def advance(self, model: Model, steps: StepSource) -> Trial | None:
        """Ask for a step and search along it. None means that the point stays, and the limits change."""
        if model.perturbation is not self._posed:
            self._posed = model.perturbation
            self.restart(model)
            self.search.restart()
        step = steps.compute(model, self.limits())
        if not is_finite(step.du):
            raise Stall("the step cannot be computed")
        self.run.watch.saw_step(step)
        if step.is_negligible():
            return self._idle(step)
        self.prepare(step)
        try:
            trial = self.search.find(step, steps, self)
        except Stall:
            if not self._persists():
                raise
            return self._idle(Step(model, 0.0 * step.du, 0.0 * step.dy, 0.0 * step.dw))
        if trial is not None:
            if not trial.on_trust:
                self.accept(trial)
            moved = trial.length / _CREEP if self._persists() else trial.length
            self.run.watch.saw_move(trial.length < _SHORT and step.is_negligible(moved))
        return trial

    def _persists(self) -> bool:
        """Whether a point that no step can improve is left to the outer iteration, and is no stall."""
        return False

    def _idle(self, step: Step) -> Trial:
        """Take a step that is lost in rounding without judging it, since its multipliers may still change."""
        run, iterate = self.run, step.model.iterate
        run.watch.saw_move(is_idle=True)
        run.explain("the step is lost in rounding, so it is taken without being judged")
        trial = Trial(step, self.longest(step, _IDLE_FRACTION), False)
        is_stuck = run.watch.idle_iterations > _MAX_IDLE_INFEASIBLE and iterate.primal_error > run.tolerance
        if (is_stuck and not self._persists()) or not trial.is_usable():
            self.search.reset()
            raise Stall("the steps are too small to change the point")
        return trial
