"""A line search for systems of equations, which does not depend on how their rows are scaled."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from nlpkit.core.run import Run
from nlpkit.core.step import Step, StepSource, Trial
from nlpkit.core.strategy import option
from nlpkit.globalization.searches.line_search import LineSearch
from nlpkit.linalg.vectors import norm

if TYPE_CHECKING:
    from nlpkit.globalization.base import Globalization

# A variable moves at most this fraction of the way to its bound, the usual fraction to the boundary.
_FRACTION = 0.99
# Once it has failed, the method is tried again only if the violation falls to this fraction.
_REGAINED = 0.1


class DampedNewton(LineSearch, name="damped_newton"):
    """A line search that, on a square system, bends the step along the bounds and judges it by the distance
    to the root (Deuflhard, "Newton Methods for Nonlinear Problems", section 3.3).

    The violation `||h||` depends on the units of the rows, and in poor ones it rises along all but a sliver
    of a good Newton step. The next Newton step does not depend on them, so a point is also accepted if

        ||J^-1 h(trial)|| < ||J^-1 h||

    which costs one solve with the factors at hand. Each variable stops short of its own bound, so that one
    cannot hold back the others. Unless `presolve` has found a square system, this is the plain line search.
    """

    patience: int = option(
        10,
        "On a square system, the search returns to the least violated point after this many iterations that "
        "do not improve on it, and goes on as a plain line search. The test by distance can cycle.",
        ge=1,
    )
    min_length: float = option(
        1e-4,
        "On a square system, the search goes on as a plain line search once it needs less than this fraction "
        "of a step, which is the sign of a nearly singular Jacobian (lambda_min in Deuflhard).",
        gt=0,
        le=1,
    )

    def start(self, run: Run) -> None:
        super().start(run)
        self._best: Step | None = None
        self._since, self._trusted_below = 0, math.inf

    def find(self, step: Step, steps: StepSource, rule: Globalization) -> Trial:
        point = step.model.point
        is_plain = not self.run.is_determined or step.factors is None or point.form.gap_rows is not None
        if is_plain or point.infeasibility > self._trusted_below:
            return super().find(step, steps, rule)
        self._since += 1
        if self._best is None or point.infeasibility < self._best.model.point.infeasibility:
            self._best, self._since = step, 0
        if self._since < self.patience and (trial := self._damped(step, rule)):
            return self._settled(trial, 1.0, rule)
        best, self._best = self._best, None
        self._trusted_below = _REGAINED * best.model.point.infeasibility
        if best is step:
            return super().find(step, steps, rule)
        self.run.explain("the search returns to the least violated point, and goes on as a plain line search")
        back = Trial(best, 0.0, False)
        back.point, back.iterate, back.on_trust = best.model.point, best.model.iterate, True
        return back

    def _damped(self, step: Step, rule: Globalization) -> Trial | None:
        length = 1.0
        while length >= self.min_length:
            trial = _projected(step, length)
            if trial.taken is step and (longer := self._lengthened(trial, rule)):
                return longer
            trial.on_trust = self.ratio(trial, rule) < self.min_ratio
            if not trial.on_trust or self._nears_root(trial):
                return trial
            length *= self.factor
        return None

    def _nears_root(self, trial: Trial) -> bool:
        step, point = trial.step, trial.model.point
        if step.factors is None or not trial.point.has_values():
            return False
        sizes = np.maximum(abs(point.u), 1.0)
        left, whole = (
            norm(step.factors.solve(point.form.zeros, -trial.point.h)[0] / sizes),
            norm(step.du / sizes),
        )
        if not (left < (1 - self.min_ratio * trial.length) * whole and trial.point.has_derivatives()):
            return False
        self.run.explain("it is accepted after all: the step from it is {:.2e} of this one", left / whole)
        return True


def _projected(step: Step, length: float) -> Trial:
    """The trial at this length, in which no variable uses up more than its fraction of a gap."""
    model, fraction = step.model, _FRACTION
    if step.longest(fraction) >= length:
        return Trial(step, length, False)
    form, u = model.point.form, model.point.u
    du = step.du.clip(fraction / length * (form.lower - u), fraction / length * (form.upper - u))
    return Trial(step, length, False, (Step(model, du, step.dy), length))
