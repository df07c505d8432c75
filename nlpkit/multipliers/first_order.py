"""The method of multipliers, as in Griva, Shanno, Vanderbei and Benson. Labels are their Figure 1's."""

from collections.abc import Mapping

import numpy as np

from nlpkit.core.point import Duals, Iterate
from nlpkit.core.run import Run
from nlpkit.core.step import Trial
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import max_norm
from nlpkit.multipliers.base import Multipliers


class FirstOrderMultipliers(Multipliers, name="first_order"):
    """Holds `y` until the augmented Lagrangian is nearly minimized, and then tries `y + h / delta`."""

    tolerance_factor: float = option(1.0, "Minimized means a gradient below this times ||h|| (tau).", gt=0)
    min_tolerance: float = option(0.5, "Or below this share of the barrier problem's last residual.", ge=0)
    decrease: float = option(0.9, "New multipliers must cut that residual to this share (q).", gt=0, lt=1)

    def needs(self) -> Mapping[str, str]:
        return {"dual_regularization": "the update divides by the barrier rule's penalty parameter"}

    def start(self, run: Run) -> None:
        self._updates, self._record = 0, np.inf

    def update(self, trial: Trial) -> Iterate:
        old, point, perturbation = trial.model.iterate, trial.point, trial.model.perturbation
        if old.duals is Duals.UPDATED:
            self._updates, self._record = self._updates + 1, old.error(perturbation.mu)
        central = perturbation.target / perturbation.gaps(point)
        new = Iterate(point, perturbation.y_estimate + point.h / perturbation.delta, central)  # l4
        enough = min(self.tolerance_factor * new.primal_error, 1 / (perturbation.delta * self._updates))
        is_minimized = new.dual_error <= max(enough, self.min_tolerance * self._record)  # l3
        if not (is_minimized or self.run.idle_iterations):
            return Iterate(point, old.y, self._held(trial), Duals.HELD)
        if max(new.dual_error, max_norm(point.h)) <= self.decrease * self._record:  # l5
            return new
        return Iterate(point, old.y, self._held(trial), Duals.REFUSED)  # l6

    def _held(self, trial: Trial) -> np.ndarray:
        """While `y` is held, `w` only sets the barrier's curvature, so it follows the step."""
        step, old, perturbation = trial.taken, trial.model.iterate, trial.model.perturbation
        return np.maximum(old.w + step.dw, (1 - perturbation.boundary_fraction) * old.w)
