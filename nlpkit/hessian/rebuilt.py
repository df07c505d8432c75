"""A quasi-Newton matrix that is built afresh at each iterate."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from nlpkit.core.strategy import option
from nlpkit.hessian.quasi_newton import DenseQuasiNewton, damp, typical_curvature
from nlpkit.linalg.vectors import Vector, dot, norm
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run

# The curvature that is assumed where the last step showed none at all.
_FLAT = 1e-8


class Rebuilt(DenseQuasiNewton, name="rebuilt"):
    """Builds a dense, positive definite approximation afresh at each iterate, from the last steps and the
    newest multipliers.

    An ordinary update keeps the curvature that early, wrong multipliers gave it, and the scale of the first
    step. This one keeps the gradients and Jacobians instead, and starts each time from the identity scaled to
    the last step. Each stored step then makes a symmetric rank-one update if that leaves the matrix safely
    positive definite, and otherwise a damped BFGS update. It takes fewer iterations than `bfgs`, and each
    costs up to `memory` updates, so it suits functions that are expensive to call.
    """

    memory: int = option(20, "The approximation is built from this many of the latest steps.", ge=1, le=1000)
    damping: float = option(
        0.2, "A BFGS update keeps at least this fraction of the curvature along its step.", gt=0, lt=1
    )
    initial_share: float = option(
        0.5,
        "The replay starts from the identity times this fraction of the curvature along the last step. "
        "Updates mend too little curvature sooner than too much.",
        gt=0,
    )
    min_kept: float = option(
        0.05,
        "A rank-one update is made only if it keeps at least this fraction of the curvature in "
        "every direction.",
        gt=0,
        lt=1,
    )
    skip_below: float = option(
        1e-6,
        "A rank-one update is made only if the cosine between the step and its secant error is above this.",
        gt=0,
        lt=1,
    )

    def start(self, run: Run) -> None:
        #: The pairs of the last build, and those that a warm start has brought.
        self._pairs: list[tuple[Vector, Vector]] = []
        self._inherited: list[tuple[Vector, Vector]] = []
        super().start(run)
        self._steps: deque[tuple[Sample, Sample]] = deque(maxlen=self.memory)

    def _learn(self, last: Sample, sample: Sample, objective_weight: float, y: Vector) -> None:
        if self._secant(last, sample, objective_weight, y) is not None:
            self._steps.append((last, sample))
        secants = (self._secant(*ends, objective_weight, y) for ends in self._steps)
        self._pairs = [*self._inherited, *(pair for pair in secants if pair is not None)][-self.memory :]
        if self._pairs:
            self._replay(self._pairs)

    def rescale(self, factor: float) -> None:
        super().rescale(factor)
        self._pairs, self._inherited = (
            [(s, factor * r) for s, r in pairs] for pairs in (self._pairs, self._inherited)
        )

    def _state(self) -> Any:
        return self._pairs or None

    def _restore(self, state: Any, growth: Vector) -> None:
        self._pairs = self._inherited = [(step / growth, change * growth) for step, change in state]
        self._replay(self._pairs)

    def _replay(self, pairs: list[tuple[Vector, Vector]]) -> None:
        scale = self.initial_share * (typical_curvature(*pairs[-1]) or _FLAT)
        identity = np.eye(len(self.array))
        matrix, inverse = scale * identity, identity / scale
        for step, change in pairs:
            predicted = matrix @ step
            if (seen := dot(step, change)) < 0 < (expected := dot(step, predicted)):
                # Negative curvature counts by its size. Damping alone would leave hardly any, and steps wild.
                change = change - 2 * seen / expected * predicted
            error = change - predicted
            along, image = dot(error, step), inverse @ error
            if abs(along) > self.skip_below * norm(error) * norm(step):
                # The update multiplies the curvature in one direction by this, and leaves the others alone.
                kept = 1 + dot(error, image) / along
                if kept > self.min_kept:
                    matrix += np.outer(error, error / along)
                    inverse -= np.outer(image, image / (kept * along))
                    continue
            change = damp(step, change, predicted, self.damping)
            gained, lost = dot(step, change), dot(step, predicted)
            if gained > 0 and lost > 0:
                matrix += np.outer(change, change / gained) - np.outer(predicted, predicted / lost)
                image = inverse @ change / gained
                half = np.outer(step, step * (1 + dot(change, image)) / (2 * gained) - image)
                inverse += half + half.T
        self.array = matrix
