"""Fletcher's smooth exact penalty function, as Zhu uses it. Equation numbers are Zhu's."""

from nlpkit.core.model import Model
from nlpkit.core.point import Point
from nlpkit.core.run import Run
from nlpkit.core.step import Step, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.merit import MeritFunction, Terms
from nlpkit.linalg.vectors import Vector, dot, norm


class Fletcher(MeritFunction, name="fletcher"):
    """The barrier function plus `y(u)'h + penalty * ||h||^2`, with least-squares multipliers `y(u)`.

    The derivative of `y(u)` along the step is replaced by a difference, as Powell and Yuan propose.
    """

    initial_penalty: float = option(1.0, "The first penalty (rho_0).", gt=0)
    min_increase: float = option(0.1, "A penalty that must rise does so by at least this (kappa).", gt=0)
    decay: float = option(0.5, "The share of a penalty that is kept while less would do.", gt=0, le=1)

    def start(self, run: Run) -> None:
        self.penalty = self.initial_penalty

    def prepare(self, step: Step) -> None:
        self._y = self._multipliers(step.model, step.model.point)

    def current(self, step: Step) -> Terms:
        point = step.model.point
        return Terms(step.model.objective + dot(self._y, point.h), point.infeasibility**2)

    def at(self, trial: Trial) -> Terms:
        self._trial_y = self._multipliers(trial.model, trial.point)
        return Terms(trial.objective + dot(self._trial_y, trial.point.h), trial.point.infeasibility**2)

    def predicted_change(self, trial: Trial) -> float:
        step, point = trial.step, trial.model.point
        change, dy = trial.length * step.constraint_change, self._trial_y - self._y
        base = trial.predicted_objective_change() + dot(self._y, change) + dot(dy, point.h)
        gain = -2 * dot(point.h, change)
        if trial.second_order:  # (2.16)
            base, gain = base + dot(dy, change), gain - dot(change, change)
        self._needed = 2 * base / gain if gain > point.noise * point.infeasibility > 0 else 0.0
        if self.penalty < self._needed < 1e30:
            self.penalty = max(self.penalty + self.min_increase, self._needed)
        return base - self.penalty * gain

    def accept(self, trial: Trial) -> None:
        super().accept(trial)
        self.run.note("penalty", self.penalty)
        self.penalty = min(self.penalty, max(self.decay * self.penalty, 2 * self._needed, 1e-6))

    def noise(self, model: Model) -> float:
        return (
            norm(self._y) + self.penalty * (model.point.infeasibility + model.point.noise)
        ) * model.point.noise

    def _multipliers(self, model: Model, point: Point) -> Vector:
        if not point.h.size:
            return point.h
        perturbation = model.perturbation
        return model.systems.projector(point, perturbation).split(perturbation.gradient(point))[1]
