"""The `formulation` slot: how the user's inequalities become equalities and gaps."""

import numpy as np

from nlpkit.core.capability import Capability
from nlpkit.core.rows import Rows
from nlpkit.core.standard_form import Scales, StandardForm
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.formulas import fused
from nlpkit.linalg.vectors import EMPTY, NO_INDICES, Mask, Vector, joined
from nlpkit.problems.functions import Evaluator
from nlpkit.problems.problem import Problem

__all__ = ["Formulation", "Shifts", "Slacks"]


class Formulation(Strategy, slot="formulation"):
    """Restates the user's problem in the standard form, on which all other strategies work.

    The user's problem has `cl <= c(x) <= cu` and `xl <= x <= xu`. The standard form is

        minimize  f(u)   subject to   h(u) = 0,   gaps(u) >= 0

    in the variables `u = (x, s)`. A bound on `x` always becomes a gap, such as `x - xl`. An equality stays an
    equality, and a constraint with no bound is dropped. Formulations differ in the auxiliary variables `s`
    with which they state an inequality.
    """

    def build(self, problem: Problem, evaluator: Evaluator, scales: Scales) -> StandardForm:
        """Return the standard form of the problem, with its functions multiplied by `scales`."""
        raise NotImplementedError


@fused
def _scaled_bounds(factors: Vector, cl: Vector, cu: Vector) -> tuple[Vector, Vector, Mask, Mask]:
    """The rows' scaled bounds, and which rows are equalities, and which inequalities with a finite bound."""
    lower, upper = factors * cl, factors * cu
    return lower, upper, lower == upper, (lower < upper) & ((lower > -np.inf) | (upper < np.inf))


class Slacks(Formulation, name="slacks"):
    """Turns each inequality into the equality `c(x) - s = 0`, and moves its bounds to the slack `s`."""

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.SIMPLE_BOUNDS})

    def build(self, problem: Problem, evaluator: Evaluator, scales: Scales) -> StandardForm:
        if not problem.m:
            return StandardForm(
                problem, evaluator, scales, Rows(NO_INDICES, EMPTY, EMPTY, -1.0), (EMPTY, EMPTY)
            )
        lower, upper, is_equal, is_unequal = _scaled_bounds(scales.rows, problem.cl, problem.cu)
        equal, unequal = is_equal.nonzero()[0], is_unequal.nonzero()[0]
        source = joined((equal, unequal))
        offset = joined((lower[equal], np.zeros(len(unequal))))
        equalities = Rows(source, scales.rows[source], offset, coupling=-1.0)
        return StandardForm(problem, evaluator, scales, equalities, (lower[unequal], upper[unequal]))


class Shifts(Formulation, name="shifts"):
    """Turns each inequality `c(x) >= 0` into `c(x) + s >= 0` and `s = 0`, with a shift variable `s` (Huang,
    chapter 5).

    The new equalities are linear, so a step can follow a curved inequality without violating them.
    """

    kept_share: float = option(
        0.0,
        "At a trial point, each shift s is raised until c(x) + s is at least this fraction of the value "
        "that its linearization predicted. At 0, steps along a curved inequality are very short. It has no "
        "effect under the shifted barrier.",
        ge=0,
        le=1,
    )

    def build(self, problem: Problem, evaluator: Evaluator, scales: Scales) -> StandardForm:
        lower, upper = scales.rows * problem.cl, scales.rows * problem.cu
        equal = (lower == upper).nonzero()[0]
        below, above = (((lower < upper) & np.isfinite(side)).nonzero()[0] for side in (lower, upper))
        sides = joined((below, above))
        gaps = Rows(
            sides,
            joined((scales.rows[below], -scales.rows[above])),
            joined((lower[below], -upper[above])),
            coupling=1.0,
        )
        zeros = np.zeros(len(sides))
        equalities = Rows(
            joined((equal, sides)),
            joined((scales.rows[equal], zeros)),
            joined((lower[equal], zeros)),
            coupling=1.0,
        )
        unbounded = zeros - np.inf, zeros + np.inf
        form = StandardForm(problem, evaluator, scales, equalities, unbounded, gaps if len(sides) else None)
        form.kept_share = self.kept_share
        return form
