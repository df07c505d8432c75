import casadi as ca
import numpy as np
import pytest
import scipy.sparse

from nlpkit.problems.problem import Problem
from nlpkit.problems.sources import load_problem
from nlpkit.problems.symbolic import SymbolicFunctions
from nlpkit.study.judge import SOLVED, judge
from nlpkit.study.peers import PEER_NAMES, make_peer

pytestmark = pytest.mark.filterwarnings("ignore:Equality and inequality", "ignore:delta_grad")


def solve(peer, problem, **limits):
    return make_peer(peer, **{"time_limit": 60.0, **limits})[0].prepare(problem)(False)


def symbolic_hs71():
    x = ca.SX.sym("x", 4)
    f, c = x[0] * x[3] * ca.sum1(x[:3]) + x[2], ca.vertcat(x[0] * x[1] * x[2] * x[3], ca.sumsqr(x))
    functions = SymbolicFunctions(x, f, c)
    return Problem.from_functions(functions, [1, 5, 5, 1], xl=1, xu=5, cl=[25, 40], cu=[np.inf, 40])


def maximized(symbolic):
    """The most of x + y on a disc, beside a range that is not active."""
    sides = {"cl": [-np.inf, -5], "cu": [2, 5], "maximize": True}
    if symbolic:
        x = ca.SX.sym("x", 2)
        functions = SymbolicFunctions(x, x[0] + x[1], ca.vertcat(ca.sumsqr(x), x[0]))
        return Problem.from_functions(functions, [0.5, 0.2], **sides)
    return Problem(
        sum,
        [0.5, 0.2],
        gradient=np.ones_like,
        constraints=lambda x: [x @ x, x[0]],
        jacobian=lambda x: [2 * x, [1, 0]],
        **sides,
    )


@pytest.mark.parametrize("peer", PEER_NAMES)
def test_a_peer_is_asked_for_enough_accuracy_to_pass(peer):
    problem = load_problem("hs35")
    answer = solve(peer, problem)
    assert judge(problem, answer.x, answer.y)[0] <= SOLVED


@pytest.mark.parametrize("peer", PEER_NAMES)
def test_callbacks_and_expressions_give_the_same_solve(peer):
    problem = load_problem("hs71")
    # At the default tolerance, rounding decides how long SLSQP's last line search takes.
    called, native = (solve(peer, form, tolerance=1e-6) for form in (problem, symbolic_hs71()))
    assert judge(problem, called.x, called.y) == pytest.approx((0, 17.0140173), abs=1e-3)
    assert called.claimed
    assert called.iterations == native.iterations > 0
    assert called.x == pytest.approx(native.x, abs=1e-8)


@pytest.mark.parametrize("peer", PEER_NAMES)
@pytest.mark.parametrize("symbolic", [False, True])
def test_multipliers_of_a_maximum_have_our_sign(peer, symbolic):
    answer = solve(peer, maximized(symbolic))
    assert answer.x == pytest.approx([1, 1], abs=1e-3)
    assert answer.y == pytest.approx([-0.5, 0], abs=1e-3)


@pytest.mark.parametrize("peer", PEER_NAMES)
def test_no_constraints_and_an_iteration_limit(peer):
    problem = load_problem("rosenbrock")
    answer = solve(peer, problem)
    assert answer.claimed
    assert answer.x == pytest.approx([1, 1], abs=1e-4)
    stopped = solve(peer, problem, max_iterations=3)
    assert not stopped.claimed
    assert stopped.iterations <= 4


@pytest.mark.parametrize("peer", ["trust-constr", "slsqp"])
def test_scipy_keeps_the_time_limit(peer):
    answer = solve(peer, load_problem("rosenbrock"), time_limit=1e-9)
    assert (answer.status, answer.claimed) == ("time_limit", False)


@pytest.mark.parametrize("peer", ["ipopt", "uno", "trust-constr"])
def test_sparse_callbacks_whose_pattern_is_smaller_at_the_start(peer):
    n = 200
    problem = Problem(
        lambda x: ((x - 1) ** 2).sum(),
        np.zeros(n),
        gradient=lambda x: 2 * (x - 1),
        constraints=lambda x: x[:60] ** 2,
        jacobian=lambda x: scipy.sparse.csr_array(np.diag(2 * x)[:60]),
        hessian=lambda x, w, y: scipy.sparse.diags_array(2 * w + np.append(2 * y, np.zeros(n - 60))),
        cu=np.full(60, 0.25),
    )
    answer = solve(peer, problem)
    assert answer.x == pytest.approx(np.where(np.arange(n) < 60, 0.5, 1), abs=1e-3)


@pytest.mark.parametrize("peer", PEER_NAMES)
def test_an_exception_in_a_function_is_not_hidden(peer):
    def objective(x):
        if x[0] != 3:
            raise KeyError("mine")
        return 9.0

    with pytest.raises(KeyError, match="mine"):
        solve(peer, Problem(objective, [3.0], gradient=lambda x: 2 * x))
