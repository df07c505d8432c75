"""Inertia correction that learns from the last steps, and damps the next after a shortened one."""

from collections.abc import Iterator

from nlpkit.core.run import Run
from nlpkit.core.step import Step
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import dot, norm
from nlpkit.steps.convexification import InertiaCorrection

# A shift above this multiple of the first guess shows that the guess failed, and counts as rising.
_RISING_FACTOR = 1.1
# A shift that is kept after a shortened step aims to shorten the next by at most this factor.
_MAX_SHORTENING = 1e3
# A kept shift stays below this fraction of `max_shift`, which leaves room for the rises that may follow.
_MAX_KEPT_FRACTION = 1e-10
# This keeps a divisor positive for a step of zero.
_TINY = 1e-300
# The floor under the shift keeps this fraction after a step that was shortened only a little.
_SLOW_FADING = 0.5
# The shift is doubled at most this many times in a row, since the constraints may be what blocks the steps.
_MAX_DOUBLINGS = 2


class AdaptiveShift(InertiaCorrection, name="adaptive"):
    """Corrects the inertia with shifts that it predicts from the last steps, which saves factorizations and
    iterations.

    It does not try zero while the shift is rising, and it lowers the first guess ever faster while that guess
    keeps working. After the search has shortened a step, it keeps a floor under the shift, as Levenberg and
    Marquardt do. That turns the next step toward steepest descent.
    """

    damping_threshold: float = option(
        0.2,
        "If the search accepts less than this fraction of a step, the next Hessians are shifted even if "
        "they are convex, which shortens their steps.",
        ge=0,
        lt=1,
    )
    fading: float = option(
        0.1,
        "The floor under the shift, which a shortened step has set, is multiplied by this after each step "
        "that is accepted whole.",
        gt=0,
        lt=1,
    )
    max_decreases: int = option(
        4,
        "A nonconvex Hessian is first shifted by the last shift times decrease^k. The power k grows by 1 "
        "each time that this works, up to this value.",
        ge=1,
        le=20,
    )
    max_violation: float = option(
        1e-4,
        "A shortened step sets a floor under the shift only if no constraint is violated by more than this, "
        "or there is a dual regularization. Otherwise the linearized constraints dictate the step's length.",
        ge=0,
    )
    count_barrier: bool = option(
        True,
        "A shortened step sets a floor under the shift, in proportion to the model's curvature along that "
        "step. If false, that curvature leaves out the barrier's terms, so that one nearly active bound "
        "cannot cause a shift that freezes all variables.",
    )
    negligible: float = option(
        0.0,
        "After a step that is accepted whole, the floor under the shift is dropped if it is below this "
        "fraction of the model's curvature along the step.",
        ge=0,
        lt=1,
    )
    blocked_threshold: float = option(
        0.0,
        "If the bounds allow less than this fraction of a step on a nonconvex model, the shift is doubled "
        "and no smaller one is tried. A shift that barely makes the model convex gives a long, wild step.",
        ge=0,
        lt=1,
    )

    def start(self, run: Run) -> None:
        super().start(run)
        self._least, self._decreases, self._is_rising = 0.0, 1, False
        #: The shift that follows a step which the bounds blocked, or 0, and how many did so in a row.
        self._doubled, self._doublings = 0.0, 0

    def shifts(self) -> Iterator[float]:
        if self._doubled:
            yield from self._rising(max(self._doubled, self._least))
            return
        if not self._is_rising:
            yield self._least
        yield from self._rising(max(self._guess() or self.first_shift, self.increase * self._least))

    def learn(self, step: Step, accepted_share: float) -> None:
        is_nonconvex = step.shift > self._least
        if step.shift == self._doubled > 0:
            self._last, self._decreases, self._is_rising = step.shift, 1, False
        elif is_nonconvex:
            self._is_rising = (
                step.shift > _RISING_FACTOR * max(self._guess(), self.increase * self._least) > 0
            )
            self._decreases = 1 if self._is_rising else min(self._decreases + 1, self.max_decreases)
            self._last = step.shift
        may_double = is_nonconvex and self.blocked_threshold and self._doublings < _MAX_DOUBLINGS
        is_blocked = may_double and step.longest(1.0) < self.blocked_threshold
        self._doubled, self._doublings = (2 * step.shift, self._doublings + 1) if is_blocked else (0.0, 0)
        self._adjust_floor(step, accepted_share)

    def _adjust_floor(self, step: Step, accepted_share: float) -> None:
        """Raise the floor under the shift after a step that the search shortened, or else let it fade."""
        # A shift cannot shorten the part of a step that the linearized constraints dictate.
        can_shorten = step.model.perturbation.delta or step.model.iterate.primal_error <= self.max_violation
        if accepted_share < self.damping_threshold and can_shorten:
            wanted = step.shift + self._stiffness(step) * min(0.5 / accepted_share, _MAX_SHORTENING)
            self._least = min(wanted, _MAX_KEPT_FRACTION * self.max_shift)
        elif self._least:
            fading = self.fading if accepted_share >= 1 else _SLOW_FADING
            self._least = fading * self._least if self._least > self.min_shift else 0.0
            may_drop = self.negligible and accepted_share >= 1
            if may_drop and self._least < self.negligible * (self._stiffness(step) - step.shift):
                self._least = 0.0

    def _stiffness(self, step: Step) -> float:
        """The shifted model's curvature along a step. A further shift of this size about halves the step."""
        curvature = step.curvature if self.count_barrier else dot(step.du, step.model.hessian.dot(step.du))
        if delta := step.model.perturbation.delta:
            curvature += norm(step.constraint_change) ** 2 / delta
        return max(curvature / max(norm(step.du) ** 2, _TINY) + step.shift, 0.0)

    def _guess(self) -> float:
        """The first positive shift to try, which is 0 until some shift has worked."""
        return self.decrease**self._decreases * self._last
