"""One part of a composite step, and how it is kept inside the bounds."""

from collections.abc import Callable, Iterator, Set
from typing import NamedTuple, TypeVar

from nlpkit.core.model import Model
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.quadratics import Quadratic
from nlpkit.linalg.subproblems import Restraint, cauchy_point, restrained_value
from nlpkit.linalg.vectors import Vector, dot, step_to_boundary

R = TypeVar("R", bound=Restraint)

# A second try aims at this multiple of the length that fitted, since its better direction may go further.
_RETRY_STRETCH = 2


class Part(NamedTuple):
    """A normal or a tangential step."""

    #: The change in the variables.
    d: Vector
    #: The smallest radius that gives this same part. None if it takes no notice of the radius.
    radius_used: float | None = None
    #: The cubic term of its subproblem, if it has one.
    cubic: float = 0.0
    #: New multipliers `y`, if its subproblem gives them.
    y: Vector | None = None
    #: The multiple of the identity that its subproblem added to the Hessian.
    shift: float = 0.0


class Restrained(Strategy):
    """How a part with a trust region or a cubic term respects the bounds.

    Its subproblem is solved without them. Then that solution and the Cauchy point are each cut short at the
    bounds, and the one with the lower model value is taken.
    """

    keep_inside: bool = option(
        True,
        "Shorten this part of the step so that it stays inside the bounds. Otherwise the search shortens "
        "the whole step.",
    )
    retry_below: float = option(
        0.1,
        "If the bounds leave less than this fraction of this part of the step, solve its subproblem again "
        "for a step of about twice that length, and take the better one. 0 turns this off.",
        ge=0,
        le=0.5,
    )

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        if not self.keep_inside:
            yield "retry_below", "keep_inside is false, so this part is never cut"

    def minimize(
        self,
        solve: Callable[[Quadratic, R], Vector],
        quadratic: Quadratic,
        restraint: R,
        model: Model,
        room: Vector,
    ) -> Vector:
        """Solve the subproblem, for a step that shrinks no gap by more than its `room`.

        The step is at least as good as the Cauchy point that is cut short in the same way.
        """

        def fit(d: Vector) -> float:
            return step_to_boundary(room, model.point.gap_jacobian.dot(d), 1.0)

        d = solve(quadratic, restraint)
        if not (self.keep_inside and (share := fit(d)) < 1):
            return d
        others = [cauchy_point(quadratic, restraint)]
        if share < self.retry_below:
            # The direction of a long step is a poor one for a short step, and can jam against the bounds.
            length = quadratic.norm(d)
            if (slope := dot(quadratic.gradient, d) / length) < 0:
                others.append(solve(quadratic, restraint.stopping_at(_RETRY_STRETCH * share * length, slope)))
        candidates = [share * d, *(fit(other) * other for other in others)]
        return min(candidates, key=lambda step: restrained_value(quadratic, restraint, step))
