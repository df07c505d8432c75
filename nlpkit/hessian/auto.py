"""The choice of a Hessian strategy from what the problem provides."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.core.strategy import option
from nlpkit.hessian.base import Hessian
from nlpkit.hessian.bfgs import BFGS
from nlpkit.hessian.exact import ExactHessian
from nlpkit.hessian.finite_differences import FiniteDifferences
from nlpkit.hessian.gauss_newton import GaussNewton
from nlpkit.hessian.limited_memory import LimitedMemory
from nlpkit.hessian.partitioned import Partitioned
from nlpkit.hessian.rebuilt import Rebuilt
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.fit import FitFunctions
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run

_EXACT = ExactHessian()


class AutoHessian(Hessian, name="auto"):
    """Uses the exact Hessian if the problem has one, finite differences if only its sparsity pattern is
    known, and otherwise a quasi-Newton approximation. A fit gets `gauss_newton`.
    """

    dense_up_to: int = option(
        300,
        "A quasi-Newton approximation is a dense matrix for up to this many variables, and has limited "
        "memory beyond.",
        ge=0,
    )
    rebuilt_up_to: int = option(
        0,
        "Up to this many variables, a problem whose first derivatives are finite differences gets the "
        "`rebuilt` approximation in place of BFGS, which saves calls of its functions.",
        ge=0,
    )
    partitioned: bool = option(
        False,
        "If true, a problem with constraints gets the `partitioned` approximation in place of BFGS, dense "
        "or with limited memory.",
    )

    def start(self, run: Run) -> None:
        self._chosen = self.choose(run.problem).working_copy()
        self._chosen.start(run)

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        return self._chosen.evaluate(sample, objective_weight, y)

    def _learned(self) -> object:
        return self._chosen._learned()

    def choose(self, problem: Problem) -> Hessian:
        """Return the strategy to use for this problem."""
        if isinstance(problem.functions, FitFunctions):
            return GaussNewton()
        if problem.functions.has_hessian:
            return _EXACT
        if problem.functions.hessian_pattern is not None:
            return FiniteDifferences()
        if (
            problem.n <= min(self.rebuilt_up_to, self.dense_up_to)
            and problem.functions.evaluator().derivative_error
        ):
            return Rebuilt()
        if self.partitioned and problem.m:
            return Partitioned()
        return BFGS() if problem.n <= self.dense_up_to else LimitedMemory()
