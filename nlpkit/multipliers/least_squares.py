"""Least-squares multipliers, as in Pei, Guo and Zhu. Equation numbers are theirs."""

import numpy as np

from nlpkit.core.point import Iterate
from nlpkit.core.step import Trial
from nlpkit.core.strategy import option
from nlpkit.multipliers.base import Multipliers


class LeastSquaresMultipliers(Multipliers, name="least_squares"):
    """The multipliers that best meet stationarity and complementarity at the new point."""

    fallback: float = option(1e-3, "The cap on what replaces a w that is not positive (51).", gt=0)

    def update(self, trial: Trial) -> Iterate:
        point, perturbation = trial.point, trial.model.perturbation
        p, y = trial.model.systems.projector(point, perturbation).split(perturbation.gradient(point))  # (50)
        central = perturbation.target / perturbation.gaps(point)
        w = central + perturbation.metric_weights(point) * point.gap_jacobian.dot(p)
        if (wrong := w <= 0).any():
            w = np.where(wrong, np.minimum(self.fallback, central), w)  # (51)
            # A slack's row and its gap have one multiplier between them.
            aux = point.form.auxiliaries
            linked = point.form.equalities.coupling * aux.signs * w[aux.gaps]
            y[aux.rows] = np.where(wrong[aux.gaps], linked, y[aux.rows])
        return Iterate(point, y, w)
