"""Any config is refused with a reason or runs to an honest status, and every swap has an effect."""

import itertools
import math

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import nlpkit
from nlpkit.core import registry
from nlpkit.core.options import options_of
from nlpkit.testing.problems import easy_problems, stalling_problems

pytestmark = pytest.mark.filterwarnings("ignore::nlpkit.config.ConfigWarning")

TOLERANCE = 1e-8


def dependent_rows():
    """The same circle twice, which no constraint qualification survives."""
    return nlpkit.Problem(
        lambda x: x[0] + x[1],
        [0.0, 0.0],
        gradient=lambda x: [1, 1],
        constraints=lambda x: [x @ x, 2 * x @ x],
        jacobian=lambda x: [2 * x, 4 * x],
        hessian=lambda x, weight, y: (2 * y[0] + 4 * y[1]) * np.eye(2),
        cl=[2, 4],
        cu=[2, 4],
        name="dependent_rows",
    )


def unbounded():
    return nlpkit.Problem(
        lambda x: -(x[0] ** 2) + x[1],
        [1.0, 1.0],
        gradient=lambda x: [-2 * x[0], 1],
        hessian=lambda x, weight, y: np.diag([-2 * weight, 0]),
        xl=0,
        name="unbounded",
    )


def chain(n=9, m=4):
    """Rosenbrock's valley with rows. Below three dimensions, a dogleg is the path of conjugate gradients."""
    rows = np.cos(np.outer(np.arange(1, m + 1), np.arange(n))) * 3.0 ** np.arange(m)[:, None]
    return nlpkit.Problem(
        scipy.optimize.rosen,
        np.linspace(-1.5, 1, n),
        gradient=scipy.optimize.rosen_der,
        constraints=lambda x: rows @ x + x[:m] ** 2,
        jacobian=lambda x: rows + 2 * np.eye(m, n) * x,
        hessian=lambda x, weight, y: weight * scipy.optimize.rosen_hess(x) + np.diag(2 * y @ np.eye(m, n)),
        cl=[3] * m,
        cu=[3] * m,
    )


PROBLEMS = {p.name: p for p in (*easy_problems(), *stalling_problems(), dependent_rows(), unbounded())}


def ours(base):
    return {name: cls for name, cls in registry.strategies(base).items() if registry.is_builtin(cls)}


def draw_value(spec, rng):
    """Another value of an option, mostly within its range."""
    if spec.choices:
        return rng.choice(spec.choices)
    if bool in spec.members:
        return not spec.default
    if int in spec.members:
        return max(rng.choice([0, 1, 3, 10]), spec.limits.get("ge", 0))
    ends = [limit for kind, limit in spec.limits.items() if kind in ("ge", "le") and math.isfinite(limit)]
    if ends and rng.random() < 0.2:
        return rng.choice(ends)
    value, top = (spec.default or 0.5) * 10 ** rng.uniform(-2, 2), spec.limits.get("lt", math.inf)
    return min(max(value, spec.limits.get("ge", 0)), 0.99 * top, spec.limits.get("le", math.inf))


def draw_options(cls, rng):
    options = {}
    for name, spec in options_of(cls).items():
        if spec.is_slot and name != "termination" and rng.random() < 0.5:
            kind, part = rng.choice(list(ours(spec.base).items()))
            options[name] = {"type": kind, **draw_options(part, rng)}
        elif not spec.is_slot and rng.random() < 0.15:
            options[name] = draw_value(spec, rng)
    return options


def draw_config(rng):
    return {"extends": rng.choice(list(nlpkit.presets())), **draw_options(nlpkit.Solver, rng)}


def kkt_residual(problem, result):
    """The KKT conditions, from the result's own x, y and z, without the solver's test."""
    evaluator, x, y, z = problem.functions.evaluator(), result.x, result.y, result.z
    c, (gradient, jacobian) = evaluator.values(x)[1], evaluator.derivatives(x)
    jacobian, sense = jacobian.to_dense(), -1 if problem.maximize else 1
    values, multipliers = np.concatenate((c, x)), sense * np.concatenate((y, z))
    lower, upper = np.concatenate((problem.cl, problem.xl)), np.concatenate((problem.cu, problem.xu))
    distances = np.clip(np.where(multipliers > 0, upper - values, values - lower), 0, 1)
    size = max(1, abs(gradient).max(), (abs(jacobian).T @ abs(y)).max() / 100)
    return max(
        abs(gradient + jacobian.T @ y + z).max() / size,
        abs(multipliers * distances).max() / size,
        (np.maximum(lower - values, values - upper) / np.maximum(abs(values), 1)).max(),
    )


def check_config(config, name):
    problem = PROBLEMS[name]
    try:
        solver = nlpkit.load_solver(config)
    except nlpkit.ConfigError as error:
        assert any(words in str(error) for words in ("To mend it", "must not be above", ": expected ")), error
        return "refused"
    result = solver.solve(problem, tolerance=TOLERANCE, max_iterations=60)
    assert result.nit <= 60
    assert np.isfinite(result.x).all()
    if result.status in ("optimal", "acceptable"):
        assert kkt_residual(problem, result) <= (100 if result.success else 1e4) * TOLERANCE
    if result.status == "infeasible":
        # The claim is local. The violation is stationary nowhere but in these problems, and at that centre.
        at_centre = name == "dependent_rows" and abs(result.x).max() < 1e-5
        assert name in ("infeasible", "waechter_biegler") or at_centre
    assert result.status != "unbounded" or name == "unbounded"
    assert result.status not in ("evaluation_error", "stopped", "time_limit")
    return result.status


