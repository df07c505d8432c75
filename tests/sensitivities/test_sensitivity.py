"""Derivatives of solutions, against differences of solutions and against formulas."""

import pickle

import attrs
import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nlpkit
from nlpkit import InputError, Problem, ProblemError, SensitivityError, sensitivity, solve

P = np.array([25.0, 40.0, 1.0, 0.0])
BOUNDS = {"xl": 1, "xu": 5, "cl": [0, 0, None], "cu": [None, 0, 100]}
START = [1, 5, 5, 1]


# Hock and Schittkowski's problem 71, with a slack row, and parameters of which one is zero.
def objective(x, p):
    return x[0] * x[3] * (x[0] + x[1] + x[2]) + p[2] * x[2] + p[3] * x[1] ** 2


def rows(x, p):
    return [x[0] * x[1] * x[2] * x[3] - p[0], sum(x[i] ** 2 for i in range(4)) - p[1], x[0] * p[2] + x[1]]


def symbolic(kind=ca.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 4)
    model = {"x": x, "p": p, "f": objective(x, p), "g": rows(x, p)}
    return nlpkit.from_casadi(model, START, p=P, lbx=1, ubx=5, lbg=BOUNDS["cl"], ubg=BOUNDS["cu"])


def plain(**keywords):
    return Problem(objective, START, constraints=rows, parameters=P, **BOUNDS | keywords)


def of(problem, config=None, **options):
    return sensitivity(problem, solve(problem, config, **options))


def differences(problem_at, count, step=1e-4):
    """Central differences of solutions: x, y, z and the objective, with `count` columns."""
    ends = [
        [solve(problem_at(side * step * unit), tolerance=1e-12) for unit in np.eye(count)] for side in (1, -1)
    ]
    return [
        np.array([getattr(up, name) - getattr(down, name) for up, down in zip(*ends, strict=True)]).T
        / (2 * step)
        for name in ("x", "y", "z", "fun")
    ]


def assert_close(found, expected, tolerance=1e-5):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=tolerance, rtol=tolerance)


def by_parameters(found):
    return found.dx_dp, found.dy_dp, found.dz_dp, found.df_dp


@pytest.fixture(scope="module")
def expected():
    problem = symbolic()
    return differences(lambda change: problem.with_parameters(P + change), 4)


@pytest.mark.parametrize("preset", nlpkit.presets())
def test_after_any_preset(preset, expected):
    problem = symbolic().with_start([1.1, 4.7, 3.8, 1.4])
    assert_close(by_parameters(of(problem, preset)), expected)


@pytest.mark.parametrize(
    "build",
    [
        lambda: symbolic(ca.MX),
        lambda: pickle.loads(pickle.dumps(symbolic())),
        plain,
        lambda: plain(gradient="complex", jacobian="complex"),
        lambda: nlpkit.from_jax(objective, START, constraints=rows, parameters=P, **BOUNDS),
        lambda: nlpkit.from_jax(objective, START, constraints=rows, parameters=P, hessian=False, **BOUNDS),
    ],
    ids=["MX", "pickled", "values", "gradients", "jax", "jax without a Hessian"],
)
def test_from_any_source(build, expected):
    problem = build()
    found = of(problem)
    assert_close(by_parameters(found), expected, 3e-5)
    assert found.active_variables.tolist() == [True, False, False, False]
    assert found.active_rows.tolist() == [True, True, False]
    assert np.array_equal(problem.parameters, P)
    moved = problem.with_parameters(P + 0.1)
    assert solve(moved).x == pytest.approx(solve(symbolic().with_parameters(P + 0.1)).x, abs=1e-5)


def test_a_loose_tolerance_is_made_up_for(expected):
    assert_close(by_parameters(of(symbolic(), tolerance=1e-3)), expected)


def test_a_maximization_keeps_the_signs_of_its_result(expected):
    problem = Problem(
        lambda x, p: -objective(x, p), START, constraints=rows, parameters=P, maximize=True, **BOUNDS
    )
    dx, *others = expected
    assert_close(by_parameters(of(problem)), [dx, *(-other for other in others)], 3e-5)


