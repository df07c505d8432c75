"""Which multiples of the identity a Newton step tries, until its model is convex."""

from collections.abc import Iterator
from typing import ClassVar

from nlpkit.core.model import Model
from nlpkit.core.run import Run
from nlpkit.core.step import Limits, Step
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.vectors import dot, norm

# Chiang and Zavala's test needs only a positive threshold. A larger one would shift nearly flat models.
_MIN_CURVATURE = 1e-10
# Once a shift is this many times the last one that worked, that one is no guide, and the shift rises quickly.
_STALE_FACTOR = 1e5


class Convexification(Strategy, slot="convexification"):
    """Proposes multiples of the identity, called shifts, to add to a Hessian that is not convex.

    Newton's step heads for a minimum only if `W + shift * I` is positive definite on the null space of `J`.
    That holds if the KKT matrix

        [ W + shift * I      J'     ]
        [ J               -delta I  ]

    has exactly one negative eigenvalue for each row of `J`, which its factors show. Each shift that is tried
    costs a factorization, and the first that works is used. Under a linear solver that cannot count the
    eigenvalues, the curvature test of `inertia_free` decides instead.
    """

    #: Whether a shift that gives the wrong inertia is passed over, before any step is computed with it.
    reads_inertia: ClassVar[bool] = True
    # The step strategy puts its latest step here, whose fate is known only in the next iteration.
    _offered: Step | None = None

    def shifts(self) -> Iterator[float]:
        """Yield the shifts to try, in rising order."""
        raise NotImplementedError

    def accepts(self, step: Step, factors: KKTFactors) -> bool:
        """Whether the step that was computed with a shift is good enough. If not, the next shift is tried."""
        return factors.knows_inertia or _curves_up(step, _MIN_CURVATURE)

    def learn(self, step: Step, accepted_share: float) -> None:
        """Receive the last step, with its `shift`, and the fraction of it that the search accepted."""

    def _review(self, model: Model, limits: Limits) -> None:
        """Call `learn` once the point has moved. A restart, which has new systems, teaches nothing."""
        if (last := self._offered) is not None and last.model.point is not model.point:
            self._offered = None
            if last.model.systems is model.systems:
                self.learn(last, limits.accepted_share)


class InertiaCorrection(Convexification, name="inertia_correction"):
    """Tries no shift first. If the inertia is wrong, it starts a little below the last shift that worked, and
    multiplies the shift until the inertia is right (Wächter and Biegler, Algorithm IC).
    """

    first_shift: float = option(
        1e-4,
        "The multiple of the identity that is tried first, the first time that the Hessian is not convex "
        "(delta_w^0 in Wächter and Biegler).",
        gt=0,
    )
    min_shift: float = option(
        1e-20,
        "The smallest positive multiple of the identity that is added to the Hessian (delta_w^min in "
        "Wächter and Biegler).",
        gt=0,
    )
    max_shift: float = option(
        1e40,
        "The step stalls if no multiple of the identity up to this makes the Hessian convex (delta_w^max in "
        "Wächter and Biegler).",
        gt=0,
    )
    decrease: float = option(
        1 / 3,
        "A nonconvex Hessian is first shifted by this fraction of the last shift that worked (kappa_w^- in "
        "Wächter and Biegler).",
        gt=0,
        le=1,
    )
    increase: float = option(
        8.0,
        "A shift that leaves the Hessian nonconvex is multiplied by this (kappa_w^+ in Wächter and Biegler).",
        gt=1,
    )
    first_increase: float = option(
        100.0,
        "A shift that leaves the Hessian nonconvex is multiplied by this instead, if no shift has worked "
        "yet or it is already 1e5 times the last that did (kappa_w^+ bar in Wächter and Biegler).",
        gt=1,
    )

    def validate(self) -> None:
        self.require_order("min_shift", "first_shift", "max_shift")

    def start(self, run: Run) -> None:
        self._last = 0.0

    def shifts(self) -> Iterator[float]:
        yield 0.0
        yield from self._above(0.0)

    def learn(self, step: Step, accepted_share: float) -> None:
        self._last = step.shift or self._last

    def _above(self, failed: float) -> Iterator[float]:
        """The shifts to try after one that has failed."""
        return self._rising(self.increase * failed or self.decrease * self._last or self.first_shift)

    def _rising(self, shift: float) -> Iterator[float]:
        shift = max(shift, self.min_shift)
        while shift <= self.max_shift:
            yield shift
            shift *= self.increase if shift < _STALE_FACTOR * self._last else self.first_increase


class InertiaFree(InertiaCorrection, name="inertia_free"):
    """Raises the shift until the model curves upward along the step itself, whatever the inertia (Chiang and
    Zavala).

    A step `d` is accepted if

        d'(W + shift * I)d + max(-(y + dy)'h, 0) >= min_curvature * d'd

    which makes it a descent direction near feasibility. This needs fewer shifts than the inertia would, but
    can converge to a saddle point.
    """

    min_curvature: float = option(
        _MIN_CURVATURE,
        "The Hessian is shifted until the model's curvature along the step is at least this times the "
        "step's squared length (alpha in Chiang and Zavala).",
        gt=0,
    )

    reads_inertia = False

    def accepts(self, step: Step, factors: KKTFactors) -> bool:
        return _curves_up(step, self.min_curvature)


def _curves_up(step: Step, min_curvature: float) -> bool:
    """The test of `InertiaFree`. Slacks are left out of `d'd`, since a step may leave them unshifted."""
    model, delta = step.model, step.model.perturbation.delta
    square = dot(step.du, model.point.form.euclidean * step.du)
    if delta:  # The step then minimizes a model whose Hessian is W + J'J / delta.
        of_rows = norm(step.constraint_change) ** 2 / delta
    else:
        of_rows = max(-dot(model.iterate.y + step.dy, model.point.h), 0.0)
    return step.curvature + step.shift * square + of_rows >= min_curvature * square


def __getattr__(name: str) -> type:
    """Solvers that earlier releases pickled look for `AdaptiveShift` in this module."""
    if name != "AdaptiveShift":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from nlpkit.steps.adaptive_shift import AdaptiveShift

    return AdaptiveShift
