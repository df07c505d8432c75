"""The elastic problem, whose rows give way at a price: `min sum(p + q)`, with `c / size - p + q` for `c`."""

import numpy as np

from nlpkit.diagnosis.site import Site
from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.functions import Evaluator, Functions
from nlpkit.problems.problem import Problem


def elastic_problem(problem: Problem, site: Site, sizes: Vector, members: Indices) -> Problem:
    """The least total violation of some members while all else holds, started from a site.

    Member `i` is row `i`, and member `m + j` is the bounds of variable `j`, which become a further row.
    `sizes` has an entry for every possible member. The first variables are the problem's own.
    """
    m, freed = problem.m, members[members >= problem.m] - problem.m
    sizes = np.append(sizes[:m], sizes[m + freed])
    lower, upper = np.append(problem.cl, problem.xl[freed]), np.append(problem.cu, problem.xu[freed])
    values = np.append(site.sample.c, site.x[freed])
    giving = np.append(members[members < m], m + np.arange(len(freed)))
    above, below = giving[np.isfinite(upper[giving])], giving[np.isfinite(lower[giving])]
    rows, signs = np.append(above, below), np.append(-np.ones(len(above)), np.ones(len(below)))
    excess = np.nan_to_num((values - values.clip(lower, upper)) / sizes)
    xl, xu = problem.xl.copy(), problem.xu.copy()
    xl[freed], xu[freed] = -np.inf, np.inf
    return Problem.from_functions(
        _Elastic(problem.functions._with_bounds(xl, xu), freed, sizes, rows, signs),
        np.append(site.x, np.maximum(-signs * excess[rows], 0.0)),
        xl=np.append(xl, np.zeros(len(rows))),
        xu=np.append(xu, np.full(len(rows), np.inf)),
        cl=lower / sizes,
        cu=upper / sizes,
        x_scale=np.append(site.scales, np.ones(len(rows))),
    )


class _Elastic(Functions):
    """The `freed` variables are further rows, and each further variable is added to a row with a sign."""

    def __init__(self, inner: Functions, freed: Indices, sizes: Vector, rows: Indices, signs: Vector) -> None:
        self.inner, self.freed, self.sizes, self.rows, self.signs = inner, freed, sizes, rows, signs
        self.has_hessian = inner.has_hessian

    def evaluator(self) -> Evaluator:
        return _Evaluator(self)


class _Evaluator(Evaluator):
    def __init__(self, elastic: _Elastic) -> None:
        self._elastic, self._inner = elastic, elastic.inner.evaluator()
        self._inner.sharpen()
        self._m = len(elastic.sizes) - len(elastic.freed)
        #: The wider pattern for each of the problem's own, and for a Jacobian the order of its entries.
        self._jacobians: dict[Pattern, tuple[Pattern, Indices]] = {}
        self._hessians: dict[Pattern, Pattern] = {}

    def _own(self, x: Vector) -> Vector:
        return x[: len(x) - len(self._elastic.rows)]

    def resize(self, sizes: Vector | None) -> None:
        self._inner.resize(None if sizes is None else self._own(sizes))

    def values(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        elastic, own = self._elastic, self._own(x)
        c, gives = np.append(self._inner.values(own)[1], own[elastic.freed]) / elastic.sizes, x[len(own) :]
        return float(gives.sum()), c + np.bincount(elastic.rows, elastic.signs * gives, len(c))

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        elastic, n, m = self._elastic, len(self._own(x)), self._m
        inner = self._inner.derivatives(x[:n])[1].scaled_rows(1 / elastic.sizes[:m])
        if (own := inner.pattern) not in self._jacobians:
            rows = np.concatenate([own.rows, np.arange(m, len(elastic.sizes)), elastic.rows])
            columns = np.concatenate([own.columns, elastic.freed, np.arange(n, len(x))])
            pattern, places = Pattern.from_entries((len(elastic.sizes), len(x)), rows, columns)
            self._jacobians[own] = pattern, places.argsort()
        pattern, order = self._jacobians[own]
        values = np.concatenate([inner.values, 1 / elastic.sizes[m:], elastic.signs])
        return np.append(np.zeros(n), np.ones(len(x) - n)), Matrix(pattern, values[order])

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        inner = self._inner.hessian(self._own(x), 0.0, (y / self._elastic.sizes)[: self._m])
        if (own := inner.pattern) not in self._hessians:
            self._hessians[own] = Pattern((len(x), len(x)), own.rows, own.columns)
        return Symmetric(self._hessians[own], inner.values)

    def _close(self) -> None:
        self._inner._close()
