import pickle

import numpy as np
import pytest

import nlpkit
from nlpkit.errors import DerivativeWarning, ProblemError
from nlpkit.problems.jax import from_jax

jax = pytest.importorskip("jax")
jnp = jax.numpy
odeint = pytest.importorskip("jax.experimental.ode").odeint
rules = pytest.importorskip("nlpkit.problems.jax.rules")

# A pattern that fails its check is replaced by a dense one, which would hide a faulty rule.
pytestmark = pytest.mark.filterwarnings("error::nlpkit.errors.DerivativeWarning")


@pytest.fixture(autouse=True, scope="module")
def quick_compilation():
    jax.config.update("jax_disable_most_optimizations", True)
    # Importing OpenMDAO, as another test may have done, turns double precision on for the whole process.
    was_double = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
    jax.config.update("jax_enable_x64", was_double)


BAND = np.eye(5, 6) - 2 * np.eye(5, 6, 1)


@jax.custom_jvp
def rounded(x):
    return jnp.round(x)


rounded.defjvp(lambda primals, tangents: (rounded(*primals), tangents[0][::-1]))


def through_a_reference(x):
    cells = jax.new_ref(jnp.zeros(2))
    cells[0] = x[0] ** 2
    cells[1] += x[3] * x[4]
    return cells[...] * x[1]


def through_a_reference_in_a_loop(x):
    cell = jax.new_ref(jnp.zeros(()))

    def step(_, item):
        before = cell[...]
        cell[...] = jnp.sin(item)
        return None, before * item

    return jax.lax.scan(step, None, x[:3])[1]


