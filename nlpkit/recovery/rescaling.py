"""Scaling a problem again, when the gradients at its start have misled."""

import contextlib

import numpy as np

from nlpkit.core.point import Iterate, Point
from nlpkit.core.run import Start
from nlpkit.core.status import Finish
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import max_norm
from nlpkit.recovery.base import Recovery
from nlpkit.recovery.restoration import Restoration


class Rescaling(Recovery, name="rescaling"):
    """Starts afresh from the current point if a function that was scaled down has become too flat.

    A start far out on an exponential makes the factors tiny, and the function then counts for nothing.
    """

    first: Recovery = option(Restoration(), "The recovery for stalls.")
    period: int = option(30, "Look once in so many iterations.", ge=1)
    flat: float = option(
        1e-2, "Too flat means that both factor and scaled gradient are below this.", gt=0, lt=1
    )
    max_restarts: int = option(3, "The most fresh starts.", ge=0)

    # Not set in `start`, which runs again at each restart.
    _restarts = 0

    def begin(self, iterate: Iterate) -> bool:
        return self.first.begin(iterate)

    def abandon(self) -> None:
        self.first.abandon()

    def observe(self, iterate: Iterate) -> None:
        run, point = self.run, iterate.point
        is_due = run.iteration % self.period == 0 and self._restarts < self.max_restarts
        if not (is_due and self._misleads(point)):
            self.first.observe(iterate)
            return
        self._restarts += 1
        # The new start is pushed inside the bounds. If a function is undefined there, the old one stays.
        with contextlib.suppress(Finish):
            run.restart(Start(point.sample.x))
            run.note("phase", "rescale")

    def _misleads(self, point: Point) -> bool:
        scales, (gradient, jacobian) = point.form.scales, point.sample.derivatives()
        factors, sizes = scales.rows, jacobian.row_norms()
        if point.h.size or point.gaps.size:  # Otherwise the objective is weighed against nothing.
            factors, sizes = np.append(factors, scales.objective), np.append(sizes, max_norm(gradient))
        return bool((factors * np.maximum(sizes, 1.0) < self.flat).any())
