"""KKT systems against dense eigenvalues and solves, for every factorization."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.ldl import DenseLDL, Structure
from nlpkit.linalg.matrix import Gram, Matrix, Pattern, Symmetric
from nlpkit.linalg.sparse_choice import FallbackLDL
from nlpkit.linalg.sparse_ldl import PivotingLDL, PivotingLU, StaticLDL, SupernodalLDL, has_feral
from nlpkit.linalg.vectors import step_to_boundary

PIVOTING = [DenseLDL, FallbackLDL] + [PivotingLDL] * has_feral()
ALL = [*PIVOTING, PivotingLU, StaticLDL] + [SupernodalLDL] * has_feral()
seeds = st.integers(0, 10**6)


def matrix(array):
    rows, columns = array.nonzero()
    return Matrix(Pattern(array.shape, rows, columns), array[rows, columns])


def symmetric(array, low_rank=None):
    lower = matrix(np.tril(array))
    return Symmetric(lower.pattern, lower.values, low_rank)


def sparse(rng, shape):
    return rng.normal(size=shape) * (rng.random(shape) < 0.6)


def dense_kkt(leading, jacobian, delta):
    return np.block([[leading, jacobian.T], [jacobian, -delta * np.eye(len(jacobian))]])


@pytest.mark.parametrize("ldl", ALL)
@given(seed=seeds, n=st.integers(1, 9), m=st.integers(0, 4), extra=st.integers(0, 3))
def test_inertia_and_solution_match_dense_ones(ldl, seed, n, m, extra):
    rng = np.random.default_rng(seed)
    hessian, jacobian, rows = sparse(rng, (n, n)), sparse(rng, (m, n)), sparse(rng, (extra, n))
    hessian += hessian.T
    diagonal, weights = rng.uniform(0.1, 4, n), rng.uniform(0.1, 4, extra)
    delta = rng.choice([0.0, 0.3])
    whole = dense_kkt(hessian + np.diag(diagonal) + rows.T * weights @ rows, jacobian, delta)
    eigenvalues = np.linalg.eigvalsh(whole)
    assume(abs(eigenvalues).min() > 1e-3)

    gram = Gram(diagonal, matrix(rows), weights) if extra else Gram(diagonal)
    factors = KKTSystem(ldl).factor(symmetric(hessian), gram, matrix(jacobian), delta)
    b = rng.normal(size=n + m)
    assert factors.is_convex == ((eigenvalues < 0).sum() == m)
    assert np.concatenate(factors.solve(b[:n], b[n:])) == pytest.approx(np.linalg.solve(whole, b), abs=1e-5)


@pytest.mark.parametrize("ldl", ALL)
def test_a_new_matrix_on_the_same_pattern_gets_its_own_inertia(ldl):
    system, jacobian = KKTSystem(ldl), matrix(np.array([[1.0, 0.0, 0.0]]))
    pattern = symmetric(np.ones((3, 3))).pattern
    for coupling, is_convex in [(0.1, True), (0.5, True), (3.0, False), (0.9, True), (0.1, True)]:
        hessian = Symmetric(pattern, np.where(pattern.rows == pattern.columns, 1.0, coupling))
        assert system.factor(hessian, Gram(np.zeros(3)), jacobian, 0.0).is_convex == is_convex


@pytest.mark.parametrize("ldl", ALL)
def test_factors_outlive_the_next_factorization(ldl):
    system, jacobian = KKTSystem(ldl), matrix(np.array([[1.0, 1.0]]))
    first = system.factor(None, Gram(np.array([1.0, 3.0])), jacobian, 0.0)
    system.factor(None, Gram(np.array([7.0, 1.0])), jacobian, 0.5)
    assert first.solve(np.zeros(2), np.ones(1))[0] == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("ldl", ALL)
def test_dependent_rows_give_the_least_norm_solution(ldl):
    jacobian = np.array([[1.0, 2.0, 0.0], [2.0, 4.0, 0.0], [0.0, 1.0, 1.0]])
    b = jacobian @ [1.0, -1.0, 2.0]
    factors = KKTSystem(ldl).factor_any_rank(None, Gram(np.ones(3)), matrix(jacobian))
    assert factors.solve(np.zeros(3), b)[0] == pytest.approx(np.linalg.pinv(jacobian) @ b, abs=1e-6)


@pytest.mark.parametrize("ldl", PIVOTING)
def test_a_zero_diagonal_needs_pivoting_and_gets_it(ldl):
    hessian, b = np.array([[0.0, 1e-3], [1e-3, 0.0]]), np.array([1.0, 2.0])
    factors = KKTSystem(ldl).factor(symmetric(hessian), Gram(np.zeros(2)), matrix(np.zeros((0, 2))), 0.0)
    x = factors.solve(b, np.zeros(0))[0]
    assert not factors.is_convex
    assert x == pytest.approx([2e3, 1e3])


@pytest.mark.parametrize("ldl", PIVOTING)
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
def test_a_useless_matrix_is_never_called_convex(ldl, value):
    with np.errstate(all="ignore"):
        factors = KKTSystem(ldl).factor(None, Gram(np.array([1.0, value])), matrix(np.zeros((0, 2))), 0.0)
        factors.solve(np.ones(2), np.zeros(0))
    assert not factors.is_convex


@given(seeds)
def test_a_low_rank_term_is_solved_without_being_formed(seed):
    rng = np.random.default_rng(seed)
    vectors, signs, jacobian = (
        rng.normal(size=(6, 2)) * [1, 0.1],
        np.array([1.0, -1.0]),
        rng.normal(size=(2, 6)),
    )
    hessian = symmetric(np.eye(6), (vectors, signs))
    factors, b = (
        KKTSystem(StaticLDL).factor(hessian, Gram(np.ones(6)), matrix(jacobian), 0.0),
        rng.normal(size=8),
    )
    whole = dense_kkt(2 * np.eye(6) + vectors * signs @ vectors.T, jacobian, 0.0)
    assert np.concatenate(factors.solve(b[:6], b[6:])) == pytest.approx(np.linalg.solve(whole, b), abs=1e-7)


@given(seeds, st.sampled_from([4, 150]))
def test_products_agree_with_dense_ones_in_either_storage(seed, n):
    rng = np.random.default_rng(seed)
    array, v = rng.normal(size=(n, n)) * (rng.random((n, n)) < 3 / n), rng.normal(size=n)
    assert matrix(array).dot(v) == pytest.approx(array @ v)
    assert matrix(array).transposed_dot(v) == pytest.approx(array.T @ v)
    assert symmetric(array + array.T).dot(v) == pytest.approx((array + array.T) @ v)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 5)), max_size=30))
def test_a_pattern_sorts_entries_and_merges_repeats(entries):
    pattern, places = Pattern.from_entries((5, 6), [i for i, _ in entries], [j for _, j in entries])
    merged = list(zip(pattern.rows.tolist(), pattern.columns.tolist(), strict=True))
    assert merged == sorted(set(entries))
    assert [merged[place] for place in places] == entries


@given(seeds)
def test_the_step_to_the_boundary_is_the_longest_that_keeps_a_share(seed):
    rng = np.random.default_rng(seed)
    values, change = rng.uniform(0.1, 2, 5), rng.normal(size=5)
    length = step_to_boundary(values, change, 0.9)
    left = ((values + length * change) / values).min()
    assert left == pytest.approx(0.1) or (length == 1 and left > 0.1)


def test_factorizations_that_share_an_analysis_keep_their_own_factors():
    structure = Structure(3, 2, np.array([2, 2, 0, 1, 2]), np.array([0, 1, 0, 1, 2]))
    one, other, b = StaticLDL(structure), StaticLDL(structure), np.array([1.0, 2.0, 3.0])
    assert one.factor(np.array([1.0, 2, 3, 4, -1])) == 1
    assert other.factor(np.array([5.0, 6, -70, 8, -1])) == 2
    assert one.solve(b) == pytest.approx(np.linalg.solve([[3, 0, 1], [0, 4, 2], [1, 2, -1]], b))
    assert other.solve(b) == pytest.approx(np.linalg.solve([[-70, 0, 5], [0, 8, 6], [5, 6, -1]], b))
