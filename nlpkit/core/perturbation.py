"""The perturbed optimality conditions that a barrier rule asks the next step to solve."""

import copy
import math
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from nlpkit.core.point import Iterate, Point
from nlpkit.linalg.matrix import Gram
from nlpkit.linalg.vectors import Vector, dot, log_sum

#: A step leaves at least this fraction of each gap, so that rounding cannot close the gap.
LEAST_KEPT_FRACTION = 1e-12
# The usual fraction to the boundary (tau_min in Wächter and Biegler).
_USUAL_FRACTION = 0.99


@attrs.define(kw_only=True, eq=False)
class Perturbation:
    """The perturbed optimality conditions that a step aims at.

    In their most general form they are

        grad f + J'y - G'(w - damping) = 0
        h = delta * (y - y_estimate)
        (gaps + shift) * w = target

    A barrier rule returns the same object for as long as the conditions stay the same. A new one restarts the
    globalization, which then empties its filter, or forgets past values of its merit function.
    """

    #: The barrier parameter, as a single number.
    mu: float
    #: The product wanted for each gap: `mu` for the classical barrier.
    target: Vector
    #: How far each bound is moved outward.
    shift: float = 0.0
    #: The dual regularization, which relaxes the equalities. They then cost `||h||^2 / (2 delta)`.
    delta: float = 0.0
    #: The multipliers at which the relaxed equalities become `h = 0`.
    y_estimate: Vector | float = 0.0
    #: A small linear cost on each gap, which keeps the barrier from pushing it to infinity.
    damping: Vector | None = None
    #: The fraction of each gap that one step may use up.
    boundary_fraction: float = _USUAL_FRACTION
    #: Whether the barrier's curvature is the primal `target / gaps^2`, and not `w / gaps`.
    primal_curvature: bool = False
    #: Without a barrier: whether a trial point's slacks move to the feasible values nearest their rows'.
    reset_slacks: bool = False
    #: Whether a barrier keeps every gap positive. It is false only for `Unperturbed`.
    is_interior: ClassVar[bool] = True

    @property
    def inner_fraction(self) -> float:
        """The fraction of a gap that a shortened step uses up: `boundary_fraction`, or 0.99 if that is 1."""
        return self.boundary_fraction if self.boundary_fraction < 1 else _USUAL_FRACTION

    def replace(self, **changes: Any) -> Self:
        """A new problem that differs from this one in some fields."""
        other = copy.copy(self)
        for name, value in changes.items():
            setattr(other, name, value)
        return other

    def gaps(self, point: Point) -> Vector:
        """The shifted gaps, which must stay positive."""
        return point.gaps + self.shift if self.shift else point.gaps

    def objective(self, point: Point) -> float:
        """The barrier function `f - sum(target * log(gaps))`, infinite outside its domain."""
        if not self.target.size:
            return point.f
        if point.barrier_value is None or point.barrier_value[0] is not self:
            value = point.f - log_sum(self.target, self.gaps(point))
            if self.damping is not None:
                value += dot(self.damping, point.gaps)
            point.barrier_value = self, value if math.isfinite(value) else math.inf
        return point.barrier_value[1]

    def force(self, point: Point) -> Vector:
        """The multipliers `target / gaps - damping` that the barrier implies. Its gradient is `-G' force`."""
        force = self.target / self.gaps(point)
        return force if self.damping is None else force - self.damping

    def gradient(self, point: Point) -> Vector:
        """The gradient of `objective`."""
        return point.gradient - point.gap_jacobian.transposed_dot(self.force(point))

    def residual(self, iterate: Iterate) -> Vector:
        """`h - delta * (y - y_estimate)`, the residual of the relaxed equalities."""
        h = iterate.point.h
        return h - self.delta * (iterate.y - self.y_estimate) if self.delta else h

    def metric(self, point: Point) -> Gram:
        """The norm for steps: `||dx||^2 + ||d gaps / gaps||^2`, so that a short step stays inside."""
        return point.gap_jacobian.gram(self.metric_weights(point)).shifted(point.form.euclidean)

    def metric_weights(self, point: Point) -> Vector:
        """The weight of each gap's change in that norm."""
        return self.gaps(point) ** -2.0

    def metric_key(self) -> object:
        """Equal for two perturbations only if they have the same `metric`."""
        return self.shift if type(self) is Perturbation else self

    def same_matrix(self, other: "Perturbation") -> bool:
        """Whether the Newton systems of the two differ only in their right-hand sides."""
        primal = self.primal_curvature or other.primal_curvature
        return self.shift == other.shift and self.delta == other.delta and not primal


class Unperturbed(Perturbation):
    """The optimality conditions themselves, `gaps * w = 0` with `gaps >= 0` and `w >= 0`.

    No barrier term enters the objective, its derivatives or the norm for steps, so a gap may be zero.
    """

    is_interior = False

    @property
    def inner_fraction(self) -> float:
        return 1.0

    def objective(self, point: Point) -> float:
        return point.f

    def force(self, point: Point) -> Vector:
        return self.target

    def metric(self, point: Point) -> Gram:
        """The Euclidean norm of `u`."""
        return Gram(np.ones(len(point.u)))

    def metric_weights(self, point: Point) -> Vector:
        return self.target
