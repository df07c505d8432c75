"""People who give no derivatives pay for every call."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import nlpkit
from nlpkit import Problem

DISC = {"type": "ineq", "fun": lambda x: 1.5 - x @ x}


def decay_misfit(p):
    t = np.linspace(0, 3, 30)
    return np.sum((p[0] * np.exp(-p[1] * t) - 2 * np.exp(-0.7 * t) - 0.01 * np.cos(9 * t)) ** 2) * 1e4


@pytest.mark.parametrize("limit", [1, 2, 4, 9, 40])
@pytest.mark.parametrize("constraints", [(), DISC], ids=["free", "constrained"])
def test_the_limit_on_calls_is_never_passed(limit, constraints):
    values = []
    result = nlpkit.minimize(
        lambda x: values.append(rosen(x)) or values[-1], np.zeros(3), constraints=constraints, maxfev=limit
    )
    assert len(values) == result.nfev <= limit
    assert result.details.status == "iteration_limit" and "evaluations" in result.message
    assert result.fun == rosen(result.x) <= values[0]


def test_the_time_limit_holds_within_a_gradient(monkeypatch):
    calls = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(calls)))
    result = nlpkit.solve(Problem(lambda x: calls.append(1) or rosen(x), np.full(200, 2.0)), time_limit=20)
    assert result.status == "time_limit" and len(calls) <= 22


def test_a_cache_of_one_point_runs_a_simulation_once_for_each():
    runs = []

    def simulated(x):
        if not runs or runs[-1] != x.tobytes():
            runs.append(x.tobytes())
        return x

    rows = [
        {"type": "ineq", "fun": lambda x: 1.5 - simulated(x) @ x},
        {"type": "eq", "fun": lambda x: simulated(x)[0] - 0.7},
    ]
    assert nlpkit.minimize(lambda x: rosen(simulated(x)), [0.5, 0.5, 0.5], constraints=rows).success
    assert len(runs) <= len(set(runs)) + 2  # A search may return to an earlier trial point.


def disc(x):
    return 1.5 - x @ x


@pytest.mark.parametrize("kind", ["processes", "map"])
def test_workers_change_no_iterate(kind):
    model = {"fun": rosen, "x0": [0.5, 0.5, 0.5], "constraints": {"type": "ineq", "fun": disc}}
    mapped = []
    with ThreadPoolExecutor(2) as pool:
        workers = (
            2 if kind == "processes" else lambda task, points: mapped.extend(points) or pool.map(task, points)
        )
        alone, spread = nlpkit.minimize(**model), nlpkit.minimize(**model, options={"workers": workers})
    assert (spread.x.tolist(), spread.nfev) == (alone.x.tolist(), alone.nfev)
    assert kind == "processes" or len(mapped) > alone.nfev / 2


def test_bad_workers_are_refused_with_the_cause():
    with pytest.raises(nlpkit.ProblemError, match="workers must be"):
        Problem(rosen, [1, 2], workers=0)
    with pytest.raises(nlpkit.ProblemError, match="pickled"):
        nlpkit.solve(Problem(lambda x: x @ x, [1, 2], workers=2))


@pytest.mark.parametrize("warm", [False, True])
def test_a_start_at_the_answer_is_a_cheap_success(warm):
    first = nlpkit.minimize(decay_misfit, [1, 1])
    again = nlpkit.minimize(decay_misfit, first.x, options={"warm_start": first} if warm else {})
    assert first.success and again.success
    assert again.nfev < first.nfev


@pytest.mark.parametrize("hessian", ["auto", "bfgs", "limited_memory"])
def test_a_solve_in_rounds_ends_about_as_one_solve_does(hessian):
    problem, config = Problem(rosen, np.zeros(6)), {"extends": "default", "hessian": hessian}
    whole, result, total = nlpkit.solve(problem, config), None, 0
    while total < 2 * whole.nit and not (result and result.success):
        result = pickle.loads(
            pickle.dumps(nlpkit.solve(problem, config, max_iterations=10, warm_start=result))
        )
        total += result.nit
    assert result.success


def test_an_objective_that_has_stopped_improving_ends_the_solve():
    kinked = nlpkit.minimize(lambda x: abs(x - [1, 2, 3]).max() + 0.1 * abs(x).sum(), [0.3, 0.1, 0.2])
    raised = nlpkit.minimize(lambda p: 1e12 + decay_misfit(p), [1, 1])
    assert kinked.fun == pytest.approx(0.6, abs=1e-3) and kinked.nfev < 3000
    assert raised.x == pytest.approx([2, 0.7], abs=0.01) and raised.nfev < 1000


def test_finding_the_sizes_costs_a_few_gradients():
    assert nlpkit.minimize(rosen, np.zeros(40), maxiter=0).nfev < 4 * 41


def test_a_failed_factorization_is_undefined_at_a_trial_and_an_error_at_the_start():
    def loss(p):
        return -2 * np.log(np.linalg.cholesky([[1, p[0]], [p[0], 1]]).diagonal()).sum() - 20 * p[0]

    assert nlpkit.minimize(loss, [0.1]).x == pytest.approx([(401**0.5 - 1) / 20], rel=1e-6)
    with pytest.raises(np.linalg.LinAlgError):
        nlpkit.minimize(loss, [2.0])


def test_a_penalty_value_beyond_a_constraint_is_no_slope():
    result = nlpkit.minimize(
        lambda x: 1e12 if x[0] + x[1] > 1 else (x[0] - 1) ** 2 + (x[1] - 0.6) ** 2,
        [0.2, 0.2],
        method="sqp",
        constraints={"type": "ineq", "fun": lambda x: 1 - x[0] - x[1]},
    )
    assert result.x == pytest.approx([0.7, 0.3], abs=1e-5)


def test_a_stall_names_a_wrong_gradient_and_no_right_one():
    wrong = nlpkit.minimize(rosen, [-1.2, 1], jac=lambda x: rosen_der(x) * [1, -1])
    assert "the objective's gradient is wrong" in wrong.message
    problem = Problem(rosen, [-1.2, 1], gradient=rosen_der)
    stopped = nlpkit.solve(problem, {"step": {"convexification": {"max_shift": 1e-4}}, "hessian": "sr1"})
    assert stopped.status == "stalled" and "wrong" not in stopped.message
