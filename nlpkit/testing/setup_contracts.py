"""The contracts of the slots that act before the first step."""

import numpy as np

from nlpkit.core import Iterate, Reduction, Sample, Scales, StandardForm, Start
from nlpkit.formulation import Formulation
from nlpkit.initialization import Initialization
from nlpkit.linalg import LDL, Structure, Vector
from nlpkit.linalg.vectors import norm
from nlpkit.linear_solver import LinearSolver
from nlpkit.presolve import Presolve
from nlpkit.problems.functions import Evaluator
from nlpkit.problems.problem import Problem
from nlpkit.scaling import Scaling
from nlpkit.testing.contract import (
    ROUNDING,
    leaving_alone,
    require,
    require_iterate,
    require_number,
    require_type,
    require_vector,
)

# A factorization is compared with NumPy's dense answers only up to this order.
_MAX_DENSE_ORDER = 300
# Below this condition number, any sound factorization gets the inertia and the solution right.
_WELL_CONDITIONED = 1e4


class PresolveContract(Presolve):
    def reduce(self, reduction: Reduction) -> None:
        old = reduction.original
        with leaving_alone("reduce", cl=old.cl, cu=old.cu, xl=old.xl, xu=old.xu):
            super().reduce(reduction)
        new = reduction.problem
        require(((old.xl <= new.xl) & (new.xu <= old.xu)).all(), "reduce has widened a variable's bounds")
        is_square = np.count_nonzero(new.cl == new.cu) == np.count_nonzero(new.xl < new.xu)
        require(
            is_square or not reduction.is_determined, "is_determined is set, but the system is not square"
        )


class FormulationContract(Formulation):
    def build(self, problem: Problem, evaluator: Evaluator, scales: Scales) -> StandardForm:
        with leaving_alone("build", cl=problem.cl, cu=problem.cu, xl=problem.xl, xu=problem.xu):
            form = super().build(problem, evaluator, scales)
        require_type(form, StandardForm, "build")
        kept = [rows.source[rows.factor != 0] for rows in (form.equalities, form.gap_rows) if rows]
        bounded = np.flatnonzero(np.isfinite(problem.cl) | np.isfinite(problem.cu))
        require(np.isin(bounded, np.concatenate(kept)).all(), "build dropped a row that has a bound")
        if "simple_bounds" in self.provides():
            require(form.gap_rows is None, "it provides 'simple_bounds', but its form has gap_rows")
        return form


class ScalingContract(Scaling):
    def sizes(self, x: Vector, sample: Sample) -> Vector | None:
        with leaving_alone("sizes", x=x, c=sample.c):
            sizes = super().sizes(x, sample)
        if sizes is not None:
            require_vector(sizes, len(x), "the result of sizes")
            require((sizes > 0).all(), "every size from sizes must be positive")
        return sizes

    def scales(self, sample: Sample) -> Scales:
        with leaving_alone("scales", x=sample.x, c=sample.c, gradient=sample.gradient):
            scales = super().scales(sample)
        require_type(scales, Scales, "scales")
        require_number(scales.objective, "Scales.objective")
        require_vector(scales.rows, len(sample.c), "Scales.rows")
        is_positive = 0 < scales.objective < np.inf and (scales.rows > 0).all()
        require(is_positive, "every factor from scales must be positive and finite")
        return scales


class InitializationContract(Initialization):
    def first_x(self, start: Start) -> Vector:
        problem = self.run.problem
        with leaving_alone("first_x", x=start.x):
            x = super().first_x(start)
        require_vector(x, problem.n, "x from first_x")
        require(((problem.xl <= x) & (x <= problem.xu)).all(), "first_x gave a point outside the bounds")
        return x

    def first_iterate(self, form: StandardForm, sample: Sample, start: Start) -> Iterate:
        iterate = super().first_iterate(form, sample, start)
        require_iterate(iterate, "first_iterate")
        require((iterate.point.gaps > 0).all(), "first_iterate gave a point that is not strictly inside")
        require((iterate.w > 0).all(), "w from first_iterate must be positive, but has a zero")
        return iterate


class LinearSolverContract(LinearSolver):
    def factorization(self, structure: Structure) -> LDL:
        ldl = super().factorization(structure)
        require_type(ldl, LDL, "factorization")
        is_small = structure.order <= _MAX_DENSE_ORDER
        return _ComparedLDL(ldl, structure, self.knows_inertia) if is_small else ldl


class _ComparedLDL(LDL):
    """Compares a factorization with NumPy's dense answers, wherever the matrix is well conditioned."""

    def __init__(self, ldl: LDL, structure: Structure, knows_inertia: bool) -> None:
        self._ldl, self._structure, self._knows_inertia = ldl, structure, knows_inertia

    def factor(self, values: Vector) -> int | None:
        order, _, rows, columns = self._structure
        lower = np.zeros((order, order))
        np.add.at(lower, (rows, columns), values)
        self._matrix = lower + np.tril(lower, -1).T
        with leaving_alone("factor", values=values):
            negatives = self._ldl.factor(values)
        eigenvalues = np.linalg.eigvalsh(self._matrix)
        sizes = abs(eigenvalues)
        self._is_easy = sizes.min() * _WELL_CONDITIONED > max(sizes.max(), 1.0)
        if negatives == LDL.UNKNOWN_INERTIA:
            require(not self._knows_inertia, "factor gives no inertia, so set knows_inertia = False")
        elif self._is_easy:
            require(negatives == (eigenvalues < 0).sum(), "factor miscounts the negative eigenvalues")
        return negatives

    def solve(self, b: Vector) -> Vector:
        with leaving_alone("solve", b=b):
            x = self._ldl.solve(b)
        if self._is_easy:
            require_vector(x, len(b), "x from solve")
            # A factorization that regularizes the matrix is asked to `improve` where that spoils a solution.
            is_close = norm(self._matrix @ x - b) <= 0.5 * norm(b) or self._ldl.regularized() is not None
            require(is_close, "solve is too inexact for refinement to mend")
        return x

    def product(self, x: Vector) -> Vector:
        b = self._ldl.product(x)
        if self._is_easy:
            require_vector(b, len(x), "the product")
            allowance = ROUNDING * norm(abs(self._matrix) @ abs(x))
            require(norm(b - self._matrix @ x) <= allowance, "product is not that with the symmetric matrix")
        return b

    def improve(self) -> bool:
        return self._ldl.improve()
