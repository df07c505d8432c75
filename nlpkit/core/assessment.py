"""An iterate as the verdict sees it: in the terms of the user's own problem."""

import numpy as np

from nlpkit.core.point import Iterate
from nlpkit.linalg.vectors import Mask, Vector, is_zero
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.verdict.residuals import Residuals


class Assessment(Residuals):
    """A point and its multipliers `y`, measured against the KKT conditions in the user's units.

    `run.referee.kkt_error(assessment)` is the whole test for `optimal`. The arguments `objective_unit` and
    `row_units` have no effect, since no scaling has a say in that test.
    """

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        y: Vector,
        objective_unit: float = 1.0,
        row_units: Vector | float = 1.0,
        derivative_error: float = 0.0,
    ) -> None:
        super().__init__(problem, sample, y, derivative_error)

    @classmethod
    def of(cls, iterate: Iterate) -> "Assessment":
        """The assessment of an iterate. Its multipliers are taken as 0 if the objective is absent or flat."""
        if type(known := iterate._assessment) is cls:
            return known
        form, sample = iterate.point.form, iterate.point.sample
        factor, gradient = form.objective_factor, sample.gradient
        # Where the gradient vanishes, as it does with no objective, no multipliers are better than 0.
        needs_none = not (factor and form.problem.m) or is_zero(gradient[form.free])
        y = np.zeros(form.problem.m) if needs_none else form.row_weights(iterate.y, iterate.w) / factor
        problem = form.problem if form._reduction is None else form._reduction.original
        if form._reduction is not None and form._reduction._moves and factor:
            y = form._reduction._original_multipliers(sample, y)
        iterate._assessment = known = cls(problem, sample, y, 1.0, 1.0, form.evaluator.derivative_error)
        return known

    @property
    def is_unsure(self) -> Mask:
        """Where the `noise` could change the sign of a variable's entry of `balance`."""
        return (abs(self.balance) <= self.noise) & (self.problem.xl < self.problem.xu)

    @property
    def absorbing_gaps(self) -> Vector:
        """The same as `gaps`."""
        return self.gaps