@pytest.mark.parametrize("scheme", ["complex", "forward"])
@settings(max_examples=8, deadline=None, derandomize=True)
@given(powers=st.lists(st.integers(-8, 8), min_size=12, max_size=12))
def test_in_any_units(scheme, expected, powers):
    ux, up, uc, (uf,) = np.split(10.0 ** np.array(powers), [4, 8, 11])
    problem = Problem(
        lambda x, p: uf * objective(x / ux, p / up),
        ux * START,
        constraints=lambda x, p: uc * rows(x / ux, p / up),
        gradient=scheme,
        jacobian=scheme,
        parameters=up * P,
        xl=ux,
        xu=5 * ux,
        cl=[0, 0, None],
        cu=[None, 0, 100 * uc[2]],
    )
    # The result is converted, so that this tests the sensitivities alone.
    known = solve(symbolic())
    fields = {
        "x": known.x * ux,
        "y": known.y * uf / uc,
        "fun": known.fun * uf,
        "constraints": known.constraints * uc,
    }
    found = sensitivity(problem, attrs.evolve(known, **fields))
    converted = (
        found.dx_dp / ux[:, None],
        found.dy_dp * uc[:, None] / uf,
        found.dz_dp * ux[:, None] / uf,
        found.df_dp / uf,
    )
    assert_close([part * up for part in converted], expected, 1e-4)


def test_given_derivatives_take_the_parameters_too():
    problem = Problem(
        lambda x, p: (x[0] - p[0]) ** 2 + x[1] ** 2,
        [0, 0],
        gradient=lambda x, p: [2 * (x[0] - p[0]), 2 * x[1]],
        constraints=lambda x, p: x[0] - p[1] * x[1],
        jacobian=lambda x, p: [[1, -p[1]]],
        hessian=lambda x, weight, y, p: 2 * weight * np.eye(2),
        cl=0,
        cu=0,
        parameters=[3, 1],
    )
    # The solution is p0 (p1**2, p1) / (1 + p1**2).
    assert_close([of(problem).dx_dp], [[[0.5, 1.5], [0.5, 0.0]]], 1e-7)


def test_an_opti_may_have_its_parameters_in_the_bounds():
    opti = ca.Opti()
    x, low, high, value = opti.variable(3), opti.parameter(), opti.parameter(), opti.parameter()
    opti.minimize((x[0] - 5) ** 2 + (x[1] + 5) ** 2 + x[2] ** 2)
    opti.subject_to(opti.bounded(low, x[:2], high**2))
    opti.subject_to(x[2] == 3 * value)
    opti.set_value(opti.p, [-1, 1.5, 1])
    for expand in (False, True):
        found = of(nlpkit.from_casadi(opti, expand=expand))
        assert_close([found.dx_dp, found.df_dp], [[[0, 3, 0], [1, 0, 0], [0, 0, 3]], [8, -16.5, 18]], 1e-7)


def test_by_the_bounds():
    exact = {"gradient": "complex", "jacobian": "complex"}
    found = of(plain(**exact))
    by_rows = differences(
        lambda d: plain(cl=d + np.array([0, 0, -np.inf]), cu=d + np.array([np.inf, 0, 100]), **exact), 3
    )
    assert_close(found.by_row_bounds(), by_rows, 1e-4)
    assert_close(
        found.by_variable_bounds(), differences(lambda d: plain(xl=1 + d, xu=5 + d, **exact), 4), 1e-4
    )
    assert np.array_equal(found.by_row_bounds("c[1]").dx, found.by_row_bounds().dx[:, [1]])


def test_a_fixed_variable_acts_as_a_parameter():
    problem = Problem(lambda x: (x[0] - x[1] ** 2) ** 2 + x[1], [0, 3], xl=[None, 3], xu=[None, 3])
    found = of(problem).by_variable_bounds(1)
    assert_close([found.dx, found.df], [[[6], [1]], [1]])


