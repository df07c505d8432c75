"""What the strategies and the result share of a fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nlpkit.core.step import Trial
from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import Vector
from nlpkit.verdict.residuals import Residuals


class Solution(NamedTuple):
    """What a result keeps of a fit, as plain data."""

    residuals: Vector
    #: The first and second derivatives of the cost by each residual.
    pulls: Vector
    curvatures: Vector
    jacobian: Matrix
    #: The constraints' Jacobian.
    rows: Matrix
    #: For each variable and then each row, -1 or 1 if its lower or upper bound is active, and otherwise 0.
    sides: Vector
    derivative_error: float

    @classmethod
    def at(cls, point: Residuals) -> Solution:
        rows, misfit = point.defined.jacobian, point.defined._misfit
        assert misfit is not None
        sides = np.zeros(sum(rows.pattern.shape)) if point._offset is None else point._offset.sides
        jacobian, rows = (Matrix(one.pattern, one.values) for one in (misfit.jacobian, rows))
        return cls(
            misfit.residuals, misfit.pulls, misfit.curvatures, jacobian, rows, sides, point.derivative_error
        )


def gradient_at(trial: Trial) -> Vector | None:
    """The gradient of `f` from the trial's residuals and the iterate's Jacobian, or None if `f` is no fit."""
    start = trial.model.point
    old, new = start.sample._misfit, trial.point.sample._misfit
    return None if old is None or new is None else start.form.gradient(old.jacobian.transposed_dot(new.pulls))
