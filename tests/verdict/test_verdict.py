"""The five principles of the verdict, each on problems whose answers are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nlpkit
from nlpkit import Problem
from nlpkit.core import Assessment, Run


def error_at(problem, x, y=()):
    run = Run(problem, 1e-8)
    with np.errstate(all="ignore"):
        return run.referee.kkt_error(Assessment(problem, run.sample(np.array(x, float)), np.array(y, float)))


def bowl(origin=0.0, constant=0.0, weight=1.0, start=3.0):
    return Problem(
        lambda x: constant + weight * (np.cosh(x[0] - origin - 1) - 1),
        [origin + start],
        gradient=lambda x: weight * np.sinh(x - origin - 1),
    )


@pytest.mark.parametrize("distance", [1e-10, 1e-7, 1e-4])
def test_no_strategy_has_a_say(distance):
    problem = bowl(weight=1e-6, start=1 + distance)
    results = [
        nlpkit.solve(problem, {"scaling": name}, max_iterations=0) for name in ("none", "gradient", "natural")
    ]
    assert len({(result.status, result.kkt_error) for result in results}) == 1


@given(st.sampled_from([0, 1e2, 1e4, 1e6]), st.sampled_from([0, 1e3, 1e6]), st.integers(-9, 0))
def test_an_origin_a_constant_or_a_unit_changes_no_clear_verdict(origin, constant, power):
    weight = 10.0**power
    problem = bowl(origin, constant * weight, weight)
    assert error_at(problem, [origin + 1 + 1e-9]) <= 1e-8
    assert error_at(problem, [origin + 1 + 1e-3]) > 1e-8


def pulse_misfit(epoch):
    t = np.linspace(-1, 1, 50)
    data = 2 * np.exp(-(((t - 0.1) / 0.3) ** 2)) + 0.01 * np.cos(17 * t)
    return lambda p: np.sum((p[0] * np.exp(-(((t + epoch - p[1]) / p[2]) ** 2)) - data) ** 2)


@pytest.mark.parametrize("preset", ["default", "sqp"])
@pytest.mark.parametrize("epoch", [700.0, 2.46e6, 1.7e9])
def test_a_fit_is_the_same_at_any_date(preset, epoch):
    plain = nlpkit.minimize(pulse_misfit(0.0), [1.5, 0.0, 0.4])
    moved = nlpkit.minimize(pulse_misfit(epoch), [1.5, epoch, 0.4], method=preset)
    assert moved.fun == pytest.approx(plain.fun, rel=1e-4)  # The dates themselves are rounded.
    assert moved.success or epoch > 1e9
    assert moved.nfev < 800


@pytest.mark.parametrize("known", [{"x_scale": 1e-3}, {"xl": 5e6 - 1e-3, "xu": 5e6 + 3e-3}], ids=str)
@pytest.mark.parametrize("preset", ["default", "filter"])
def test_differences_believe_a_given_size_and_a_narrow_box(preset, known):
    result = nlpkit.solve(Problem(lambda x: np.cosh((x[0] - 5e6) / 1e-3 - 1), [5e6], **known), preset)
    assert result.x - 5e6 == pytest.approx([1e-3], rel=1e-3)


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_polynomial_by_calendar_year_is_solved_or_not_claimed(degree, has_gradient):
    years = np.arange(1990.0, 2015.0)
    data = np.polyval([0.002, 0.03, -0.2, 1.5, 40][-degree - 1 :], years - 2002) + np.cos(3 * years)
    least, powers = np.polyfit(years - 2002, data, degree, full=True)[1][0], np.vander(years, degree + 1)
    result = nlpkit.minimize(
        lambda p: np.sum((powers @ p - data) ** 2),
        np.zeros(degree + 1),
        jac=(lambda p: 2 * (powers @ p - data) @ powers) if has_gradient else None,
        options={"maxiter": 200},
    )
    assert result.details.status not in ("optimal", "acceptable") or result.fun == pytest.approx(
        least, rel=1e-3
    )


@pytest.mark.parametrize("constant", [0, 1e6, 1e10])
def test_a_constant_hides_no_contradiction(constant):
    rows = {"constraints": lambda x: [x[0] + constant] * 2, "jacobian": lambda x: [[1.0], [1.0]]}
    problem = Problem(lambda x: x @ x, [0.5], cl=[constant + 2, None], cu=[None, constant - 2], **rows)
    assert nlpkit.solve(problem).status == "infeasible"


def test_a_steep_row_meets_the_absolute_limit():
    rows = {"constraints": lambda x: 1e9 * (x**2 - 4), "jacobian": lambda x: [2e9 * x], "cl": 0, "cu": 0}
    problem = Problem(None, [2 + 1e-10], **rows)
    assert not nlpkit.solve(problem, max_iterations=0).success
    assert nlpkit.solve(problem, overrides={"termination.constr_viol_tol": 1}, max_iterations=0).success
    assert nlpkit.solve(problem).violation <= 1e-4


def test_rounding_excuses_a_violation_that_no_number_avoids():
    rows = {"constraints": lambda x: 1e15 * x**2, "jacobian": lambda x: [2e15 * x], "cl": 2e15, "cu": 2e15}
    result = nlpkit.solve(Problem(None, [1.0], **rows))
    assert result.success and result.x == pytest.approx([2**0.5], rel=1e-14)


def test_a_huge_multiplier_buys_no_objective():
    rows = {"constraints": lambda x: x**3, "jacobian": lambda x: [3 * x**2], "cl": 0}
    problem = Problem(lambda x: x[0], [1.0], gradient=lambda x: [1.0], **rows)
    assert error_at(problem, [-1e-3], [-1 / 3e-6]) > 1e-6


def test_a_point_far_out_on_a_flat_face_is_no_solution():
    rows = {"constraints": lambda x: [x[0] - x[1]], "jacobian": lambda x: [[1, -1]], "cl": 0}
    problem = Problem(lambda x: x[0] - x[1], [2.0, 1.0], gradient=lambda x: [1, -1], **rows)
    assert error_at(problem, [7, 7], [-1]) == 0
    assert error_at(problem, [1e17, 1e17 + 64], [-1]) > 1e-6


@pytest.mark.parametrize("preset", ["default", "sqp"])
@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_an_unbounded_program_is_seen_soon_and_its_ray_is_shown(preset, seed):
    random = np.random.default_rng(seed)
    ray, rows, cost = random.uniform(0.5, 2, 4), random.normal(size=(3, 4)), random.normal(size=4)
    rows, cost = rows * -np.sign(rows @ ray)[:, None], cost * -np.sign(cost @ ray)
    linear = {"gradient": lambda x: cost, "constraints": rows.dot, "jacobian": lambda x: rows}
    result = nlpkit.solve(
        Problem(cost.dot, np.ones(4), cu=[1, 1, 1], xl=0, **linear), preset, max_iterations=60
    )
    assert result.status == "unbounded" and result.fun < -1e15
    assert (rows @ result.x <= 1 + 1e-14 * abs(rows) @ result.x).all()


@pytest.mark.parametrize(
    "problem",
    [
        Problem(lambda x: -x[0] * x[1], [1, 1], xl=0, xu=1e12),
        Problem(lambda x: -x[0] * x[1], [1, 1], constraints=lambda x: x, cl=0, cu=1e12),
        Problem(lambda x: 1 / (1 + x[0] ** 2), [1.0]),
        Problem(lambda x: -x[0] + 1e-15 * x[0] ** 2, [1.0], gradient=lambda x: 2e-15 * x - 1),
    ],
    ids=["box", "rows", "asymptote", "distant minimum"],
)
def test_what_is_bounded_is_never_called_unbounded(problem):
    assert nlpkit.solve(problem, max_iterations=100).status != "unbounded"


def test_a_failed_solve_returns_no_point_that_a_feasible_iterate_clearly_beats():
    saddle = Problem(lambda x: np.cos(x[0]), [0.5], gradient=lambda x: -np.sin(x))
    run = Run(saddle, 1e-8)
    with np.errstate(all="ignore"):
        top, lower = (Assessment(saddle, run.sample(np.array([x])), np.zeros(0)) for x in (1e-7, 2.0))
        run.best.offer_assessed(top)
        assert run.best.assessment(lower) is lower
