"""The solvers that need only products, against dense solves."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from nlpkit.linalg import CubicTerm, Gram, Matrix, Operator, Pattern, Projector, Symmetric
from nlpkit.linalg.circulant import circulant_inverse
from nlpkit.linalg.cubic_lanczos import solve_by_lanczos
from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.krylov import KrylovFactors
from nlpkit.linalg.preconditioning import StandIn
from nlpkit.linalg.quadratics import NullSpaceQuadratic
from nlpkit.linalg.sparse_choice import any_factorization

N = 25
quick = settings(max_examples=40, deadline=None, derandomize=True)
seeds, row_counts = st.integers(0, 10**6), st.sampled_from([0, 1, 3, 12])


def case(seed, m, least=0.1):
    """A Hessian with this least eigenvalue, a barrier's diagonal, and a Jacobian."""
    random = np.random.default_rng(seed)
    q = np.linalg.qr(random.normal(size=(N, N)))[0]
    barrier = 10.0 ** random.uniform(-8, 6, N) * (random.random(N) < 0.5)
    return random, (q * np.linspace(least, 10, N)) @ q.T, barrier, random.normal(size=(m, N))


def as_matrix(array):
    return Matrix(Pattern.full(array.shape), array.ravel())


def krylov(hessian, diagonal, rows, delta, tolerance=1e-11, earlier=None):
    gram, system = Gram(diagonal), KKTSystem(any_factorization)
    solver = lambda: StandIn(hessian, N).solver(system, gram, as_matrix(rows), delta)  # noqa: E731
    return KrylovFactors(hessian, gram, delta, solver, tolerance, 500, earlier)


@quick
@given(seeds, row_counts, st.sampled_from([0, 1e-8, 1.0]), st.sampled_from([None, "matrix", "inverse"]))
def test_conjugate_gradients_solve_the_kkt_system(seed, m, delta, kind):
    random, h, barrier, rows = case(seed, m)
    near = h + np.eye(N)
    given = {
        "matrix": Symmetric(Pattern.lower_triangle(N), 7 * near[np.tril_indices(N)]),
        "inverse": lambda v: 7 * np.linalg.solve(near, v),
    }
    whole = np.block([[h + np.diag(barrier), rows.T], [rows, -delta * np.eye(m)]])
    b, hessian = random.normal(size=N + m), Operator(N, h.dot, given.get(kind))
    found = np.concatenate(krylov(hessian, barrier, rows, delta).solve(b[:N], b[N:]))
    exact = np.linalg.solve(whole, b)
    np.testing.assert_allclose(found, exact, atol=1e-6 * abs(exact).max())


@quick
@given(seeds, row_counts)
def test_a_rough_solve_still_meets_the_rows(seed, m):
    random, h, barrier, rows = case(seed, m)
    top, bottom = random.normal(size=N), random.normal(size=m)
    x, _ = krylov(Operator(N, h.dot), barrier, rows, 0.0, tolerance=0.5).solve(top, bottom)
    np.testing.assert_allclose(rows @ x, bottom, atol=1e-7)


@quick
@given(seeds, row_counts, st.floats(-6, 1))
def test_convexity_is_that_on_the_null_space(seed, m, least):
    random, h, _, rows = case(seed, m, least)
    basis = scipy.linalg.null_space(rows) if m else np.eye(N)
    curvature = np.linalg.eigvalsh(basis.T @ h @ basis)[0]
    factors = krylov(Operator(N, h.dot), np.zeros(N), rows, 0.0)
    factors.solve(random.normal(size=N), np.zeros(m))
    assert abs(curvature) < 1e-6 or factors.is_convex == (curvature > 0)


def test_a_shift_that_is_known_to_be_too_small_costs_no_product():
    rows, products = np.zeros((0, N)), []
    hessian = Operator(N, lambda v: products.append(v) or -v)
    first = krylov(hessian, np.zeros(N), rows, 0.0)
    first.solve(np.ones(N), np.zeros(0))
    products.clear()
    assert not krylov(hessian, np.full(N, 0.9), rows, 0.0, earlier=first).is_convex
    assert not products
    assert krylov(hessian, np.full(N, 1.1), rows, 0.0, earlier=first).is_convex


@quick
@given(seeds, row_counts, st.floats(-5, 1), st.floats(-2, 2))
def test_lanczos_finds_the_global_minimizer_of_a_cubic_model(seed, m, least, exponent):
    random, h, barrier, rows = case(seed, m, least)
    g, metric, sigma = random.normal(size=N), random.uniform(1, 9, N), 10**exponent
    projector = Projector(KKTSystem(any_factorization), Gram(metric), as_matrix(rows))
    quadratic = NullSpaceQuadratic(
        g, Operator(N, h.dot), Gram(barrier), projector, KKTSystem(any_factorization)
    )
    d = solve_by_lanczos(quadratic, CubicTerm(sigma), 1e-8, N)
    # These are the conditions of Cartis, Gould and Toint's Theorem 3.1.
    basis = scipy.linalg.null_space(rows) if m else np.eye(N)
    shift = sigma * np.sqrt(d @ (metric * d))
    shifted = h + np.diag(barrier + shift * metric)
    np.testing.assert_allclose(rows @ d, 0, atol=1e-7 * abs(d).max())
    np.testing.assert_allclose(basis.T @ (shifted @ d + g), 0, atol=1e-4 * (1 + shift * abs(d).max()))
    assert np.linalg.eigvalsh(basis.T @ shifted @ basis)[0] > -1e-6


@pytest.mark.parametrize("n", [101, 256])
def test_a_circulant_is_recovered_from_one_product(n):
    column = np.zeros(n)
    column[[0, 1, -1, 5, -5]] = 3.01, -1, -1, -0.5, -0.5
    array, v = scipy.linalg.circulant(column), np.cos(np.arange(n) ** 2.0)
    np.testing.assert_allclose(circulant_inverse(Operator(n, array.dot))(array @ v), v, atol=1e-10)


def test_no_circulant_is_seen_where_there_is_none():
    root = np.random.default_rng(0).normal(size=(400, 400))
    for array in (root @ root.T, np.eye(400), np.diag(np.geomspace(1, 1e6, 400)), 0 * root):
        assert circulant_inverse(Operator(400, array.dot)) is None