@settings(max_examples=120)
@given(st.randoms(use_true_random=True).map(draw_config), st.sampled_from(list(PROBLEMS)))
def test_a_drawn_config_is_refused_clearly_or_runs_to_an_honest_status(config, name):
    check_config(config, name)


def test_a_barrier_rule_may_probe_before_the_funnel_has_a_width():
    config = {"barrier": "adaptive", "step": "quasi_tangential", "globalization": "funnel"}
    assert check_config(config, "hs71") == "optimal"


def test_the_independent_test_can_fail():
    problem = PROBLEMS["hs71"]
    assert kkt_residual(problem, nlpkit.solve(problem)) < TOLERANCE * 100
    assert kkt_residual(problem, nlpkit.solve(problem, max_iterations=3)) > 1e-4


def behaviour(config, key, value):
    """The iterates and the work on a few problems, or None if the swap is refused."""
    try:
        solver = nlpkit.load_solver(config, {key: value})
    except nlpkit.ConfigError:
        return None
    problems = (PROBLEMS["hs71"], PROBLEMS["hs6"], PROBLEMS["rosenbrock"], chain())
    return [[(p.nfev, p.x) for p in solver.steps(problem, max_iterations=25)] for problem in problems]


def differ(first, second, by):
    for one, other in zip(first, second, strict=True):
        if [count for count, _ in one] != [count for count, _ in other]:
            return True
        if any(abs(x - y).max() > by for (_, x), (_, y) in zip(one, other, strict=True)):
            return True
    return False


# Subproblem solvers differ only while the radius binds.
COMPOSITE = {"step": "composite", "globalization": {"type": "exact_penalty", "search.initial_radius": 0.5}}


@pytest.mark.parametrize(
    ("config", "key", "slot"),
    [
        ("filter", "barrier", "barrier"),
        ("filter", "step", "step"),
        ("pdb", "globalization", "globalization"),
        (COMPOSITE, "globalization.search", "search"),
        (COMPOSITE, "step.normal", "normal"),
        (COMPOSITE, "step.tangential", "tangential"),
        (COMPOSITE, "step.normal.solver", "trust_region_solver"),
        (COMPOSITE, "step.tangential.solver", "trust_region_solver"),
        ("regularized-newton", "multipliers", "multipliers"),
        ("filter", "formulation", "formulation"),
    ],
    ids=lambda value: value if isinstance(value, str) else "composite",
)
def test_each_strategy_of_a_slot_behaves_unlike_every_other(config, key, slot):
    behaviours = {name: behaviour(config, key, name) for name in ours(registry.slots()[slot])}
    refused = {name for name, found in behaviours.items() if found is None}
    # These need another swap, or a place in restoration.
    assert refused <= {"feasibility", "none", "sqp", "levenberg_marquardt"}
    behaviours = {name: found for name, found in behaviours.items() if found is not None}
    behaviours.pop("damped_newton", None)  # It differs only on square systems, which have tests of their own.
    pairs = itertools.combinations(behaviours, 2)
    assert [(a, b) for a, b in pairs if not differ(behaviours[a], behaviours[b], by=1e-8)] == []


@pytest.mark.parametrize("rule", ["exact_penalty", "fletcher", "augmented_lagrangian", "penalty_barrier"])
def test_a_memory_changes_the_iterates_of_each_merit_function(rule):
    config = {"globalization": rule}
    if rule == "penalty_barrier":
        # Each O-iteration poses a new function, which empties the memory. This target makes them rare.
        config |= {"extends": "pdb", "barrier.initial_target": 1e-3}
    assert differ(*(behaviour(config, "globalization.memory", size) for size in (0, 5)), by=1e-8)


def test_only_a_memory_lets_the_objective_rise():
    def rises(memory):
        solver = nlpkit.load_solver({"globalization": {"type": "exact_penalty", "memory": memory}})
        return (np.diff([progress.fun for progress in solver.steps(PROBLEMS["rosenbrock"])]) > 1e-8).any()

    assert (rises(0), rises(5)) == (False, True)


def calls_of(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(name) or original(*a, **k))
    return calls


def test_the_cubic_solvers_reach_the_same_answer_by_different_work(monkeypatch):
    eigenvalue_solves = calls_of(monkeypatch, nlpkit.steps.solvers, "solve_by_eigenvalue")
    for solver in ("secular", "eigenvalue"):
        result = nlpkit.solve(PROBLEMS["hs71"], {"step": "cubic", "step.tangential.solver": solver})
        assert result.fun == pytest.approx(17.0140173, abs=1e-6)
        assert bool(eigenvalue_solves) == (solver == "eigenvalue")


@pytest.mark.parametrize("name", ["lapack", "qdldl", "feral"])
def test_each_linear_solver_does_all_the_factorizations(name, monkeypatch):
    dense, sparse = nlpkit.linalg.ldl, nlpkit.linalg.sparse_ldl
    if name == "feral":
        pytest.importorskip("feral")
    classes = {"lapack": dense.DenseLDL, "qdldl": sparse.StaticLDL, "feral": sparse.PivotingLDL}
    calls = {key: calls_of(monkeypatch, cls, "factor") for key, cls in classes.items()}
    assert nlpkit.solve(PROBLEMS["hs71"], {"linear_solver": name}).fun == pytest.approx(17.0140173, abs=1e-6)
    assert [key for key in calls if calls[key]] == [name]
