"""Relaxing complementarity constraints, which leave the feasible set with no interior."""

import numpy as np

from nlpkit.core.point import Iterate
from nlpkit.core.run import Run
from nlpkit.core.standard_form import StandardForm
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import Vector, is_zero, scatter, where
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample
from nlpkit.recovery.base import Recovery

# Each change of the relaxation restarts the globalization, so it waits until it can fall to this fraction.
_WORTHWHILE = 0.5
# Two numbers that agree to this relative error are equal by the form of the row, and not by chance.
_EQUAL = 1e-9


class Relaxation(Recovery, name="relaxation"):
    """Relaxes each complementarity constraint `x * y <= 0` to `x * y <= share * mu`.

    With `x, y >= 0` such a row leaves no interior, so a barrier problem has no solution and its multipliers
    diverge. The relaxed rows have one, and close in on the true rows as `mu` falls (Scholtes; Raghunathan
    and Biegler). Other rows, and the bounds on the variables, stay as they are.
    """

    patience: int = option(
        5,
        "The problem is searched for complementarity constraints after this many iterations, or at an "
        "earlier stall.",
        ge=1,
    )
    share: float = option(
        2.0,
        "A complementarity constraint, once scaled, may be violated by this multiple of the barrier "
        "parameter.",
        gt=0,
    )
    max_violation: float = option(
        0.3, "No complementarity constraint, once scaled, is relaxed by more than this.", gt=0
    )
    max_tightening: float = option(
        4.0,
        "One iteration divides the relaxation by at most this, since a sudden change would jam the point "
        "against its bounds.",
        ge=1 / _WORTHWHILE,
    )

    def start(self, run: Run) -> None:
        self._true = self._form = run.iterate.point.form
        self._since, self._has_looked = run.iteration, not (self._true.auxiliary and run.iterate.w.size)
        self._sides: Vector | None = None
        self._amount = run.mu_floor = 0.0

    def begin(self, iterate: Iterate) -> bool:
        if iterate.point.form.objective_factor:
            return not self._has_looked and self._look(iterate)
        if not self._amount:
            return False
        # A restoration has stalled, and only the true rows can show that the problem is infeasible.
        self.abandon()
        self._move_to(self._true.without_objective())
        return True

    def observe(self, iterate: Iterate) -> None:
        run = self.run
        if self._has_looked and self._sides is None:
            return
        if run.model is None or not (
            run.model.point.form.objective_factor and iterate.point.form.objective_factor
        ):
            return  # The barrier parameter of a restoration belongs to another problem.
        if not self._has_looked:
            if run.iteration >= self._since + self.patience:
                self._look(iterate)
        elif (wanted := self._wanted()) < _WORTHWHILE * self._amount:
            self._relax(max(wanted, self._amount / self.max_tightening))
        elif iterate.point.form is not self._form:
            self._move_to(self._form)
        # The barrier parameter waits for the rows, since a tiny one cannot follow a problem that changes.
        is_met = run.iterate.primal_error <= self._amount
        run.mu_floor = self._amount / self.share / (self.max_tightening if is_met else 1.0)

    def abandon(self) -> None:
        self.run.mu_floor = 0.0
        self._form, self._amount, self._has_looked = self._true, 0.0, True

    def _look(self, iterate: Iterate) -> bool:
        """Relax the complementarity constraints, and say whether there are any."""
        self._has_looked, sides = True, _complementarity_sides(self.run.problem, iterate.point.sample)
        if is_zero(sides) or not self._wanted():
            return False
        self._sides = sides
        self._relax(self._wanted())
        self.run.note("phase", "relax")
        return True

    def _wanted(self) -> float:
        model = self.run.model
        return 0.0 if model is None else min(self.share * model.perturbation.mu, self.max_violation)

    def _relax(self, amount: float) -> None:
        assert self._sides is not None
        self.run.explain("the complementarity constraints are relaxed by {:.2e}, to follow mu", amount)
        self._amount, self._form = amount, self._true.with_moved_rows(amount * self._sides)
        self._move_to(self._form)

    def _move_to(self, form: StandardForm) -> None:
        old = self.run.iterate
        self.run.iterate = Iterate(form.point(old.point.u, old.point.sample), old.y, old.w)
        self.run.method.globalization.forget()


def _complementarity_sides(problem: Problem, sample: Sample) -> Vector:
    """1 for each complementarity constraint that is above its bound, -1 for each below, and otherwise 0.

    Let `t_j` be the slope of a violated inequality in `x_j`, times the distance to the bound that stops `x_j`
    from lessening the violation. If the violation is a sum of products of two such distances, the `t_j` add
    up to exactly twice it. If it is one distance times any function, then that one `t_j` equals it.
    """
    excess = where(problem.cl < problem.cu, sample.excess(problem), 0.0)
    if is_zero(excess):
        return excess
    sides, excess = np.sign(excess), abs(excess)
    rows, columns = sample.jacobian.pattern.rows, sample.jacobian.pattern.columns
    slopes = sides[rows] * sample.jacobian.values
    terms = slopes * (sample.x[columns] - np.where(slopes > 0, problem.xl[columns], problem.xu[columns]))
    terms[~np.isfinite(terms)] = 0.0
    is_product = abs(scatter(rows, terms, problem.m) - 2 * excess) <= _EQUAL * excess
    is_product[rows[abs(terms - excess[rows]) <= _EQUAL * excess[rows]]] = True
    relaxed: Vector = sides * is_product
    return relaxed
