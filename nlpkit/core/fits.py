"""What a trial point's residuals say of a fit, before any derivative is evaluated there."""

from nlpkit.core.step import Trial
from nlpkit.linalg.vectors import Vector


def gradient_at(trial: Trial) -> Vector | None:
    """The gradient of `f` from the trial's residuals and the iterate's Jacobian, or None if `f` is no fit."""
    start = trial.model.point
    old, new = start.sample._misfit, trial.point.sample._misfit
    return None if old is None or new is None else start.form.gradient(old.jacobian.transposed_dot(new.pulls))