def test_a_vertex_and_a_corner():
    linear = Problem(
        lambda x, p: -x[0] - 2 * x[1],
        [0, 0],
        constraints=lambda x, p: x[0] + p[0] * x[1],
        cu=4,
        xl=0,
        parameters=1,
    )
    assert_close([of(linear).dx_dp], [[[0], [-4]]])
    corner = of(Problem(lambda x, p: p[0] * x[0], [2], xl=1, parameters=3))
    assert_close([corner.dx_dp, corner.dz_dp, corner.df_dp], [[[0]], [[-1]], [1]])


@pytest.mark.parametrize("offset", [1e-6, -1e-6])
def test_a_bound_that_is_nearly_degenerate_is_told_right(offset):
    problem = Problem(lambda x, p: (x[0] - 1 - p[0]) ** 2, [2], gradient="complex", xl=1, parameters=offset)
    assert of(problem).dx_dp.item() == pytest.approx(float(offset > 0), abs=1e-5)


def test_the_prediction_is_right_to_first_order_and_shortens_the_next_solve():
    problem = symbolic()
    result = solve(problem)
    found, errors = sensitivity(problem, result), []
    for step in (0.02, 0.002):
        moved, guess = problem.with_parameters(P + step), found.predict(P + step)
        errors.append(abs(guess.x - solve(moved, tolerance=1e-12).x).max())
        assert not guess.success
        assert guess.fun == pytest.approx(objective(guess.x, P + step))
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.1)
    assert solve(moved, warm_start=guess).nit < solve(moved, warm_start=result).nit
    far = found.predict(P + np.array([0, 30, 0, 0]))
    assert ((problem.xl <= far.x) & (far.x <= problem.xu)).all()


def test_the_reduced_hessian_of_a_fit_gives_the_covariance_of_least_squares():
    random = np.random.default_rng(0)
    design, data = random.normal(size=(12, 3)) * [1, 1e3, 1e-3], random.normal(size=12)
    x = ca.SX.sym("x", 15)
    model = {"x": x, "f": ca.sumsqr(x[3:]) / 2, "g": design @ x[:3] + x[3:] - data}
    found = of(nlpkit.from_casadi(model, lbg=0, ubg=0))
    covariance = np.linalg.inv(design.T @ design)
    np.testing.assert_allclose(found.reduced_hessian([0, 1, 2]), design.T @ design, rtol=1e-7)
    np.testing.assert_allclose(found.inverse_reduced_hessian(range(3)), covariance, rtol=1e-7)
    np.testing.assert_allclose(found.reduced_hessian("x[1]"), 1 / covariance[1, 1], rtol=1e-7)
    with pytest.raises(SensitivityError, match="3 degrees of freedom"):
        found.reduced_hessian()


def test_a_variable_that_the_constraints_set_has_no_reduced_hessian():
    rows = {
        "constraints": lambda x: [0.1 * x[0] + 0.3 * x[1] + x[2], 0.1 * x[0] + 0.3 * x[1]],
        "cl": 1,
        "cu": 1,
    }
    found = of(Problem(lambda x: x @ x, [1, 1, 1], **rows))
    with pytest.raises(SensitivityError, match="cannot vary independently"):
        found.reduced_hessian(2)


def test_a_large_problem_stays_sparse():
    n = 20_000  # A dense matrix of this order would take 3 GB.
    x, p = ca.MX.sym("x", n), ca.MX.sym("p")
    model = {
        "x": x,
        "p": p,
        "f": ca.sumsqr(x),
        "g": ca.vertcat(x[0] - p, x[2::2] - 0.5 * x[:-2:2] - x[1:-1:2]),
    }
    found = of(nlpkit.from_casadi(model, p=1, lbg=0, ubg=0))
    riccati = (0.25 + np.sqrt(0.25**2 + 4)) / 2
    assert found.df_dp == pytest.approx([2 * riccati])
    assert found.dx_dp[:2, 0] == pytest.approx([1, -0.5 * riccati / (1 + riccati)])


