"""The outer iterations of Huang's shifted penalty-barrier methods (Algorithms 4.2, 4.4 and 5.3)."""

from collections.abc import Iterator, Set

import numpy as np

from nlpkit.barrier.base import Barrier
from nlpkit.core.capability import Capability
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate
from nlpkit.core.primal_dual import penalty_barrier_gradient
from nlpkit.core.run import Run
from nlpkit.core.status import Stall
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import largest, max_norm, norm, smallest

# The thesis halves `mu_P` and `mu_B` without end on an infeasible problem. Below this the method gives up.
_SMALLEST_PARAMETER = 1e-30
# With a smaller first shift, curved gaps stop the method on up to a third of small test problems.
_ROOM_FOR_CURVED_GAPS = 1e-2


class Shifted(Barrier, name="shifted"):
    """Moves each bound outward by `mu_B`, and relaxes the equalities by `mu_P` (Huang). It converges by
    updating estimates of the multipliers, so neither parameter need go to zero.

    With the estimates `y_E` and `w_E`, steps aim at

        h = mu_P * (y - y_E)        (gaps + mu_B) * w = mu_B * w_E

    An O-iteration has brought the KKT error below a target, and takes its multipliers as the new estimates.
    An M-iteration has nearly minimized the penalty-barrier function. It takes new estimates too, and lowers
    `mu_P` if the point is too infeasible, and `mu_B` if it is too far from complementarity. Any other
    iteration is an F-iteration, and changes nothing.
    """

    initial_shift: float = option(
        1e-4, "The first barrier parameter, by which each bound is also moved outward (mu_B in Huang).", gt=0
    )
    initial_penalty: float = option(
        1e-2,
        "The first penalty parameter. The squared constraint violation is weighted by its reciprocal "
        "(mu_P in Huang).",
        gt=0,
    )
    warm_limit: float = option(
        1e-4, "After a warm start, the first barrier and penalty parameters are at most this.", gt=0
    )
    initial_target: float = option(
        1e3,
        "The first target for the KKT error. An iterate that meets the target renews the multiplier "
        "estimates, and is called an O-iterate (chi_max in Huang).",
        gt=0,
    )
    initial_tolerance: float = option(
        0.5,
        "The first tolerance on the gradient of the penalty-barrier function. An iterate that meets it may "
        "lower the parameters, and is called an M-iterate (tau in Huang).",
        gt=0,
    )
    decrease: float = option(
        0.5,
        "Whenever the KKT target, the gradient tolerance, the penalty parameter or the barrier parameter is "
        "lowered, it is multiplied by this (1/2 in Algorithm 4.2 of Huang).",
        gt=0,
        lt=1,
    )
    max_estimate: float = option(
        1e6,
        "The cap on the size of the multiplier estimates that an M-iterate sets (y_max and w_max in Huang).",
        gt=0,
    )
    boundary_fraction: float = option(
        0.99, "A step may use up this fraction of the distance to each shifted bound.", gt=0, le=1
    )
    always_update_estimates: bool = option(
        False,
        "Renew the multiplier estimates after every step, as line 25 of Huang's Algorithm 4.4 is printed, "
        "and not only at O- and M-iterates, as in Algorithms 4.2 and 5.3.",
    )

    def provides(self) -> frozenset[str]:
        return super().provides() | {Capability.DUAL_REGULARIZATION}

    def drawbacks(self, provided: Set[str]) -> Iterator[str]:
        if Capability.SIMPLE_BOUNDS not in provided and self.initial_shift < _ROOM_FOR_CURVED_GAPS:
            yield (
                "the formulation's gaps may be curved, and so small a shift holds the iterates so close to "
                "them that a straight step can only creep. To mend it, set barrier.initial_shift to 0.1"
            )

    def start(self, run: Run) -> None:
        self._target, self._tolerance = self.initial_target, self.initial_tolerance
        self._seen = run.iterate
        # Good estimates need no strong regularization, which would only slow their convergence.
        cap = np.inf if run.warm_mu is None else self.warm_limit
        self._pose(run.iterate, min(self.initial_shift, cap), min(self.initial_penalty, cap), np.inf)

    def update(self, iterate: Iterate) -> Perturbation:
        kind = "F" if iterate is self._seen else self._classify(iterate)
        self._seen = iterate
        self.run.note("outer", kind)
        self.run.note("mu_P", self._posed.delta)
        return self._posed

    def _classify(self, iterate: Iterate) -> str:
        """Update the parameters by lines 8 to 21 of Algorithm 4.2, and return the iteration's letter."""
        shift, delta, tolerance = self._posed.shift, self._posed.delta, self._tolerance
        feasibility, complementarity = iterate.point.infeasibility, self._complementarity(iterate)
        count = len(iterate.point.form.free)
        stationarity = max(norm(iterate.stationarity[:count]), norm(iterate.stationarity[count:]))
        if feasibility + stationarity + complementarity <= self._target:  # (4.12)
            error = feasibility + stationarity + complementarity
            self.run.explain("O-iterate: the KKT error {:.2e} is within {:.2e}", error, self._target)
            self._target *= self.decrease
            self._pose(iterate, shift, delta, np.inf)
            return "O"
        # Where no step can change the point, the function is as small as rounding lets it be.
        if not (self.run.watch.idle_iterations or self._minimizes(iterate)):
            if self.always_update_estimates:
                self._pose(iterate, shift, delta, np.inf)
            return "F"
        self._tolerance *= self.decrease
        if feasibility > tolerance:
            delta *= self.decrease
        if complementarity > tolerance or smallest(iterate.point.gaps) < -tolerance:
            shift *= self.decrease
        text = "M-iterate: mu_P is {:.2e} and mu_B {:.2e}, after testing the violation {:.2e} and the "
        text += "complementarity {:.2e} against {:.2e}"
        self.run.explain(text, delta, shift, feasibility, complementarity, tolerance)
        if min(shift, delta) < _SMALLEST_PARAMETER:
            raise Stall("the penalty has grown past its limit")
        self._pose(iterate, shift, delta, self.max_estimate)  # (4.15)
        return "M"

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate:
        """A smaller shift can leave a gap outside. Such a gap is reset to zero."""
        point = iterate.point
        outside = perturbation.gaps(point) <= 0
        if not outside.any():
            return iterate
        point = point.form.with_closed_gaps(point, outside)
        if not (point.has_values() and point.has_derivatives()):
            raise Stall("a function is undefined on a bound")
        self._seen = Iterate(point, iterate.y, iterate.w)
        return self._seen

    def _pose(self, iterate: Iterate, shift: float, delta: float, cap: float) -> None:
        self._posed = Perturbation(
            mu=shift,
            # An inactive gap's estimate would underflow, and the tolerance needs no smaller product.
            target=np.maximum(shift * np.minimum(iterate.w, cap), self.run.smallest_mu()),
            shift=shift,
            delta=delta,
            y_estimate=np.clip(iterate.y, -cap, cap),
            boundary_fraction=self.boundary_fraction,
        )

    def _complementarity(self, iterate: Iterate) -> float:
        """`chi_comp`: each gap counts by the smaller of the plain error `q_1` and the shifted `q_2`."""
        gaps, w, shift = iterate.point.gaps, iterate.w, self._posed.shift
        plain, shifted = (np.maximum(-distances, abs(distances * w)) for distances in (gaps, gaps + shift))
        return norm(np.minimum(plain, np.maximum(shift, shifted)))

    def _minimizes(self, iterate: Iterate) -> bool:
        """Whether the gradient of the penalty-barrier function is small enough for an M-iteration."""
        posed, tolerance = self._posed, self._tolerance
        if Capability.PRIMAL_DUAL_STEP not in self.run.method.step.provides():
            # Such a step aims at h = 0. That meets the regularized rows only if y is its own estimate.
            posed = posed.replace(y_estimate=iterate.y)
        in_u, in_y, in_w = penalty_barrier_gradient(iterate, posed)
        return (  # (4.14)
            max_norm(in_u) <= tolerance
            and max_norm(in_y) <= tolerance * posed.delta
            and max_norm(in_w) <= tolerance * largest(posed.gaps(iterate.point) / iterate.w)
        )
