"""No barrier: the optimality conditions as they are."""

from collections.abc import Mapping

import numpy as np

from nlpkit.barrier.base import Barrier
from nlpkit.core.capability import Capability
from nlpkit.core.perturbation import Perturbation, Unperturbed
from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.strategy import option


class NoBarrier(Barrier, name="none"):
    """Uses no barrier, and leaves the bounds to an active-set step, whose iterates may lie on them.

    The model is then the objective's own gradient and the Lagrangian's own Hessian.
    """

    reset_slacks: bool = option(
        True,
        "At each point, every slack is moved to the feasible value nearest to its row, so that the rows' "
        "residuals are the true violations. Set it to false for a step that chooses the slacks itself.",
    )

    def needs(self) -> Mapping[str, str]:
        return {Capability.SIMPLE_BOUNDS: "without a barrier, only a simple bound can be kept exactly"}

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.REACHABLE_BOUNDS})

    def start(self, run: Run) -> None:
        target = np.zeros(len(run.iterate.w))
        self._posed = Unperturbed(
            mu=0.0, target=target, boundary_fraction=1.0, reset_slacks=self.reset_slacks
        )

    def update(self, iterate: Iterate) -> Perturbation:
        return self._posed

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate:
        point = iterate.point
        # A trial point has its slacks in place already. The start and a recovery's points do not.
        if point.has_nearest_slacks or not self.reset_slacks:
            return iterate
        return Iterate(point.form.with_nearest_slacks(point), iterate.y, iterate.w)
