"""Each subproblem solver against a dense solution in an orthonormal basis."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from quadratic_cases import KINDS, Case, cases, full

from nlpkit.linalg.cubic_eigenvalue import solve_by_eigenvalue
from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.ldl import DenseLDL
from nlpkit.linalg.matrix import Gram
from nlpkit.linalg.quadratics import LeastSquaresQuadratic, Projector
from nlpkit.linalg.secular import null_vector, solve_secular
from nlpkit.linalg.sparse_ldl import StaticLDL
from nlpkit.linalg.subproblems import Ball, CubicTerm, cauchy_point, dogleg, positive_root, projected_cg
from nlpkit.steps.solvers import ProjectedCG

scales = st.floats(-3, 3).map(lambda exponent: 10**exponent)
each_kind = pytest.mark.parametrize("kind", KINDS)


@given(cases(*KINDS), scales)
def test_the_cauchy_point_is_the_best_along_the_gradient(case, scale):
    s = case.reduced(cauchy_point(case.quadratic, Ball(scale)))
    if not case.g.any():
        return
    assert case.value(s) == pytest.approx(case.cauchy_value(scale), rel=1e-7)
    s = case.reduced(cauchy_point(case.quadratic, CubicTerm(scale)))
    assert s / np.linalg.norm(s) == pytest.approx(-case.g / np.linalg.norm(case.g), abs=1e-7)
    assert case.value(s, scale) <= min(case.value(0.999 * s, scale), case.value(1.001 * s, scale))


@given(cases("convex", "least squares"), scales)
def test_dogleg_is_on_powells_path(case, radius):
    s, newton = case.reduced(dogleg(case.quadratic, Ball(radius))), -case.g / case.values
    corner = -case.g * (case.g @ case.g) / (case.values @ case.g**2)
    if np.linalg.norm(newton) <= radius:
        expected = newton
    elif np.linalg.norm(corner) >= radius:
        expected = corner * radius / np.linalg.norm(corner)
    else:
        leg = newton - corner
        expected = corner + leg * scipy.optimize.brentq(
            lambda t: np.linalg.norm(corner + t * leg) - radius, 0, 1
        )
    assert np.linalg.norm(s - expected) <= 1e-6 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "solve", [dogleg, lambda *args: projected_cg(*args, 1e-10, 50)[0]], ids=["dogleg", "cg"]
)
@given(case=cases(*KINDS), radius=scales)
def test_cheap_solvers_stay_inside_and_match_the_cauchy_point(solve, case, radius):
    s = case.reduced(solve(case.quadratic, Ball(radius)))
    assert np.linalg.norm(s) <= radius * (1 + 1e-8)
    assert case.value(s) <= case.cauchy_value(radius) * (1 - 1e-7) + 1e-9


@given(cases("convex", "least squares"), scales)
def test_conjugate_gradients_on_a_convex_model(case, radius):
    """They find an interior minimizer, and otherwise half of the best decrease (Yuan, 2000)."""
    s, newton = case.reduced(projected_cg(case.quadratic, Ball(radius), 1e-10, 50)[0]), -case.g / case.values
    if np.linalg.norm(newton) < radius:
        assert np.linalg.norm(s - newton) <= 1e-6 * np.linalg.norm(newton)
    else:
        assert np.linalg.norm(s) == pytest.approx(radius)
        assert case.value(s) <= 0.5 * case.least(radius)


@pytest.mark.parametrize("factorize", [True, False])
def test_conjugate_gradients_that_run_out_give_way_to_a_factorization(factorize):
    case = Case("convex", 0, 7, 2)
    s = case.reduced(ProjectedCG(max_iterations=2, factorize=factorize).solve(case.quadratic, Ball(1e3)))
    assert np.allclose(s, -case.g / case.values) == factorize


@each_kind
@given(data=st.data(), radius=scales, tolerance=st.sampled_from([0.1, 1e-4]), guess=scales)
def test_more_sorensen_meets_huangs_lemma(kind, data, radius, tolerance, guess):
    case = data.draw(cases(kind))
    d, shift = solve_secular(case.quadratic, Ball(radius), guess, tolerance, 30)
    s = case.reduced(d)
    assert np.linalg.norm(s) <= (1 + tolerance) * radius * (1 + 1e-9)
    assert case.value(s) <= (1 - tolerance) ** 2 * case.least(radius) + 1e-9 * radius**2
    assert shift >= max(-case.values[0], 0) - 1e-8
    if kind in ("convex", "least squares"):
        assert np.linalg.norm((case.values + shift) * s + case.g) <= 1e-7 * np.linalg.norm(case.g)
        assert shift == 0 or np.linalg.norm(s) >= (1 - tolerance) * radius


@each_kind
@given(data=st.data(), weight=scales, tolerance=st.sampled_from([0.01, 1e-4]), guess=scales)
def test_the_secular_solver_finds_the_global_cubic_minimum(kind, data, weight, tolerance, guess):
    case = data.draw(cases(kind))
    d, shift = solve_secular(case.quadratic, CubicTerm(weight), guess, tolerance, 40)
    assert case.value(case.reduced(d), weight) <= (1 - tolerance) ** 2 * case.least(weight=weight) + 1e-12
    assert shift >= max(-case.values[0], 0) - 1e-8


@each_kind
@given(data=st.data(), weight=scales)
def test_the_eigenvalue_solver_is_exact_or_declines(kind, data, weight):
    case = data.draw(cases(kind))
    d = solve_by_eigenvalue(case.quadratic, CubicTerm(weight))
    if d is None:
        assert kind not in ("convex", "saddle")
        return
    s = case.reduced(d)
    shift = weight * np.linalg.norm(s)
    residual = (case.values + shift) * s + case.g
    assert np.linalg.norm(residual) <= 1e-5 * (np.linalg.norm(case.g) + shift * np.linalg.norm(s)) + 1e-12
    assert shift >= -case.values[0] * (1 - 1e-5) - 1e-12
    assert case.value(s, weight) == pytest.approx(case.least(weight=weight), rel=1e-6)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "nearly hard"])
def test_the_eigenvalue_solver_seldom_declines(kind):
    """Only near the hard case, where its eigenvalue is almost a double one, does it often give way."""
    steps = [solve_by_eigenvalue(Case(kind, seed, 5, 2).quadratic, CubicTerm(0.3)) for seed in range(20)]
    assert sum(step is not None for step in steps) >= 18


def test_the_eigenvalue_solver_declines_what_squaring_has_lost():
    projector = Projector(KKTSystem(DenseLDL), Gram(np.ones(2)), full(np.array([[1, 1], [1, 1 + 1e-6]])))
    assert solve_by_eigenvalue(LeastSquaresQuadratic(np.array([1.0, 0]), projector), CubicTerm(1e-30)) is None


@pytest.mark.parametrize("seed", range(10))
def test_no_long_step_along_a_flat_direction(seed):
    case = Case("flat", seed, 4, 0)
    case.quadratic.shifted = lambda shift, factor=case.quadratic.shifted: factor(shift) if shift else None
    s = case.reduced(solve_secular(case.quadratic, Ball(1e3), 1e-4, 0.1, 30)[0])
    assert np.linalg.norm(s) <= 1.01 * np.linalg.norm(case.g[1:] / case.values[1:])


@given(cases("indefinite", "hard", "nearly hard"), scales, st.integers(1, 3))
def test_too_few_factorizations_still_give_the_cauchy_decrease(case, radius, count):
    s = case.reduced(solve_secular(case.quadratic, Ball(radius), 1e-4, 1e-8, count)[0])
    assert np.linalg.norm(s) <= radius * (1 + 1e-7)
    assert case.value(s) <= case.cauchy_value(radius) * (1 - 1e-7) + 1e-12


def huangs_algorithm_3_4(inverse):
    """The vector that it ends with, line by line."""
    n = len(inverse)
    y = inverse.sum(axis=1) / n
    gamma, signs = abs(y).sum(), np.sign(y)
    g = inverse.T @ signs
    for _ in range(2, 6):
        j = abs(g).argmax()
        y, previous = inverse[:, j], gamma
        gamma = abs(y).sum()
        if np.array_equal(np.sign(y), signs) or gamma <= previous:
            break
        signs = np.sign(y)
        g = inverse.T @ signs
        if abs(g).max() == g[j]:
            break
    u = inverse @ [(-1) ** i * (1 + i / (n - 1)) for i in range(n)]
    return u if 2 * abs(u).sum() / (3 * n) > gamma else y


@given(st.integers(0, 2**32), st.integers(2, 12), st.sampled_from([1.0, 1e-8]))
def test_the_null_vector_is_hager_and_highams(seed, n, least):
    rng = np.random.default_rng(seed)
    vectors = np.linalg.qr(rng.normal(size=(n, n)))[0]
    inverse = vectors / [least, *rng.uniform(1, 10, n - 1)] @ vectors.T
    y = null_vector(inverse.dot, n)
    assert y == pytest.approx(huangs_algorithm_3_4(inverse))
    if least < 1:
        assert abs(y @ vectors[:, 0]) == pytest.approx(np.linalg.norm(y))


@pytest.mark.parametrize("n", [4, 5, 9])
def test_the_alternating_probe_finds_what_the_search_of_columns_misses(n):
    """The large direction is orthogonal to the first probe and to the column that the search then picks."""
    hidden = np.zeros(n)
    hidden[-2:] = 1, -1
    inverse = np.diag([2.0, *np.ones(n - 1)]) + 2.0**20 * np.outer(hidden, hidden)
    y = null_vector(inverse.dot, n)
    assert y == pytest.approx(huangs_algorithm_3_4(inverse))
    assert abs(y @ hidden) == pytest.approx(np.linalg.norm(y) * 2**0.5)


def test_projections_stay_on_the_null_space_beside_tiny_gaps():
    rng = np.random.default_rng(0)
    gaps = np.array([1e-6, 1e-6, 1e-2, 1e-2])
    jacobian = np.hstack((rng.normal(size=(4, 3)), -np.eye(4)))
    metric = Gram(np.concatenate((np.ones(3), gaps**-2)))
    gradient = rng.normal(size=4) * [1, 1, 0, 0] @ jacobian + 1e-9 * rng.normal(size=7)
    p, _ = Projector(KKTSystem(StaticLDL), metric, full(jacobian)).split(gradient)
    assert np.linalg.norm(jacobian @ p) <= 1e-9 * np.linalg.norm(p)


@pytest.mark.parametrize("restraint", [Ball, CubicTerm])
def test_a_restraint_stops_a_straight_line_where_it_is_asked_to(restraint):
    assert restraint.stopping_at(0.3, -7.0).along(-7.0, 0.0) == pytest.approx(0.3)


def test_the_positive_root_loses_nothing_to_cancellation():
    assert positive_root(1.0, 1e12, -1.0) == pytest.approx(1e-12, rel=1e-14, abs=0)
    assert positive_root(1.0, -1e12, -1.0) == pytest.approx(1e12, rel=1e-14)
