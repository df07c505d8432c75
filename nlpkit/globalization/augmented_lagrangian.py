"""The augmented Lagrangian, as Griva, Shanno, Vanderbei and Benson use it. Labels are their Figure 1's."""

from nlpkit.core.capability import Capability
from nlpkit.core.model import Model
from nlpkit.core.point import Duals, Iterate
from nlpkit.core.run import Run
from nlpkit.core.step import ACCEPTED, Step, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.merit import MIN_PENALTY, MeritFunction, Terms
from nlpkit.linalg.vectors import dot, norm, step_to_boundary


class AugmentedLagrangian(MeritFunction, name="augmented_lagrangian"):
    """Accepts a point that lowers the augmented Lagrangian: the barrier function plus
    `y'h + penalty * ||h||^2 / 2`.

    Under a dual regularization `delta`, the penalty is `1 / delta` and `y` is the barrier rule's estimate,
    which makes the Newton step a descent direction. Otherwise `y` is the step's own new estimate, and the
    penalty rises until the step descends.
    """

    pure_step_decrease: float | None = option(
        None,
        "If set, a step is accepted with no search if it cuts the best KKT residual so far to this fraction, "
        "and the model at its end is convex (q in line l1 of Griva et al.).",
        gt=0,
        lt=1,
    )
    initial_penalty: float = option(
        1.0, "The first penalty, under a barrier rule that has no dual regularization to set it.", gt=0
    )
    decay: float = option(
        0.5,
        "A penalty that the barrier rule does not set is multiplied by this at each step that needs less. "
        "At 1 it never falls.",
        gt=0,
        le=1,
    )
    persist: bool = option(
        False,
        "If no step can lower the function, take the point as its minimizer, so that the multipliers or the "
        "penalty are updated (lines l3 to l6 of Griva et al.). Otherwise the solve stalls.",
    )

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.AUGMENTED_LAGRANGIAN_DESCENT})

    def start(self, run: Run) -> None:
        self._own_penalty, self._record = self.initial_penalty, run.iterate.error()

    def prepare(self, step: Step) -> None:
        model, perturbation = step.model, step.model.perturbation
        is_primal = model.iterate.duals in (Duals.HELD, Duals.REFUSED)
        self._may_be_pure = self.pure_step_decrease is not None and not is_primal
        self._pure: Trial | None = None
        if self._may_be_pure and self._beats_record(model.iterate):
            self._record = model.iterate.error()
        if perturbation.delta:
            self._y, self.penalty = perturbation.y_estimate + 0 * model.point.h, 1 / perturbation.delta  # l2
        if not (perturbation.delta and (self._slope(step) < 0 or step.normal is None)):
            self._y = model.iterate.y + step.dy
            self.penalty = self._own_penalty = self._penalty_for_descent(step)
            self.run.explain("the penalty is set to {:.2e}, at which the step descends", self.penalty)
        self.run.note("penalty", self.penalty)

    def _adapt(self, trial: Trial) -> None:
        if self._may_be_pure:  # Only the first point of a search can be a pure step.
            self._may_be_pure, self._pure = False, trial if self._is_pure_step(trial) else None

    def judge(self, trial: Trial) -> float:
        if trial is self._pure or (self._may_be_pure and self._is_pure_step(trial)):
            self.run.explain("it cuts the least KKT residual, {:.3e}, so it needs no search", self._record)
            return ACCEPTED
        return super().judge(trial)  # (22)

    def current(self, step: Step) -> Terms:
        point = step.model.point
        return Terms(step.model.objective + dot(self._y, point.h), point.infeasibility**2 / 2)

    def at(self, trial: Trial) -> Terms:
        return Terms(trial.objective + dot(self._y, trial.point.h), trial.point.infeasibility**2 / 2)

    def predicted_change(self, trial: Trial) -> float:
        step, change = trial.step, trial.step.constraint_change
        of_constraints = trial.predicted_change(
            self._slope(step) - step.slope, lambda: self.penalty * dot(change, change)
        )
        return trial.predicted_objective_change() + of_constraints

    def noise(self, model: Model) -> float:
        point = model.point
        return (norm(self._y) + self.penalty * (point.infeasibility + point.noise)) * point.noise

    def _persists(self) -> bool:
        return self.persist

    def _slope(self, step: Step) -> float:
        return step.slope + dot(self._y + self.penalty * step.model.point.h, step.constraint_change)

    def _penalty_for_descent(self, step: Step) -> float:
        """A penalty at which the step's gain in feasibility is worth twice its cost in the other terms."""
        point = step.model.point
        gain = (point.infeasibility**2 - step.linearized_infeasibility() ** 2) / 2
        if not gain > point.noise * point.infeasibility:
            return self._own_penalty
        slope = step.slope + dot(self._y, step.constraint_change)
        cost = slope + max(step.curvature, 0) / 2 + step.cubic.total
        # Feasibility must weigh about as much as the multipliers' change does, or the two can trade forever.
        needed = max(2 * cost / gain, norm(step.dy) / max(point.infeasibility, 1.0))
        return max(needed, self.decay * self._own_penalty, MIN_PENALTY)

    def _is_pure_step(self, trial: Trial) -> bool:
        """Line l1: the residual falls enough, and the model at the new point is convex as it is."""
        step, old = trial.taken, trial.model.iterate
        length = step_to_boundary(old.w, step.dw, trial.model.perturbation.inner_fraction)  # (18)
        if not trial.point.has_derivatives():
            return False
        new = Iterate(trial.point, old.y + length * step.dy, old.w + length * step.dw)
        if not self._beats_record(new) or self.run.probe(new).shift:
            return False
        trial.iterate = new
        self.run.note("kind", "pure")
        return True

    def _beats_record(self, iterate: Iterate) -> bool:
        return iterate.error() <= (self.pure_step_decrease or 0.0) * self._record