def cart(kind, unit):
    """A cart that rests against a wall is steered away. No force moves its first two positions."""
    position, speed, force, p = ca.SX.sym("s", 6), ca.SX.sym("v", 6), ca.SX.sym("u", 5), ca.SX.sym("p", 2)
    x, s = ca.vertcat(position, speed, force), position / unit
    motion = [s[1:] - s[:-1] - ca.sin(speed[:-1]) / 2, speed[1:] - speed[:-1] - force / 2]
    rows, wall = ca.vertcat(s[0] - p[0], speed[0] - p[1], *motion), np.full(6, 1.0)
    model = {"x": x, "p": p, "f": ca.sumsqr(s) + ca.sumsqr(speed) + ca.sumsqr(force), "g": rows}
    if kind == "bounds":
        return nlpkit.from_casadi(model, p=[1, 0], lbg=0, ubg=0, ubx=[*unit * wall, *[np.inf] * 11])
    model["g"] = ca.vertcat(rows, s + s**3)
    return nlpkit.from_casadi(model, p=[1, 0], lbg=[0] * 12 + [-np.inf] * 6, ubg=[0] * 12 + [2] * 6)


@pytest.mark.parametrize("preset", ["default", "sqp", "pdb"])
@pytest.mark.parametrize("unit", [1.0, 1e-4])
@pytest.mark.parametrize("kind", ["bounds", "rows"])
def test_a_bound_that_the_equalities_pin_gives_the_derivatives_of_the_feasible_side(kind, unit, preset):
    problem, step = cart(kind, unit), 1e-5
    found, here = of(problem, preset), solve(problem, "sqp", tolerance=1e-11)
    moved = [solve(problem.with_parameters([1, 0] - step * e), "sqp", tolerance=1e-11) for e in np.eye(2)]
    assert_close(found.dx_dp.T, [(here.x - other.x) / step for other in moved], 1e-3)
    assert_close(found.df_dp, [(here.fun - other.fun) / step for other in moved], 1e-3)
    assert not found.active_variables.any()


def test_a_variable_is_pinned_by_rows_that_cancel_and_a_row_by_a_fixed_variable():
    rows = {"constraints": lambda x, p: [x[0] + x[1] + x[2] - 1, x[0] + x[1] - p[0]], "cl": 0, "cu": 0}
    found = of(Problem(lambda x, p: x @ x, [1, 1, 1], xl=0, parameters=1, **rows))
    assert_close([found.dx_dp], [[[0.5], [0.5], [-1]]])
    fixed = {"constraints": lambda x: x[0] ** 2, "cu": 1, "xl": [1, None], "xu": [1, None]}
    found = of(Problem(lambda x: (x[1] - 2 * x[0]) ** 2, [1, 0], **fixed))
    assert_close([found.by_variable_bounds(0).dx], [[[1], [2]]])


DEGENERATE = {
    "a bound that touches a ring": (
        "dependent|multiplier of zero",
        lambda x: x[1] ** 2 - x[0],
        {"constraints": lambda x: [(x[0] + 1) ** 2 + x[1] ** 2, x[0]], "cl": [1, None], "cu": [1, 0]},
    ),
    "a weak bound": ("multiplier of zero", lambda x: x[0] ** 2 + (x[1] - 1) ** 2, {"xl": [0, None]}),
    "a weak row": (
        "multiplier of zero",
        lambda x: (x[0] - 1) ** 2 + (x[1] - 1) ** 2,
        {"constraints": lambda x: x @ x, "cu": 2},
    ),
    "a repeated row": (
        "dependent",
        lambda x: x @ x,
        {"constraints": lambda x: [x[0] + x[1], 0.1 * x[0] + 0.1 * x[1]], "cl": [1, 0.1]},
    ),
    "a repeated equality": (
        "dependent",
        lambda x: x[0],
        {"constraints": lambda x: [x @ x, 0.3 * x @ x], "cl": [1, 0.3], "cu": [1, 0.3]},
    ),
    "a row that repeats a bound": (
        "dependent",
        lambda x: x[0] + x[1] ** 2,
        {"constraints": lambda x: x[0], "cl": 0, "xl": [0, None]},
    ),
    "a flat minimum": ("no curvature", lambda x: (x[0] - 1) ** 4 + x[1] ** 2, {}),
    "a line of minima": ("no curvature", lambda x: (0.3 * x[0] + 0.7 * x[1] - 2) ** 2, {}),
    "a ring of minima": ("no curvature", lambda x: (x @ x - 1) ** 2, {}),
    "a constant on a ring": (
        "no curvature",
        lambda x: x @ x,
        {"constraints": lambda x: x @ x, "cl": 1, "cu": 1},
    ),
    "an optimal edge": (
        "no curvature|multiplier of zero",
        lambda x: x[0] + x[1],
        {"constraints": lambda x: x[0] + x[1], "cl": 1, "xl": 0},
    ),
}


