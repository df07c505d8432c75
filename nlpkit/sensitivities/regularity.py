"""The check that a result is a solution with derivatives, or the reason why it is not.

The conditions are Fiacco's ("Sensitivity Analysis for Nonlinear Programming Using Penalty Methods"):
independent active gradients, strict complementarity, and positive curvature along the active constraints.

A result is only near the solution, and there all three can seem to hold even if they fail at the solution. So
a Newton step is taken on the active set, and each quantity must be large compared with the change that this
step makes in it. That comparison does not depend on the units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlpkit.core.result import Result
from nlpkit.errors import SensitivityError
from nlpkit.linalg.vectors import TINY, Mask, Vector, irregular, largest
from nlpkit.sensitivities.active_set import ActiveSet, by_indicators, by_sizes
from nlpkit.sensitivities.expansion import Expander, Expansion
from nlpkit.sensitivities.pinned import pinned_bounds
from nlpkit.sensitivities.system import Change, System

# A regular solution mostly passes in the first round. Further rounds correct the guess of the active set, or
# refine a result that was solved to a loose tolerance.
_MAX_ROUNDS = 8
# The inverse of the KKT matrix may change by this fraction over the Newton step.
_MAX_DRIFT = 1e-3
# A multiplier or a distance must be this many times its estimated error.
_SAFETY = 10.0
# It must also be more than this fraction of the terms around it, or the derivatives hold on no useful range.
_NEGLIGIBLE = 1e-9
# A variable at zero still counts with this fraction of its natural size among those terms.
_LEAST_EXTENT = 1e-4
# The active set is wrong if the Newton step makes a multiplier or a distance negative, by more than this
# fraction of its change.
_OVERSHOOT = 1e-2
# The point is disturbed by this fraction, which exposes entries that are only the rounding of a difference.
_JITTER = 1e-13
# Functions may be undefined on a bound, so this fraction of the distance to it is kept.
_OFF_BOUND = 1e-6
# A result is not the solution that was found if they are more than this fraction of a natural size apart.
_FURTHEST = 0.05
# A result's objective and rows must match the problem's to this fraction of their terms.
_SAME_VALUES = 1e-7


class RegularSolution(NamedTuple):
    """A solution that has passed, refined by two Newton steps, with the system that gives its derivatives."""

    point: Change
    active: ActiveSet
    system: System


def regular_solution(model: Expander, result: Result) -> RegularSolution:
    """The solution that the result stands for. Raises `SensitivityError` unless it is a regular one."""
    given, n = model(result.x, model.sense * result.y), len(result.x)
    _check_values(model, given, result)
    outcome = _search(model, given)
    if not isinstance(outcome, RegularSolution) and (pinned := pinned_bounds(model, given)).any():
        relaxed = _search(model.without_bounds(pinned), given)
        if not isinstance(relaxed, RegularSolution) or _is_within_bounds(model, given, relaxed.point):
            outcome = relaxed
    if not isinstance(outcome, RegularSolution):
        raise SensitivityError(f"the solution is degenerate: {outcome.explain()}")
    if not outcome.system.is_convex:
        kind = "maximum" if model.problem.maximize else "minimum"
        raise SensitivityError(
            f"the result is no local {kind}: the objective improves along the active constraints"
        )
    moves = abs(outcome.point.values[:n] - result.x) / model.sizes
    if largest(moves) > _FURTHEST:
        index = int(moves.argmax())
        raise SensitivityError(
            f"the result is no solution of this problem, or a rough one: {model.name(index)} is "
            f"{result.x[index]:.6g}, and should be {outcome.point.values[index]:.6g}"
        )
    return outcome


class _Failure(NamedTuple):
    #: Says what is wrong. That can cost a factorization, so it waits until no retry is left.
    explain: Callable[[], str]
    retry: tuple[Expansion, ActiveSet] | None


def _search(model: Expander, given: Expansion) -> RegularSolution | _Failure:
    """Try guesses of the active set, until one passes or none is left."""
    at, active, may_guess_again = given, by_sizes(model, given), True
    for _ in range(_MAX_ROUNDS):
        outcome = _attempt(model, at, active)
        if isinstance(outcome, RegularSolution):
            break
        other = by_indicators(model, given) if may_guess_again else None
        may_guess_again = False
        if other is not None and (other.is_active != active.is_active).any():
            active = other
        elif outcome.retry is None:
            break
        else:
            at, active = outcome.retry
    return outcome


def _attempt(model: Expander, at: Expansion, active: ActiveSet) -> RegularSolution | _Failure:
    """Test one guess of the active set by two Newton steps. A failure may suggest the next guess."""
    system = active.system(at)
    if system.is_singular:
        return _Failure(lambda: _singular(model, system), None)
    first, floors = active.newton(system), _floors(model, system, active)
    moves = active.effect(Change(first.values - at.values, first.multipliers - at.multipliers))
    if not np.isfinite(moves + floors).all():
        return _Failure(lambda: _singular(model, system), None)
    wrong = active.margins(first) < -(_OVERSHOOT * moves + floors)
    if wrong.any():
        return _Failure(lambda: _weak(model, wrong), (at, active.switched(wrong, first)))

    near = system.moved(_expanded(model, at, first))
    if not near.drift() <= _MAX_DRIFT:
        return _Failure(lambda: _singular(model, system), (near.at, active))
    second = active.newton(near)
    errors = active.effect(Change(second.values - first.values, second.multipliers - first.multipliers))
    margins, needed = active.margins(second), _SAFETY * errors + floors
    if (margins > needed).all():
        return RegularSolution(second, active, near)
    # Another round is in vain once the errors are below the floors, which it would not lower.
    is_final = ((abs(margins) <= floors) & (_SAFETY * errors <= floors)).any()
    retry = None if is_final else (near.at, active.switched(margins < -needed, second))
    return _Failure(lambda: _weak(model, ~(margins > needed)), retry)


def _is_within_bounds(model: Expander, at: Expansion, point: Change) -> bool:
    excess = abs(point.values - point.values.clip(model.lower, model.upper))
    return bool((excess <= _SAME_VALUES * (at.spans(model.sizes) + abs(at.values))).all())


def _extents(model: Expander, at: Expansion) -> Vector:
    return abs(at.x) + _LEAST_EXTENT * model.sizes


def _expanded(model: Expander, at: Expansion, point: Change) -> Expansion:
    problem, n = model.problem, len(at.x)
    jitter = _JITTER * irregular(len(point.values))
    x = point.values[:n] + jitter[:n] * _extents(model, at)
    x = x.clip(at.x + (1 - _OFF_BOUND) * (problem.xl - at.x), at.x + (1 - _OFF_BOUND) * (problem.xu - at.x))
    return model(x.clip(problem.xl, problem.xu), point.multipliers[n:] * (1 + jitter[n:]))


def _floors(model: Expander, system: System, active: ActiveSet) -> Vector:
    """The smallest multipliers and distances that can be told from zero, given rounding and noise."""
    at, n = system.at, len(system.at.x)
    extents = _extents(model, at)
    spans, forces = at.spans(extents) + abs(at.values), at.forces(extents)
    # A row's multiplier is negligible if it is so in every entry of the gradient that it is a term of.
    entries, shares = abs(at.jacobian).tocoo(), np.zeros(len(at.y))
    np.maximum.at(shares, entries.row, entries.data / (forces[entries.col] + TINY))
    terms = Change(spans, np.concatenate((forces, np.where(shares > 0, 1 / shares, 0.0))))
    signs = irregular(len(spans))
    noise = system.solve((_SAFETY * at.noise + _JITTER * forces) * signs[:n], _JITTER * spans * signs)
    return _NEGLIGIBLE * active.effect(terms) + active.effect(noise)


def _check_values(model: Expander, at: Expansion, result: Result) -> None:
    extents, n = _extents(model, at), len(at.x)
    ours, theirs = np.append(at.c, at.f), np.append(result.constraints, model.sense * result.fun)
    terms = np.append(at.spans(extents)[n:], at.forces(extents) @ extents) + abs(ours)
    if (differs := abs(ours - theirs) > _SAME_VALUES * terms).any():
        name = "objective" if differs[-1] else f"row {model.name(n + int(differs.argmax()))}"
        raise SensitivityError(
            f"the result is no solution of this problem: its {name} has another value. "
            "Were the parameters changed after the solve?"
        )


def _weak(model: Expander, weak: Mask) -> str:
    return (
        f"a bound is reached with a multiplier of zero, at {_names(model, weak.astype(float))}. "
        "The derivatives there depend on the direction of the change"
    )


def _singular(model: Expander, system: System) -> str:
    if (rows := system.dependent_rows()) is not None:
        names = _names(model, np.append(np.zeros(model.problem.n), rows))
        return f"the active rows and bounds have dependent gradients, at {names}"
    names = _names(model, system.flat_variables())
    reason = f"the objective has no curvature along a direction of the active constraints, in {names}"
    is_exact = model.problem.functions.has_hessian
    return reason if is_exact else f"{reason}, or too little for finite differences to measure"


def _names(model: Expander, weights: Vector, most: int = 5) -> str:
    """The names with the largest weights, down to a tenth of the largest."""
    chosen = np.flatnonzero(weights >= largest(weights) / 10)
    names = [
        model.name(int(index))
        for index in np.sort(chosen[np.argsort(-weights[chosen], kind="stable")][:most])
    ]
    return ", ".join(names) + (f" and {len(chosen) - most} more" if len(chosen) > most else "")
