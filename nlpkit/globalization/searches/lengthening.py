"""Lengthening a step that has fallen short, as Newton's does at a singular solution or under a shift."""

from nlpkit.core.step import Trial
from nlpkit.linalg.vectors import TINY, smallest

# Newton's step gains half of what its slope promises on a quadratic, and 0.60 of it on a quartic. A gain
# above this fraction, between the two, shows that the step has fallen short.
_LAGGING_GAIN = 0.56
#: On `x^4` Newton's step goes a third of the way to the minimum, and gains exactly this fraction.
QUARTIC_LENGTH, _QUARTIC_GAIN = 3.0, 65 / 108
# A slope below this fraction of the objective is too close to rounding for that comparison.
_LEAST_SLOPE = 1e-9
# Near a root of multiplicity k, Newton's step leaves (1 - 1/k)^k of the violation, which is from 1/4 to 1/e.
_MULTIPLE_ROOT = (0.2, 0.4)
# A longer step may raise the violation up to this, which is rounding error in a scaled problem.
_NEGLIGIBLE_VIOLATION = 1e-12


def lengthened(whole: Trial, max_length: float, quartic_tolerance: float) -> Trial | None:
    """A longer trial along the same step that is better in both violation and objective, if there is one."""
    step, model = whole.step, whole.model
    before, after = model.point.infeasibility, whole.point.infeasibility
    change = whole.objective - model.objective
    objective_lags = after <= before and change < _LAGGING_GAIN * step.slope < 0
    objective_lags &= -step.slope > _LEAST_SLOPE * abs(model.objective)
    violation_lags = _MULTIPLE_ROOT[0] * before < after < _MULTIPLE_ROOT[1] * before and not model.point.f
    if not (objective_lags or violation_lags):
        return None
    if (
        model.perturbation.is_interior
    ):  # Without a barrier, a longer step bends along the bounds that it meets.
        closing = max(-smallest(step.gap_change / model.gaps), TINY)
        max_length = min(max_length, model.perturbation.inner_fraction / closing)
    is_quartic = objective_lags and abs(change / step.slope - _QUARTIC_GAIN) < quartic_tolerance
    if is_quartic and max_length >= QUARTIC_LENGTH and (longer := _if_no_worse(whole, QUARTIC_LENGTH)):
        return longer
    best = whole
    while 2 * best.length <= max_length and (longer := _if_no_worse(best, 2 * best.length)):
        best = longer
    return None if best is whole else best


def _if_no_worse(trial: Trial, length: float) -> Trial | None:
    """The trial at another length along the same step, unless its violation or its objective is higher."""
    other = Trial(trial.step, length, False)
    allowed = max(trial.point.infeasibility, _NEGLIGIBLE_VIOLATION)
    return other if other.point.infeasibility <= allowed and other.objective <= trial.objective else None
