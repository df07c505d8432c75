"""The contracts of the slots that act between steps."""

import attrs
import numpy as np

from nlpkit.barrier import Barrier
from nlpkit.core import Finish, Iterate, Perturbation, Sample, Status, Trial
from nlpkit.core.assessment import Assessment
from nlpkit.hessian import Hessian, Preconditioner
from nlpkit.linalg import Operator, Symmetric, Vector
from nlpkit.linalg.operator import Product
from nlpkit.linalg.vectors import irregular
from nlpkit.multipliers import Multipliers
from nlpkit.recovery import Recovery
from nlpkit.termination import Termination
from nlpkit.testing.contract import (
    leaving_alone,
    require,
    require_iterate,
    require_number,
    require_type,
    require_vector,
)

# One needless repeat may be chance, so a fault is reported only after this many.
_MOST_REPEATS = 3


def _contents(perturbation: Perturbation) -> list[object]:
    return [np.asarray(value).tolist() for value in attrs.astuple(perturbation, recurse=False)]


class BarrierContract(Barrier):
    _last_posed: Perturbation | None = None
    _last_contents: object = None
    _copies = 0

    def update(self, iterate: Iterate) -> Perturbation:
        with leaving_alone("update", iterate=iterate):
            posed = super().update(iterate)
        self._require_conditions(posed, iterate)
        contents = _contents(posed)
        is_same, is_equal = posed is self._last_posed, contents == self._last_contents
        require(
            is_equal or not is_same,
            "update changed its Perturbation in place, so the globalization cannot tell: return a new one",
        )
        is_copy = is_equal and not is_same and iterate.y.size + iterate.w.size > 0
        self._copies += is_copy
        require(
            self._copies < _MOST_REPEATS,
            "update keeps returning a new Perturbation for the same problem, which restarts the "
            "globalization each time: return the same object until the problem changes",
        )
        self._last_posed, self._last_contents = posed, contents
        return posed

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate:
        with leaving_alone("admit", iterate=iterate):
            admitted = super().admit(iterate, perturbation)
        require_iterate(admitted, "admit")
        gaps = perturbation.gaps(admitted.point)
        if perturbation.is_interior:
            require((gaps > 0).all(), "admit left a shifted gap that is not positive")
        require((gaps >= 0).all(), "admit left a point outside its bounds")
        return admitted

    def _require_conditions(self, posed: Perturbation, iterate: Iterate) -> None:
        require_type(posed, Perturbation, "update")
        for name in ("mu", "shift", "delta", "boundary_fraction"):
            require_number(getattr(posed, name), f"Perturbation.{name}")
            require(
                0 <= getattr(posed, name) < np.inf, f"Perturbation.{name} must be finite and not negative"
            )
        require(0 < posed.boundary_fraction <= 1, "Perturbation.boundary_fraction must be between 0 and 1")
        require_vector(posed.target, len(iterate.w), "Perturbation.target")
        require((posed.target >= 0).all(), "Perturbation.target has a negative entry")
        if np.ndim(posed.y_estimate):
            require_vector(posed.y_estimate, len(iterate.y), "Perturbation.y_estimate")
        provided = self.provides()
        if "dual_regularization" in provided:
            require(posed.delta > 0, "it provides 'dual_regularization', but Perturbation.delta is 0")
        require(
            ("reachable_bounds" in provided) != posed.is_interior,
            "update must return an Unperturbed if, and only if, the rule provides 'reachable_bounds'",
        )
        if "positive_multipliers" in provided:
            require((posed.target > 0).all(), "it provides 'positive_multipliers', but a target is 0")


class MultipliersContract(Multipliers):
    def update(self, trial: Trial) -> Iterate:
        with leaving_alone("update", trial=trial):
            iterate = super().update(trial)
        require_iterate(iterate, "update")
        require(np.array_equal(iterate.point.u, trial.point.u), "update must keep the accepted trial.point")
        barred = trial.model.perturbation.target > 0
        require((iterate.w[barred] > 0).all(), "w from update must be positive, but has a zero")
        return iterate


class HessianContract(Hessian):
    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        with leaving_alone("evaluate", x=sample.x, y=y):
            hessian = super().evaluate(sample, objective_weight, y)
        require_type(hessian, Symmetric, "evaluate")
        n = len(sample.x)
        if isinstance(hessian, Operator):
            require(hessian.order == n, "the Hessian must have a row for each of the user's variables")
            require_vector(hessian.dot(np.ones(n)), n, "a product with the Hessian")
            return hessian
        pattern = hessian.pattern
        require(pattern.shape == (n, n), "the Hessian must have a row for each of the user's variables")
        require((pattern.rows >= pattern.columns).all(), "the Hessian's pattern must be a lower triangle")
        require_vector(hessian.values, len(pattern.rows), "Symmetric.values")
        return hessian


class PreconditionerContract(Preconditioner):
    def approximate(self, hessian: Operator, sample: Sample) -> Symmetric | Product | None:
        with leaving_alone("approximate", x=sample.x):
            found = super().approximate(hessian, sample)
        if found is not None:
            require(
                isinstance(found, Symmetric) or callable(found),
                "approximate must return a Symmetric, a function or None",
            )
            v = irregular(hessian.order)
            image = found.dot(v) if isinstance(found, Symmetric) else found(v.copy())
            require_vector(image, len(v), "a product with the preconditioner")
            require(v @ image > 0, "the preconditioner must be positive definite")
        return found


class RecoveryContract(Recovery):
    _last_begun = -1
    _begun_in_a_row = 0

    def begin(self, iterate: Iterate) -> bool:
        run = self.run
        with leaving_alone("begin", iterate=iterate):
            goes_on = super().begin(iterate)
        require_type(goes_on.item() if isinstance(goes_on, np.bool_) else goes_on, bool, "begin")
        require_iterate(run.iterate, "begin")
        is_futile = goes_on and run.iterate is iterate and run.iteration <= self._last_begun + 1
        self._begun_in_a_row, self._last_begun = self._begun_in_a_row + 1 if is_futile else 0, run.iteration
        require(
            self._begun_in_a_row < _MOST_REPEATS,
            "begin keeps returning True, but the same stall follows: return False if nothing is left to try",
        )
        return goes_on

    def observe(self, iterate: Iterate) -> None:
        with leaving_alone("observe", iterate=iterate):
            super().observe(iterate)
        require_iterate(self.run.iterate, "observe")


class TerminationContract(Termination):
    def check(self, iterate: Iterate) -> None:
        try:
            with leaving_alone("check", iterate=iterate):
                super().check(iterate)
        except Finish as finish:
            if finish.status is Status.OPTIMAL:
                error = self.run.referee.kkt_error(finish.at or Assessment.of(iterate))
                require(error <= self.tolerance, "check claims optimal at a KKT error above the tolerance")
            raise
        require(
            self.run.iteration < self.max_iterations,
            "check lets the solve pass max_iterations: call self.check_limits()",
        )

    def give_up(self, reason: str) -> Finish:
        finish = super().give_up(reason)
        require_type(finish, Finish, "give_up")
        return finish
