import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import nlpkit
from nlpkit.core import Run
from nlpkit.hessian import Partitioned
from nlpkit.linalg.matrix import Gram, Matrix, Pattern, Symmetric
from nlpkit.linear_solver import AutoLinearSolver
from nlpkit.problems.problem import Problem
from nlpkit.problems.sample import Sample

SEEDS = st.integers(0, 1000)


def quadratics(matrices, **more):
    """The objective and then the constraints are `x'Ax / 2 + sum(x)`."""
    objective, rows = matrices[0], np.array(matrices[1:])
    given = {"gradient": lambda x: objective @ x + 1, "jacobian": lambda x: rows @ x + 1} | more
    return Problem(
        lambda x: x @ objective @ x / 2 + x.sum(),
        np.zeros(len(objective)),
        constraints=lambda x: rows @ x @ x / 2 + x.sum(),
        cu=np.ones(len(rows)),
        **given,
    )


def narrow(random, n, width):
    """An indefinite matrix of order n in a few of the variables."""
    chosen, half, matrix = random.permutation(n)[:width], random.normal(size=(width, width)), np.zeros((n, n))
    matrix[np.ix_(chosen, chosen)] = half + half.T
    return matrix


def learned(strategy, problem, points, weights):
    """The matrix after these points. All but the last are seen with other weights."""
    run, working = Run(problem, 1e-8), strategy.working_copy()
    working.start(run)
    for x in points:
        working.evaluate(sample := Sample(run.evaluator, x), 7.0, -100 * weights[1:])
    return working.evaluate(sample, weights[0], weights[1:])


@given(seed=SEEDS)
def test_narrow_quadratics_are_learned_in_a_few_steps_whatever_their_number(seed):
    random = np.random.default_rng(seed)
    matrices, weights = [narrow(random, 40, 3) for _ in range(20)], random.normal(size=20)
    found = learned(Partitioned(), quadratics(matrices), random.normal(size=(12, 40)), weights)
    assert found.to_dense() == pytest.approx(np.tensordot(weights, matrices, 1), abs=1e-4)
    assert found.pattern.size <= 40 + 20 * 3


@given(seed=SEEDS)
def test_the_secant_condition_holds_after_each_step(seed):
    random = np.random.default_rng(seed)
    matrices, weights = [narrow(random, 8, 6) for _ in range(3)], random.normal(size=3)
    points = 100 * random.normal(size=(3, 8))
    found = learned(Partitioned(caution=0, min_cosine=0.5), quadratics(matrices), points, weights)
    step = points[-1] - points[-2]
    assert found.dot(step) == pytest.approx(np.tensordot(weights, matrices, 1) @ step)


def test_a_product_is_learned_from_steps_in_one_factor_at_a_time():
    """The rank-one update would divide by zero here."""
    product = np.array([[0.0, 3], [3, 0]])
    points = np.array([[1.0, 1], [2, 1], [2, 2]])
    found = learned(Partitioned(caution=0), quadratics([0 * product, product]), points, np.ones(2))
    assert found.to_dense() == pytest.approx(product)


def test_a_wide_sum_of_squares_is_learned_in_one_step_and_linear_variables_get_nothing():
    diagonal = np.diag(np.append(np.logspace(-3, 3, 50), np.zeros(10)))
    points = 1 + np.random.default_rng(0).random((2, 60)) + [[0], [2]]
    found = learned(Partitioned(), quadratics([diagonal, 0 * diagonal]), points, np.array([2.0, 1]))
    assert found.to_dense() == pytest.approx(2 * diagonal, rel=1e-6)


@given(seed=SEEDS)
def test_what_wide_functions_share_is_positive_semidefinite(seed):
    random = np.random.default_rng(seed)
    problem = quadratics([narrow(random, 8, 6) for _ in range(3)])
    found = learned(Partitioned(max_width=2), problem, random.normal(size=(7, 8)), random.normal(size=3))
    values = np.linalg.eigvalsh(found.to_dense())
    assert values[0] >= -1e-9 * values[-1]


def test_a_wide_function_gets_its_own_matrix_after_as_many_steps_as_it_has_variables():
    random = np.random.default_rng(0)
    matrices, points = [narrow(random, 8, 8), np.zeros((8, 8))], random.normal(size=(16, 8))
    early, late = (
        learned(Partitioned(trusted_width=2), quadratics(matrices), points[:k], np.ones(2)) for k in (6, 16)
    )
    assert early.low_rank is not None
    assert late.low_rank is None
    assert late.to_dense() == pytest.approx(matrices[0], abs=1e-6)


