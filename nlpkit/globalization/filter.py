"""The filter of Wächter and Biegler. Equation numbers are theirs."""

from collections import deque

from nlpkit.core.model import Model
from nlpkit.core.point import Point
from nlpkit.core.run import Run
from nlpkit.core.step import ACCEPTED, REJECTED, Step, Trial, reduction_ratio
from nlpkit.core.strategy import option
from nlpkit.globalization.base import Globalization
from nlpkit.linalg.vectors import EPSILON

# In the test of `max_objective_growth`, an objective near zero counts as having this size.
_LEAST_OBJECTIVE_SIZE = 10.0
# A slope is kept within this range where it is raised to `objective_power`, which could overflow otherwise.
_LEAST_DESCENT, _MOST_DESCENT = 1e-30, 1e30
# The relative rounding error of the objective, for which comparisons make allowance.
_ROUNDING = 10 * EPSILON


class Filter(Globalization, name="filter"):
    """Accepts a point that improves on some past iterates in either the constraint violation or the
    objective, and so needs no penalty (Wächter and Biegler).

    Let `theta` be the violation `||h||`, and `phi` the barrier function. Against the current iterate, and
    against each pair `(theta_k, phi_k)` that the filter has kept, a trial point must have

        theta < (1 - infeasibility_margin) * theta_k    or    phi <= phi_k - objective_margin * theta_k

    That alone could converge to a point that is merely feasible. So where `theta` is small, a step that meets
    the switching condition

        length * (-slope)^objective_power > switching_factor * theta^infeasibility_power

    must lower `phi` by Armijo's rule instead. After any step that does not both meet that condition and pass
    Armijo's rule, the iterate that it left joins the filter.
    """

    max_infeasibility: float = option(
        1e4,
        "A trial point is rejected if its constraint violation is above this times max(1, the first "
        "iterate's violation) (theta_max in Wächter and Biegler).",
        gt=1,
    )
    max_infeasibility_growth: float | None = option(
        None,
        "Limits how far one step may raise the constraint violation. A trial point is rejected, whatever its "
        "objective, if its violation is above this * max(1, the first iterate's violation, the current "
        "iterate's). With null there is no such limit.",
        gt=1,
    )
    small_infeasibility: float = option(
        1e-4,
        "While the constraint violation is below this times max(1, the first iterate's violation), a step "
        "that meets the switching condition must lower the objective (theta_min in Wächter and Biegler).",
        gt=0,
    )
    infeasibility_margin: float = option(
        1e-5,
        "A trial point is accepted if it lowers the constraint violation by this fraction (gamma_theta in "
        "Wächter and Biegler).",
        gt=0,
        lt=1,
    )
    objective_margin: float = option(
        1e-8,
        "A trial point is also accepted if it lowers the barrier objective by this multiple of the "
        "constraint violation (gamma_phi in Wächter and Biegler).",
        gt=0,
        lt=1,
    )
    switching_factor: float = option(
        1.0,
        "A step is judged by the objective alone only if it promises a decrease above this times a power of "
        "the constraint violation (delta in the switching condition (19) of Wächter and Biegler).",
        gt=0,
    )
    infeasibility_power: float = option(
        1.1,
        "The power of the constraint violation in the switching condition, which decides whether a step is "
        "judged by the objective alone (s_theta in (19) of Wächter and Biegler).",
        gt=1,
    )
    objective_power: float = option(
        2.3,
        "The power of the objective's slope in the switching condition, which decides whether a step is "
        "judged by the objective alone (s_phi in (19) of Wächter and Biegler).",
        ge=1,
        le=10,
    )
    length_safety: float = option(
        0.05,
        "Backtracking gives up at this fraction of the shortest length at which the linear model predicts "
        "an acceptable point (gamma_alpha in (23) of Wächter and Biegler).",
        gt=0,
        le=1,
    )
    max_objective_growth: float = option(
        1e5,
        "A trial point is rejected if it raises the barrier objective by more than this times max(10, its "
        "absolute value), however much it lowers the constraint violation.",
        gt=0,
    )
    memory: int = option(
        0,
        "A trial point is compared with the largest violation and objective among the current iterate and "
        "this many before it, so that above 0 both may rise for a while.",
        ge=0,
        le=1000,
    )

    def start(self, run: Run) -> None:
        self._first = first = max(1.0, run.iterate.point.infeasibility)
        self._largest, self._small = self.max_infeasibility * first, self.small_infeasibility * first

    def restart(self, model: Model) -> None:
        self.entries: list[tuple[float, float]] = []
        self._past: deque[tuple[float, float]] = deque(maxlen=self.memory)
        self._look_from(model)

    def prepare(self, step: Step) -> None:
        self._look_from(step.model)

    def judge(self, trial: Trial) -> float:
        model, theta, phi = trial.model, trial.point.infeasibility, trial.objective
        if (entry := self._dominating(theta, phi)) is not None:
            return self._rejected("the filter's pair ({:.3e}, {:.8e}) dominates it", *entry)
        largest = self._largest
        if self.max_infeasibility_growth:
            largest = min(largest, self.max_infeasibility_growth * max(self._first, self._infeasibility))
        if not theta <= largest:
            return self._rejected("the violation is above its limit of {:.3e}", largest)
        most = self.max_objective_growth * max(abs(model.objective), _LEAST_OBJECTIVE_SIZE)
        if phi - model.objective > most:
            return self._rejected("the objective rises by {:.3e}, above {:.3e}", phi - model.objective, most)
        if model.point.infeasibility <= self._small and (ratio := self._armijo_ratio(trial)) is not None:
            self.run.explain("Armijo's rule applies: the objective falls by {:.3e}", self._objective - phi)
            return ratio  # (20)
        corner = self._corner()
        if theta < corner[0] or phi <= corner[1]:  # (18)
            return ACCEPTED
        return self._rejected("it needs a violation below {:.3e} or an objective below {:.8e}", *corner)

    def accept(self, trial: Trial) -> None:
        self._past.append((trial.model.point.infeasibility, trial.model.objective))
        ratio = self._armijo_ratio(trial)
        if ratio is None or ratio < self.search.min_ratio:
            self.entries.append(self._corner())  # (22)

    def admits(self, point: Point) -> bool:
        theta, phi = point.infeasibility, self._model.perturbation.objective(point)
        corner = self._corner()
        improves = theta < corner[0] or phi <= corner[1]
        return improves and theta <= self._largest and self._dominating(theta, phi) is None

    def resume(self) -> None:
        if self.has_begun and self._corner() not in self.entries:
            self.entries.append(self._corner())  # The method must not return to where it stalled.

    def shortest(self, step: Step) -> float:
        infeasibility, descent = step.model.point.infeasibility, -step.slope
        length = self.infeasibility_margin
        if descent > _LEAST_DESCENT:
            length = min(length, self.objective_margin * infeasibility / descent)
            if infeasibility <= self._small:
                length = min(length, self._threshold() / min(descent, _MOST_DESCENT) ** self.objective_power)
        return self.length_safety * length  # (23)

    def _look_from(self, model: Model) -> None:
        """Set the violation and objective that trials are compared with: the worst within the memory."""
        self._model, self._infeasibility, self._objective = model, model.point.infeasibility, model.objective
        for infeasibility, objective in self._past:
            self._infeasibility = max(self._infeasibility, infeasibility)
            self._objective = max(self._objective, objective)

    def _dominating(self, theta: float, phi: float) -> tuple[float, float] | None:
        """A pair in the filter that is no worse in both values, if there is one."""
        for entry in self.entries:
            if theta >= entry[0] and phi > entry[1]:
                return entry
        return None

    def _armijo_ratio(self, trial: Trial) -> float | None:
        """The actual over the promised fall of the objective, or None if the switching condition fails."""
        promised = -trial.predicted_objective_change()
        if promised > 0 and self._switches(promised / trial.length, trial.length):
            return reduction_ratio(self._objective, trial.objective, promised)
        return None

    def _rejected(self, reason: str, *values: float) -> float:
        self.run.explain(reason, *values)
        return REJECTED

    def _corner(self) -> tuple[float, float]:
        """The pair that a trial must improve on: the current iterate's values, less their margins."""
        infeasibility, objective = self._infeasibility, self._objective
        allowed = objective - self.objective_margin * infeasibility + _ROUNDING * abs(objective)
        return (1 - self.infeasibility_margin) * infeasibility, allowed

    def _switches(self, descent: float, length: float) -> bool:
        return bool(length * min(descent, _MOST_DESCENT) ** self.objective_power > self._threshold())  # (19)

    def _threshold(self) -> float:
        """The right-hand side of the switching condition (19)."""
        return float(self.switching_factor * self._model.point.infeasibility**self.infeasibility_power)
