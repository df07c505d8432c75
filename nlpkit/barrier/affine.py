"""Affine scaling in place of a barrier (Coleman and Li). Equation numbers are Zhu's."""

from collections.abc import Callable, Iterator, Mapping, Set

import attrs
import numpy as np

from nlpkit.barrier.base import Barrier
from nlpkit.core.capability import Capability
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.point import Iterate, Point
from nlpkit.core.run import Run
from nlpkit.core.strategy import option
from nlpkit.linalg.matrix import Gram
from nlpkit.linalg.quadratics import Projector
from nlpkit.linalg.vectors import Vector, max_norm

# An entry of the Lagrangian's gradient below this fraction of the objective's gradient is rounding error, so
# its sign means nothing.
_ROUNDING = 1e-12
# The choice of bounds is kept for so many points: the iterate, a trial point, and those of the differences.
_KEPT_CHOICES = 4


@attrs.define(kw_only=True, eq=False)
class AffineScaling(Perturbation):
    """No barrier term, and the norm `||D d||`, which divides each variable by the root of its chosen gap."""

    #: At a point, 1 for each bound that the Lagrangian's gradient pushes toward, and 0 for the others.
    chosen: Callable[[Point], Vector]

    def metric_weights(self, point: Point) -> Vector:
        return self.chosen(point) / point.gaps

    def metric(self, point: Point) -> Gram:
        return _metric(point, self.chosen(point))


def _metric(point: Point, chosen: Vector) -> Gram:
    """`D^2`: the reciprocal of each variable's chosen gap, or 1 for a variable that has none."""
    bounds = point.gap_jacobian
    return bounds.gram(chosen / point.gaps).shifted(1.0 * (bounds.gram(chosen).diagonal == 0))


def _pushes(point: Point, y: Vector) -> Vector:
    """How hard the Lagrangian's gradient pushes toward each bound."""
    return point.gap_jacobian.dot(point.gradient + point.jacobian.transposed_dot(y))


class Affine(Barrier, name="affine"):
    """Keeps the iterates inside their bounds by affine scaling, with no barrier term (Coleman and Li; Zhu).

    Steps aim at the KKT conditions themselves, and are measured by `||D d||`. `D` divides each variable by
    the square root of its distance to the bound that steepest descent on the Lagrangian moves it toward. So a
    move toward a near bound counts as long. The Lagrangian's slope in that variable is the bound's
    multiplier.
    """

    boundary_fraction: float = option(
        0.995, "A step may use up this fraction of the distance to each bound (theta_l in Zhu).", gt=0, lt=1
    )
    max_rounds: int = option(
        10,
        "The scaling and the least-squares multipliers each depend on the other. They are computed in turn "
        "until they agree, at most this many times.",
        ge=1,
    )
    curb_all_bounds: bool = option(
        False,
        "If the step ignores the trust-region radius, every bound adds |gradient| / distance to the "
        "Hessian's diagonal, and not only the bounds that the Lagrangian's gradient pushes toward (C in "
        "(2.7) of Zhu).",
    )

    def needs(self) -> Mapping[str, str]:
        return {Capability.SIMPLE_BOUNDS: "the scaling divides each variable by its own distance to a bound"}

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.AFFINE_SCALING})  # Unlike a barrier, it leaves some multipliers at zero.

    def drawbacks(self, provided: Set[str]) -> Iterator[str]:
        if Capability.IGNORES_RADIUS in provided and not self.curb_all_bounds:
            yield (
                "the step ignores the radius, so nothing turns it away from a bound that the gradient does "
                "not push toward, and the iterates jam there. To mend it, set barrier.curb_all_bounds to true"
            )

    def start(self, run: Run) -> None:
        self._seen: Iterate | None = None
        self._choices: dict[Point, Vector] = {}
        self._guess: Vector = np.ones(len(run.iterate.w))
        self._posed = AffineScaling(
            mu=0.0,
            target=0.0 * self._guess,
            chosen=self._chosen,
            boundary_fraction=self.boundary_fraction,
        )

    def update(self, iterate: Iterate) -> Perturbation:
        return self._posed

    def admit(self, iterate: Iterate, perturbation: Perturbation) -> Iterate:
        if iterate is not self._seen:
            point = iterate.point
            y = self.run.systems.projector(point, perturbation).split(point.gradient)[1]  # (2.4)
            self._guess = self._posed.chosen(point)
            w = abs(_pushes(point, y))
            curbs_all = self.curb_all_bounds and Capability.IGNORES_RADIUS in self.run.method.step.provides()
            self._seen = Iterate(point, y, w if curbs_all else w * self._guess)  # C in (2.7)
        return self._seen

    def _chosen(self, point: Point) -> Vector:
        """`_choose`, remembered for the points that were asked about last."""
        chosen = self._choices.pop(point, None)
        self._choices[point] = chosen = self._choose(point) if chosen is None else chosen
        if len(self._choices) > _KEPT_CHOICES:
            del self._choices[next(iter(self._choices))]
        return chosen

    def _choose(self, point: Point) -> Vector:
        """The choice of bounds that agrees with the multipliers (2.4) which it leads to.

        Those multipliers minimize `||D^-1 (grad f + J'y)||^2`, which is convex and piecewise quadratic in
        `y`. So they are continuous in the point, and taking turns is Newton's method for them.
        """
        chosen, rounding = self._guess, _ROUNDING * max_norm(point.gradient)
        for _ in range(self.max_rounds if chosen.size else 0):
            y = point.h
            if y.size:
                projector = Projector(self.run.systems.projection, _metric(point, chosen), point.jacobian)
                y = projector.split(point.gradient)[1]
            last, chosen = chosen, (_pushes(point, y) >= -rounding).astype(np.float64)
            if np.array_equal(chosen, last):
                break
        return chosen