def test_the_widest_functions_give_up_their_matrices_to_save_memory(monkeypatch):
    monkeypatch.setattr("nlpkit.hessian.partitioned._MOST_ENTRIES", 20)
    matrices = [np.diag([1.0, 2, 3, 4, 5]), np.diag([1.0, -2, 0, 0, 0])]
    found = learned(
        Partitioned(), quadratics(matrices), np.random.default_rng(0).normal(size=(6, 5)), np.ones(2)
    )
    assert found.pattern.size == 5 + 1
    assert found.to_dense() == pytest.approx(sum(matrices), abs=1e-6)


def test_a_jacobian_may_gain_entries_and_a_function_may_turn_out_wide():
    """At first only two variables move, so that the other entries are zero and are not stored."""
    random = np.random.default_rng(0)
    small, large = np.diag([1.0, -2, 3, 0, 0, 0]), np.diag([1.0, 2, 3, 4, 5, 6])
    problem = Problem(
        np.sum,
        np.zeros(6),
        gradient=np.ones_like,
        constraints=lambda x: [x @ large @ x / 2, x @ small @ x / 2],
        jacobian=lambda x: scipy.sparse.csr_array(np.array([large @ x, small @ x])),
        cu=[1, 1],
    )
    points = np.vstack([random.normal(size=(3, 6)) * (np.arange(6) < 2), random.normal(size=(5, 6))])
    found = learned(Partitioned(max_width=3), problem, points, np.array([1.0, 2, 3]))
    assert found.to_dense() == pytest.approx(2 * large + 3 * small, abs=1e-6)


def test_the_noise_of_finite_differences_is_not_taken_for_curvature():
    random = np.random.default_rng(0)
    matrices = [np.zeros((10, 10)), narrow(random, 10, 2)]
    problem = quadratics(matrices, gradient=None, jacobian=None)
    found = learned(Partitioned(), problem, random.normal(size=(6, 10)), np.ones(2))
    assert found.to_dense() == pytest.approx(matrices[1], abs=1e-3)
    assert found.pattern.size == 10 + 1


@given(seed=SEEDS)
def test_the_inertia_counts_the_low_rank_term(seed):
    random = np.random.default_rng(seed)
    low_rank = random.normal(size=(4, 3)), np.array([1.0, 1, -1])
    hessian = Symmetric(Pattern((4, 4), range(4), range(4)), 1 + 2 * random.normal(size=4), low_rank)
    rows = random.normal(size=(2, 4))
    system = AutoLinearSolver().system()
    factors = system.factor(hessian, Gram(np.zeros(4)), Matrix(Pattern.full((2, 4)), rows.ravel()), 0.0)
    basis = scipy.linalg.null_space(rows)
    assert factors.is_convex == (np.linalg.eigvalsh(basis.T @ hessian.to_dense() @ basis)[0] > 0)


def hanging_chain(links, span=1.2):
    """A chain of fixed links that hangs from (0, 0) and (span, 0), given with no Hessian."""
    ends, difference = np.zeros((links, 2)), np.eye(links, links - 1) - np.eye(links, links - 1, k=-1)
    ends[-1, 0], along = span, np.linspace(0, 1, links + 1)[1:-1]

    def edges(x):
        return difference @ x.reshape(-1, 2) + ends

    return Problem(
        lambda x: x[1::2].sum(),
        np.c_[span * along, -2 * along * (1 - along)].ravel(),
        gradient=lambda x: np.arange(len(x)) % 2,
        constraints=lambda x: (links * edges(x)) ** 2 @ [1, 1],
        jacobian=lambda x: (2 * links**2 * difference[:, :, None] * edges(x)[:, None]).reshape(links, -1),
        cl=np.full(links, 4),
        cu=np.full(links, 4),
    )


@pytest.mark.parametrize("config", ["default", "sqp"])
def test_the_presets_need_far_fewer_iterations_than_with_bfgs(config):
    problem = hanging_chain(40)
    ours, bfgs = nlpkit.solve(problem, config), nlpkit.solve(problem, config, overrides={"hessian": "bfgs"})
    assert ours.success
    assert ours.fun == pytest.approx(bfgs.fun, rel=1e-6)
    assert ours.nit < bfgs.nit / 2


def test_a_warm_start_takes_over_the_matrices_and_leaves_them_unchanged():
    first, moved = nlpkit.solve(hanging_chain(40)), hanging_chain(40, span=1.21)
    warm, again = (nlpkit.solve(moved, warm_start=first) for _ in range(2))
    bare = nlpkit.solve(moved, warm_start=nlpkit.Result.from_arrays(first.x, y=first.y, z=first.z))
    assert warm.success
    assert warm.nit < bare.nit
    assert np.array_equal(warm.x, again.x)