# Each model of six variables, with the most entries that its Jacobian's pattern may have.
MODELS = {
    "slices": (lambda x: jnp.concatenate([jnp.diff(x) ** 2, jnp.roll(x, 2)[::2] * x[0]]), 15),
    "gather": (lambda x: x[np.array([4, 4, 1])] * jnp.take(x, np.array([0, 9, 2]), fill_value=2.0), 5),
    "scatter": (lambda x: (x**2).at[1].set(x[5] * x[0]).at[np.array([2, 2])].add(x[3:5]), 9),
    "matrices": (lambda x: jnp.append(jnp.sin(BAND @ x), x.reshape(2, 3).T ** 2 @ x[:2]), 20),
    "batches": (lambda x: jax.vmap(jnp.dot)(x.reshape(3, 2), jnp.exp(x).reshape(3, 2)), 6),
    "dense row": (lambda x: jnp.append(jnp.pad(x**3, 1), jnp.sum(x**2)), 12),
    "branches": (
        lambda x: jnp.where(x[0] > 0, x[1], x[2] ** 2) + jax.lax.cond(x[0] > 0, lambda: x[3], lambda: x[4]),
        4,
    ),
    "loop": (
        lambda x: jax.lax.scan(lambda s, u: (jnp.sin(s) * u, s), x[:2], x[2:].reshape(2, 2), reverse=True)[1],
        6,
    ),
    "map": (lambda x: jax.lax.map(lambda pair: pair[0] * jnp.sin(pair[1]), x.reshape(3, 2)), 6),
    "reference": (through_a_reference, 8),
    "reference in a loop": (through_a_reference_in_a_loop, 6),
    "custom rule": (lambda x: rounded(x), 6),
    "moving index": (lambda x: x[jnp.argmax(x)] ** 2, 6),
    "no rule": (
        lambda x: jnp.append(jnp.cumsum(x[:2]) ** 2, jnp.linalg.solve(jnp.eye(2) * x[2], x[3:5])),
        10,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_sparse_derivatives_equal_dense_ones_at_any_point(name):
    rows, most_entries = MODELS[name]
    problem = from_jax(lambda x: x[0] * x[1], np.zeros(6), constraints=rows, cl=0)
    evaluator, y = problem.functions.evaluator(), np.linspace(1, 2, problem.m)

    def both(x):
        return jnp.ravel(rows(x)), jax.grad(lambda x: 3 * x[0] * x[1] + y @ jnp.ravel(rows(x)))(x)

    column = jax.jit(lambda x, direction: jax.jvp(both, (x,), (direction,))[1])

    for x in np.random.default_rng(0).normal(size=6) * [[1], [-1]]:
        with jax.enable_x64(True):
            jacobian, hessian = map(np.transpose, zip(*(column(x, unit) for unit in np.eye(6)), strict=True))
        np.testing.assert_allclose(evaluator.derivatives(x)[1].to_dense(), jacobian, atol=1e-12)
        np.testing.assert_allclose(evaluator.hessian(x, 3, y).to_dense(), hessian, atol=1e-11)
    assert problem.functions.jacobian_pattern.size <= most_entries


def valley(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def test_a_large_model_stays_sparse_and_pickles():
    problem = pickle.loads(pickle.dumps(from_jax(valley, np.zeros(20_000), constraints=jnp.sum, cu=1)))
    assert problem.functions.hessian_pattern.size == 39_999


def test_a_dense_hessian_is_refused_before_it_is_built():
    with pytest.raises(ProblemError, match="hessian=False"):
        from_jax(lambda x: jnp.sum(x) ** 2, np.zeros(20_000))
    assert not from_jax(lambda x: jnp.sum(x) ** 2, np.zeros(20_000), hessian=False).functions.has_hessian


def test_a_solve_is_in_double_precision_and_leaves_jax_as_it_was():
    problem = from_jax(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        constraints=lambda x: [x.prod(), x @ x],
        cl=[25, 40],
        cu=[None, 40],
        xl=1,
        xu=5,
    )
    result = nlpkit.solve(problem)
    assert result.success
    assert result.fun == pytest.approx(17.0140173, abs=2e-7)
    assert jnp.zeros(1).dtype == np.float32


def test_bad_models_are_named():
    with pytest.raises(ProblemError, match=r"one number, not an array of shape \(2,\)"):
        from_jax(jnp.sin, [1, 2])
    with pytest.raises(ProblemError, match="together with their bounds"):
        from_jax(valley, [1, 2], constraints=jnp.sin)


@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["plain", "jitted"])
def test_data_that_changes_after_from_jax_has_no_effect(wrap):
    a, calls = np.array([[1.0, 1, 0]]), []

    def rows(x, p):
        calls.append(x)
        return p * (a @ x)

    problem = from_jax(lambda x, p: x @ x, np.ones(3), constraints=wrap(rows), cl=1, cu=1, parameters=[1])
    a[0, 2] = 1
    a *= 2
    result = nlpkit.solve(problem)
    assert result.x == pytest.approx([0.5, 0.5, 0], abs=1e-7)
    assert nlpkit.sensitivity(problem, result).dx_dp.ravel() == pytest.approx([-0.5, -0.5, 0], abs=1e-7)
    assert len(calls) == 1


WEIGHTS = np.ones(2)


def weighted(x):
    return WEIGHTS @ x**2


def test_a_copy_that_would_see_other_data_is_refused(monkeypatch):
    stored = pickle.dumps(from_jax(weighted, [1, 1], hessian=False))
    monkeypatch.setitem(globals(), "WEIGHTS", np.zeros(2))
    with pytest.raises(ProblemError, match="has changed since from_jax"):
        pickle.loads(stored)


def forgetful(equation, operands):
    return [rules.Fact(equation.outvars[0].aval.shape)]


def outdated(equation, operands):
    return equation.params["no longer there"]


def solve_with_a_product():
    problem = from_jax(
        lambda x: jnp.sum((x - 2) ** 2) + x[0] * x[1],
        np.ones(3),
        constraints=lambda x: x[0] + 1e-6 * x[2],
        cu=0,
    )
    assert nlpkit.check_derivatives(problem)
    return nlpkit.solve(problem)


def test_a_pattern_that_lacks_entries_is_noticed_and_replaced(monkeypatch):
    monkeypatch.setitem(rules.RULES, "mul", forgetful)
    with pytest.warns(DerivativeWarning, match="lacks entries") as caught:
        assert solve_with_a_product().x == pytest.approx([0, 2, 2], abs=1e-5)
    assert len(caught) == 2


def test_an_operation_that_its_rule_cannot_read_counts_as_dense(monkeypatch):
    monkeypatch.setitem(rules.RULES, "mul", outdated)
    assert solve_with_a_product().x == pytest.approx([0, 2, 2], abs=1e-5)


def test_cancellation_is_not_taken_for_a_missing_entry():
    problem = from_jax(None, np.ones(3), constraints=lambda x: (x[0] * 1e9 + x[1]) - x[0] * 1e9, cl=0)
    assert problem.functions.jacobian_pattern.size == 2


@pytest.mark.parametrize("reverse", [False, True])
def test_a_long_banded_loop_stays_sparse(reverse):
    def rows(x):
        def step(before, item):
            return jnp.array([item, before[0]]), item * jnp.sin(before[0]) + before[1]

        return jax.lax.scan(step, jnp.ones(2), x, reverse=reverse)[1]

    n = 15_000
    problem = from_jax(lambda x: jax.lax.map(jnp.cosh, x).sum(), np.ones(n), constraints=rows, cl=0)
    assert problem.functions.jacobian_pattern.size == 3 * n - 3
    assert problem.functions.hessian_pattern.size == 2 * n - 1


def test_a_long_loop_that_sums_the_objective_has_a_banded_hessian():
    def objective(x):
        pairs = jnp.stack([x[1:], x[:-1]], axis=1)
        return jax.lax.scan(lambda total, pair: (total + jnp.cosh(pair[0] - pair[1]), None), 0.0, pairs)[0]

    assert from_jax(objective, np.zeros(15_000)).functions.hessian_pattern.size == 29_999


def test_a_loop_that_never_forgets_is_followed_step_by_step():
    def rows(x):
        return jax.lax.scan(lambda total, item: (total + item, total), 0.0, x)[1]

    problem = from_jax(None, np.ones(120), constraints=rows, cl=0, hessian=False)
    assert problem.functions.jacobian_pattern.size == 120 * 119 // 2


def square_root(a):
    """Has only forward mode."""
    return jax.lax.while_loop(lambda r: abs(r * r - a) > 1e-14 * a, lambda r: (r + a / r) / 2, a + 1)


def decayed(rate):
    """Has only reverse mode, and equals exp(-rate)."""
    return odeint(lambda y, t: -rate * y, 1.0, jnp.array([0.0, 1.0]), rtol=1e-11, atol=1e-11)[1]


@pytest.mark.parametrize(
    ("objective", "rows", "p"),
    [
        (lambda x, p: (decayed(x[0]) - p[0]) ** 2 + x[1], lambda x, p: [square_root(x[1]), x[2]], np.exp(-2)),
        (
            lambda x, p: (square_root(x[0]) - p[0]) ** 2 + x[1],
            lambda x, p: [decayed(-x[1]) / np.e, x[2]],
            2**0.5,
        ),
    ],
    ids=["odeint, then while_loop", "while_loop, then odeint"],
)
def test_first_derivatives_in_one_mode_are_enough(objective, rows, p):
    with pytest.warns(DerivativeWarning, match="quasi-Newton"):
        problem = from_jax(
            objective, [1.5, 2, 1], constraints=rows, cl=1, cu=[None, 1], xl=0.1, parameters=[p]
        )
    result = nlpkit.solve(problem)
    assert result.success
    assert result.x == pytest.approx([2, 1, 1], abs=1e-5)
    assert problem.functions.jacobian_pattern.size == 2
    slope = nlpkit.sensitivity(problem, result).dx_dp[0, 0]
    assert slope == pytest.approx(-1 / p if p < 1 else 2 * p, rel=1e-3)


def test_a_function_with_no_derivative_is_named():
    def opaque(x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    with pytest.raises(ProblemError, match="cannot differentiate the constraints in either mode"):
        from_jax(None, [1.0], constraints=opaque, cl=0)
