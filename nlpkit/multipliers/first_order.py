"""The method of multipliers, as in Griva, Shanno, Vanderbei and Benson. Labels are their Figure 1's."""

from collections.abc import Iterator, Mapping, Set

import numpy as np

from nlpkit.core.capability import Capability
from nlpkit.core.options import options_of
from nlpkit.core.point import Duals, Iterate
from nlpkit.core.run import Run
from nlpkit.core.step import Trial
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import Vector, max_norm
from nlpkit.multipliers.base import Multipliers

#: Holding the multipliers leads nowhere unless the solver has all of these.
_HOLDING_NEEDS = {
    Capability.PRIMAL_DUAL_STEP: "the step aims at h = 0 and not at the augmented Lagrangian's minimizer",
    Capability.AUGMENTED_LAGRANGIAN_DESCENT: "the globalization does not lower the augmented Lagrangian",
    Capability.PENALTY_UPDATES: "the barrier rule does not raise the penalty when multipliers are refused",
}


def _lacking(provided: Set[str]) -> str:
    """Why multipliers cannot be held in a solver that provides these. Empty if they can."""
    return " and ".join(reason for need, reason in _HOLDING_NEEDS.items() if need not in provided)


class FirstOrderMultipliers(Multipliers, name="first_order"):
    """Holds `y` until the augmented Lagrangian is nearly minimized, and then tries `y + beta * h`, where
    the penalty `beta` is the reciprocal of the barrier rule's dual regularization.

    The new multipliers are kept if they cut `r_mu`, the barrier problem's KKT residual when the multipliers
    last changed. Otherwise they are refused, which tells the barrier rule to raise the penalty.
    """

    tolerance_factor: float = option(
        1.0,
        "The augmented Lagrangian counts as minimized once its gradient is at most this multiple of the "
        "constraint violation (tau in line l3 of Griva et al.).",
        gt=0,
    )
    min_tolerance: float = option(
        0.5,
        "New multipliers are also tried, early, once the augmented Lagrangian's gradient is at most this "
        "fraction of the KKT residual at their last update. If they then fail, the penalty stays as it is.",
        gt=0,
    )
    early_only_if_feasible: bool = option(
        False,
        "Try new multipliers early, by min_tolerance, only at a feasible point, where line l3 of Griva et "
        "al. asks for a gradient of exactly zero.",
    )
    share: float = option(
        0.01,
        "New multipliers are tried only if each inequality's is at least this fraction of mu / slack "
        "(delta in line l3 of Griva et al.).",
        gt=0,
        lt=1,
    )
    decrease: float = option(
        0.9,
        "New multipliers are kept only if they cut the barrier problem's KKT residual to this fraction of "
        "its value at their last update (q in line l5 of Griva et al.).",
        gt=0,
        lt=1,
    )
    hold_gaps: bool = option(
        False,
        "While the constraints' multipliers are held, those of the bounds and slacks are held too, as in "
        "Griva et al. If false, they take their Newton step in each iteration, so that the barrier's "
        "curvature, multiplier / distance to the bound, stays current.",
    )
    fallback: Multipliers | None = option(
        None,
        "The rule that updates the multipliers instead, if the solver's step, globalization and barrier rule "
        "do not minimize the augmented Lagrangian together.",
    )

    def needs(self) -> Mapping[str, str]:
        return {Capability.DUAL_REGULARIZATION: "the update divides by the barrier rule's penalty parameter"}

    def drawbacks(self, provided: Set[str]) -> Iterator[str]:
        if self.fallback is None and (lack := _lacking(provided)):
            yield (
                f"it holds the multipliers until the augmented Lagrangian is minimized, but {lack}. "
                "To mend it, set multipliers to step, or give this rule a fallback"
            )

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        yield from super().unused_options(provided)
        if self.fallback is not None and (lack := _lacking(provided)):
            for name in sorted(options_of(FirstOrderMultipliers).keys() - {"fallback"}):
                yield name, f"the fallback makes every update, because {lack}"

    def start(self, run: Run) -> None:
        self._record, self._times_held = np.inf, 0

    def _can_hold(self) -> bool:
        """Whether the strategies now at work make use of held multipliers. A recovery can change them."""
        return not _lacking({item for part in self.run.method for item in part.provides()})

    def update(self, trial: Trial) -> Iterate:
        if self.fallback is not None and not self._can_hold():
            return self.fallback.update(trial)
        old, point, perturbation = trial.model.iterate, trial.point, trial.model.perturbation
        if old.duals in (Duals.UPDATED, Duals.ESTIMATED):
            self._record = old.error(perturbation.mu)  # r_mu
        y = perturbation.y_estimate + point.h / perturbation.delta  # l4
        central = perturbation.target / perturbation.gaps(point)
        # An inequality has one multiplier, which its row and its slack's gap both carry.
        aux, w = point.form.auxiliaries, central.copy()
        w[aux.gaps] = point.form.equalities.coupling * aux.signs * y[aux.rows]
        is_positive = bool((w >= self.share * central).all())
        gradient = Iterate(point, y, central).dual_error  # This is the augmented Lagrangian's.
        updates = max(self.run.iteration - 1 - self._times_held, 1)  # k
        enough = min(self.tolerance_factor * max_norm(point.h), 1 / (perturbation.delta * updates))
        is_minimized = (is_positive and gradient <= enough) or self.run.watch.idle_iterations > 0  # l3
        # At a feasible point, line l3 asks for a gradient of exactly zero. A small one is enough to try new
        # multipliers, and if they fail, the penalty does not rise as it would in line l6.
        may_try_early = not self.early_only_if_feasible or max_norm(point.h) <= self.run.tolerance
        if is_minimized or (may_try_early and is_positive and gradient <= self.min_tolerance * self._record):
            new = Iterate(point, y, w if is_positive else central, Duals.ESTIMATED)
            if new.error(perturbation.mu) <= self.decrease * self._record:  # l5
                return new
        self._times_held += 1
        verdict = Duals.REFUSED if is_minimized else Duals.HELD  # l6
        return Iterate(point, old.y, self._gap_multipliers(trial), verdict)

    def _gap_multipliers(self, trial: Trial) -> Vector:
        """While `y` is held, `w` only sets the barrier's curvature."""
        old, fraction = trial.model.iterate.w, trial.model.perturbation.boundary_fraction
        if self.hold_gaps:
            return old
        return np.maximum(old + trial.taken.dw, (1 - fraction) * old)