@pytest.mark.parametrize("scheme", ["complex", "forward"])
@pytest.mark.parametrize("unit", [1.0, 1e-3, 1e4])
@pytest.mark.parametrize("case", DEGENERATE)
def test_a_degenerate_solution_is_refused(case, unit, scheme):
    reason, function, keywords = DEGENERATE[case]
    if "constraints" in keywords:
        keywords = keywords | {
            "constraints": lambda x, rows=keywords["constraints"]: rows(x / unit),
            "jacobian": scheme,
        }
    problem = Problem(lambda x: function(x / unit), [2 * unit, 0.5 * unit], gradient=scheme, **keywords)
    result = solve(problem)
    with pytest.raises(
        SensitivityError, match=f"degenerate.*({reason})" if result.success else "no solution"
    ):
        sensitivity(problem, result)


def test_what_is_no_solution_is_refused():
    problem = symbolic()
    result = solve(problem)
    with pytest.raises(SensitivityError, match="iteration_limit"):
        of(problem, max_iterations=2)
    with pytest.raises(SensitivityError, match="stopped"):
        sensitivity(problem, sensitivity(problem, result).predict(P))
    with pytest.raises(SensitivityError, match="parameters changed"):
        sensitivity(problem.with_parameters(P + 0.01), result)
    with pytest.raises(SensitivityError, match="no solution of this problem"):
        sensitivity(plain(xl=[0.7, 1, 1, 1]), result)
    saddle = Problem(lambda x: x[0] ** 2 - x[1] ** 2, [0, 0], gradient="complex")
    with pytest.raises(SensitivityError, match="no local minimum"):
        sensitivity(saddle, solve(Problem(lambda x: x @ x, [0, 0], gradient="complex")))


@pytest.mark.parametrize("shift", [abs, np.sqrt])
def test_a_parameter_with_no_derivative_is_refused(shift):
    found = of(Problem(lambda x, p: (x[0] - 1 - shift(p[0])) ** 2, [0], parameters=0))
    with pytest.raises(SensitivityError, match=r"p\[0\]"):
        _ = found.dx_dp


def test_bad_arguments_are_named():
    problem = nlpkit.load_problem("hs71")
    found = of(problem)
    with pytest.raises(ProblemError, match="no parameters"):
        _ = found.dx_dp
    with pytest.raises(ProblemError, match="no parameters"):
        problem.with_parameters([1])
    with pytest.raises(ProblemError, match="4 numbers"):
        plain().with_parameters([1, 2])
    with pytest.raises(InputError, match="unknown row 'c9'"):
        found.by_row_bounds("c9")
    with pytest.raises(InputError, match="index below 4"):
        found.by_variable_bounds([4])
    with pytest.raises(InputError, match="expected a Problem"):
        sensitivity(solve(problem), problem)


def test_what_minimize_returns_serves_as_the_result():
    def objective(x):
        return 3 * (x[0] - 1) ** 2

    found = nlpkit.sensitivity(nlpkit.Problem(objective, [0]), nlpkit.minimize(objective, [0]))
    assert found.reduced_hessian().item() == pytest.approx(6)
