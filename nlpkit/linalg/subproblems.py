"""The two ways to keep the minimizer of a quadratic small: a trust region and a cubic term.

Both minimizers solve `(B + shift * T) d = -g` with `B + shift * T` positive semidefinite. They differ
only in how the length of `d` is tied to the shift, which is what a `Restraint` says.
"""

import math
from abc import ABC, abstractmethod
from typing import Self

import attrs

from nlpkit.linalg.quadratics import Quadratic
from nlpkit.linalg.vectors import Vector, dot

# A point within this relative rounding of the sphere is on it.
_ROUNDING = 1e-12


class Restraint(ABC):
    """What keeps a step small."""

    @abstractmethod
    def length(self, shift: float) -> float:
        """The length that the minimizer has if its shift is this positive number."""

    @abstractmethod
    def crossing(self, intercept: float, rate: float) -> float:
        """The shift at which `1 / length(shift)` meets the line `intercept + rate * shift`."""

    @abstractmethod
    def along(self, slope: float, curvature: float) -> float:
        """The best distance along a unit direction with this slope (not positive) and curvature."""

    @classmethod
    @abstractmethod
    def stopping_at(cls, length: float, slope: float) -> Self:
        """The restraint that stops a step at this length, on a straight line with this negative slope."""

    def cost(self, length: float) -> float:
        """What is added to the quadratic for a step of this length."""
        return 0.0


@attrs.frozen
class Ball(Restraint):
    """Minimize `q(d)` subject to `||d|| <= radius`."""

    #: The largest length of a step.
    radius: float

    def length(self, shift: float) -> float:
        return self.radius

    def crossing(self, intercept: float, rate: float) -> float:
        return (1 / self.radius - intercept) / rate

    def along(self, slope: float, curvature: float) -> float:
        return -slope / curvature if -slope < curvature * self.radius else self.radius

    @classmethod
    def stopping_at(cls, length: float, slope: float) -> Self:
        return cls(length)


@attrs.frozen
class CubicTerm(Restraint):
    """Minimize `q(d) + weight * ||d||^3 / 3`."""

    #: The weight of the cubic term, which papers call sigma.
    weight: float

    def length(self, shift: float) -> float:
        return shift / self.weight

    def crossing(self, intercept: float, rate: float) -> float:
        return positive_root(rate, intercept, -self.weight)

    def along(self, slope: float, curvature: float) -> float:
        return positive_root(self.weight, curvature, slope)

    @classmethod
    def stopping_at(cls, length: float, slope: float) -> Self:
        return cls(-slope / length**2)

    def cost(self, length: float) -> float:
        return self.weight * length**3 / 3


def positive_root(a: float, b: float, c: float) -> float:
    """The root of `a t^2 + b t + c` that is not negative, for `a > 0 >= c`, without cancellation."""
    root = math.sqrt(max(b * b - 4 * a * c, 0.0))
    return -2 * c / (b + root) if b > 0 else (root - b) / (2 * a)


def restrained_value(quadratic: Quadratic, restraint: Restraint, d: Vector) -> float:
    """The subproblem's objective."""
    return quadratic.value(d) + restraint.cost(quadratic.norm(d))


def cauchy_point(quadratic: Quadratic, restraint: Restraint) -> Vector:
    """The minimizer along the steepest descent direction."""
    direction = -quadratic.precondition(quadratic.gradient)
    length = quadratic.norm(direction)
    if not length > 0:
        return 0.0 * quadratic.gradient
    direction /= length
    return restraint.along(-length, dot(direction, quadratic.product(direction))) * direction


def to_sphere(quadratic: Quadratic, start: Vector, direction: Vector, radius: float) -> Vector:
    """The point where a ray from inside leaves the ball."""
    weighted = quadratic.metric(direction)
    room = min(quadratic.norm(start) ** 2 - radius**2, 0.0)
    return start + positive_root(dot(direction, weighted), 2 * dot(start, weighted), room) * direction


def dogleg(quadratic: Quadratic, ball: Ball) -> Vector:
    """Powell's path from the Cauchy point to the Newton point, or the Cauchy point if there is none."""
    newton = quadratic.shifted(0.0)
    if newton is not None and quadratic.norm(newton.minimizer) <= ball.radius:
        return newton.minimizer
    cauchy = cauchy_point(quadratic, ball)
    if newton is None or quadratic.norm(cauchy) >= ball.radius * (1 - _ROUNDING):
        return cauchy
    return to_sphere(quadratic, cauchy, newton.minimizer - cauchy, ball.radius)


def projected_cg(
    quadratic: Quadratic, ball: Ball, tolerance: float, max_iterations: int
) -> tuple[Vector, bool]:
    """Steihaug's conjugate gradients, with the residual update of Gould, Hribar and Nocedal (2001).

    Returns the step, and whether the iterations ran out before it met the boundary or the tolerance.
    """
    d = 0.0 * quadratic.gradient
    precondition = quadratic._preconditioner(0.0)
    residual, projected = precondition(quadratic.gradient)
    size = dot(residual, projected)
    required = size * tolerance**2
    enough = min(required, size * size)  # This forcing term gives fast local convergence.
    direction = -projected
    for _ in range(max_iterations):
        if not size > enough:
            break
        bent = quadratic.product(direction)
        curvature = dot(direction, bent)
        if curvature <= 0 or quadratic.norm(further := d + size / curvature * direction) >= ball.radius:
            return to_sphere(quadratic, d, direction, ball.radius), False
        d = further
        residual, projected = precondition(residual + size / curvature * bent)
        previous, size = size, dot(residual, projected)
        direction = size / previous * direction - projected
    return d, size > required
