"""What each subproblem solver costs: `pytest benchmarks/test_subproblems.py`."""

import numpy as np
import pytest

from nlpkit.linalg.cubic_eigenvalue import solve_by_eigenvalue
from nlpkit.linalg.matrix import Gram, Matrix, Pattern, Symmetric
from nlpkit.linalg.quadratics import LeastSquaresQuadratic, NullSpaceQuadratic, Projector
from nlpkit.linalg.secular import solve_secular
from nlpkit.linalg.subproblems import Ball, CubicTerm, dogleg, projected_cg
from nlpkit.linear_solver import AutoLinearSolver

SOLVERS = {
    "dogleg": lambda quadratic: dogleg(quadratic, Ball(1.0)),
    "projected_cg": lambda quadratic: projected_cg(quadratic, Ball(1.0), 1e-4, 200)[0],
    "more_sorensen": lambda quadratic: solve_secular(quadratic, Ball(1.0), 1e-4, 0.1, 30)[0],
    "secular": lambda quadratic: solve_secular(quadratic, CubicTerm(1.0), 1e-4, 0.01, 40)[0],
    "eigenvalue": lambda quadratic: solve_by_eigenvalue(quadratic, CubicTerm(1.0)),
}
# The eigenvalue method is for dense matrices only.
CASES = [(name, n) for name in SOLVERS for n in (10, 60, 10_000) if name != "eigenvalue" or n <= 60]


def banded(kind, n):
    """A tridiagonal Hessian, and `n / 2` rows of three entries."""
    rng, m, system = np.random.default_rng(0), n // 2, AutoLinearSolver().system
    rows = np.arange(m).repeat(3)
    pattern, _ = Pattern.from_entries((m, n), rows, (2 * rows + np.tile([0, 1, 2], m)) % n)
    jacobian = Matrix(pattern, rng.uniform(0.5, 1.5, pattern.size))
    projector = Projector(system(), Gram(rng.uniform(1, 10, n)), jacobian)
    if kind == "normal":
        return LeastSquaresQuadratic(rng.normal(size=m) * 2 / m**0.5, projector)
    places = np.arange(n)
    pattern, _ = Pattern.from_entries((n, n), np.r_[places, places[1:]], np.r_[places, places[:-1]])
    values = np.where(pattern.rows == pattern.columns, 2.1 if kind == "convex" else -1.0, -1.0)
    gradient = rng.normal(size=n) * 3 / n**0.5
    return NullSpaceQuadratic(gradient, Symmetric(pattern, values), Gram(np.zeros(n)), projector, system())


@pytest.mark.parametrize("kind", ["normal", "convex", "indefinite"])
@pytest.mark.parametrize(("name", "n"), CASES)
def test_solver(benchmark, name, n, kind):
    quadratic = banded(kind, n)
    benchmark.group = f"{kind}, {n} variables"
    value = benchmark.extra_info["value"] = quadratic.value(benchmark(SOLVERS[name], quadratic))
    assert value < 0
