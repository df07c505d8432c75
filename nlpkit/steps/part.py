"""One part of a composite step, and how it is kept inside the bounds."""

from typing import NamedTuple

from nlpkit.core.model import Model
from nlpkit.linalg.quadratics import Quadratic
from nlpkit.linalg.subproblems import Restraint, cauchy_point, restrained_value
from nlpkit.linalg.vectors import Vector, step_to_boundary


class Part(NamedTuple):
    """A normal or a tangential step."""

    d: Vector
    #: The smallest radius that gives this same part. None if it takes no notice of the radius.
    radius_used: float | None = None
    #: The cubic term of its subproblem, if it has one.
    cubic: float = 0.0
    #: New multipliers `y`, if its subproblem gives them.
    y: Vector | None = None
    shift: float = 0.0


def kept_inside(model: Model, quadratic: Quadratic, restraint: Restraint, d: Vector, room: Vector) -> Vector:
    """`d` cut so that no gap shrinks by more than its `room`, or the Cauchy point so cut if that is better."""
    gap_jacobian = model.point.gap_jacobian
    length = step_to_boundary(room, gap_jacobian.dot(d), 1.0)
    if length == 1:
        return d
    cauchy = cauchy_point(quadratic, restraint)
    cauchy *= step_to_boundary(room, gap_jacobian.dot(cauchy), 1.0)
    return min(length * d, cauchy, key=lambda step: restrained_value(quadratic, restraint, step))
