"""The loop and its outcomes, on problems that can be solved by hand."""

import itertools

import numpy as np
import pytest

import nlpkit
from nlpkit import Problem

PRESETS = sorted(nlpkit.presets())


def quadratic(**arguments):
    """min |x - (1, 2)|^2, with linear rows if `rows` is given."""
    rows = np.array(arguments.pop("rows", np.zeros((0, 2))), dtype=float)
    if len(rows):
        arguments |= {"constraints": lambda x: rows @ x, "jacobian": lambda x: rows}
    return Problem(
        lambda x: ((x - [1, 2]) ** 2).sum(),
        [3.0, -1.0],
        gradient=lambda x: 2 * (x - [1, 2]),
        hessian=lambda x, weight, y: 2 * weight * np.eye(2),
        **arguments,
    )


def circle(objective, x0, radius=1.0, **arguments):
    """A linear objective on a circle."""
    return Problem(
        lambda x: x @ objective,
        x0,
        gradient=lambda x: np.array(objective, dtype=float),
        constraints=lambda x: [x @ x],
        jacobian=lambda x: [2 * x],
        hessian=lambda x, weight, y: 2 * y[0] * np.eye(2),
        cl=radius**2,
        cu=radius**2,
        **arguments,
    )


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_finds_the_published_solution_of_hs71(preset):
    result = nlpkit.solve(nlpkit.load_problem("hs71"), preset)
    assert result.success
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert result.x == pytest.approx([1.0, 4.7429996, 3.8211500, 1.3794083], abs=1e-5)
    assert result.y == pytest.approx([-0.5522937, 0.1614686], abs=1e-5)
    assert result.z == pytest.approx([-1.0878712, 0, 0, 0], abs=1e-5)


def test_filter_follows_the_iterates_that_ipopt_prints_for_hs71():
    history = nlpkit.solve(nlpkit.load_problem("hs71"), "filter", history=True).history
    assert [step.fun for step in history[:4]] == pytest.approx([16.109693, 16.982239, 17.318411, 16.849424])


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(
    ("arguments", "x", "y", "z"),
    [
        ({}, [1, 2], [], [0, 0]),
        ({"xu": [5, 1]}, [1, 1], [], [0, 2]),
        ({"xl": [3, -9], "xu": [3, 9]}, [3, 2], [], [-4, 0]),
        ({"rows": [[1, 1]], "cl": 1, "cu": 1}, [0, 1], [2], [0, 0]),
        ({"rows": [[1, 1]], "cl": 5, "cu": 6}, [2, 3], [-2], [0, 0]),
        ({"rows": [[1, 1], [1, 0]], "cl": [-9, None], "cu": [1, None]}, [0, 1], [2, 0], [0, 0]),
    ],
    ids=["free", "bound", "fixed", "equality", "range", "unbounded row"],
)
def test_each_kind_of_constraint_gives_the_solution_found_by_hand(preset, arguments, x, y, z):
    result = nlpkit.solve(quadratic(**arguments), preset)
    assert result.success
    assert np.concatenate((result.x, result.y, result.z)) == pytest.approx([*x, *y, *z], abs=1e-5)


def test_a_maximum_is_reported_in_its_own_sense():
    result = nlpkit.solve(circle([3, 4], [1.0, 0.0], maximize=True))
    assert (result.fun, *result.x, *result.y) == pytest.approx([5, 0.6, 0.8, -2.5])


@pytest.mark.parametrize("preset", PRESETS)
def test_no_preset_claims_success_without_a_feasible_point(preset):
    result = nlpkit.solve(circle([1, 0], [3.0, 3.0], xl=2), preset, max_iterations=300)
    assert not result.success
    assert result.violation > 1


@pytest.mark.parametrize("preset", ["default", "filter", "byrd-omojokun"])
def test_infeasible_is_said_at_the_least_violation_and_names_the_row(preset):
    result = nlpkit.solve(circle([1, 0], [3.0, 3.0], xl=2, constraint_names=["ring"]), preset)
    assert result.status == "infeasible"
    assert "ring by 7" in result.message
    assert result.x == pytest.approx([2, 2], abs=1e-4)


def test_a_huge_slope_in_a_tiny_variable_excuses_no_violation():
    problem = Problem(
        None,
        [0.0],
        constraints=lambda x: [1e12 * x[0]] * 2,
        jacobian=lambda x: [[1e12]] * 2,
        cl=[1, 3],
        cu=[1, 3],
    )
    result = nlpkit.solve(problem)
    assert result.status == "infeasible"
    assert result.violation == pytest.approx(1)


def test_a_maximum_of_the_violation_is_not_called_infeasible():
    result = nlpkit.solve(circle([0, 0], [0.0, 0.0]))
    assert result.success
    assert result.x @ result.x == pytest.approx(1)


def test_default_leaves_a_saddle_that_it_starts_on():
    problem = Problem(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [0.0, 0.0],
        gradient=lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        hessian=lambda x, weight, y: weight * np.diag([2, 12 * x[1] ** 2 - 4]),
    )
    assert abs(nlpkit.solve(problem).x) == pytest.approx([0, 1], abs=1e-6)


def test_a_stretched_step_speeds_up_a_singular_solution():
    problem = Problem(
        lambda x: x[0] ** 4,
        [1.0],
        gradient=lambda x: 4 * x**3,
        hessian=lambda x, weight, y: [12 * weight * x**2],
    )
    plain, stretched = (
        nlpkit.solve(problem, "filter", overrides={"globalization.search.max_length": length}, history=True)
        for length in (1, 2)
    )
    assert plain.history[1].x == pytest.approx([2 / 3])
    assert stretched.history[1].x == pytest.approx([1 / 3])
    assert stretched.nit < plain.nit / 2


@pytest.mark.parametrize(("power", "first"), [(4, 0.0), (6, 0.2)])
def test_a_step_is_tripled_on_a_quartic_and_doubled_on_other_powers(power, first):
    """Newton's step on `x^p` is `-x / (p - 1)`. For the sixth power, four of them lead from 1 to 0.2."""
    problem = Problem(
        lambda x: x[0] ** power,
        [1.0],
        gradient=lambda x: power * x ** (power - 1),
        hessian=lambda x, weight, y: [weight * power * (power - 1) * x ** (power - 2)],
    )
    assert nlpkit.solve(problem, history=True).history[1].x == pytest.approx([first], abs=1e-12)


def test_a_filter_can_limit_how_much_one_step_raises_the_violation():
    """Near the top of the circle the multiplier is tiny, so Newton's step runs far along the tangent."""
    problem = Problem(
        lambda x: -x[0],
        [0.05, 1.0],
        gradient=lambda x: [-1.0, 0.0],
        constraints=lambda x: [x @ x - 1],
        jacobian=lambda x: [2 * x],
        hessian=lambda x, weight, y: 2 * y[0] * np.eye(2),
        cl=0,
        cu=0,
    )
    free, limited = (
        nlpkit.solve(problem, "filter", overrides={"globalization.max_infeasibility_growth": g}, history=True)
        for g in (None, 5)
    )
    assert free.history[1].violation > 100
    for before, after in itertools.pairwise(limited.history):
        assert after.violation <= 5 * max(before.violation, 1)
    assert limited.x == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("local_error", [0.0, 0.01])
def test_the_floor_under_an_adaptive_mu_is_linear_or_quadratic_in_the_residual(local_error):
    """At the start the slope exceeds the bound's multiplier by 1e-3, and the predictor reaches the bound."""
    problem = Problem(
        lambda x: 1.001 * x[0],
        [1.0],
        gradient=lambda x: [1.001],
        hessian=lambda x, weight, y: [[0.0]],
        xl=0,
    )
    barrier = {"type": "adaptive", "local_error": local_error, "min_ratio": 1e-9}
    result = nlpkit.solve(problem, {"barrier": barrier}, history=True)
    assert result.history[1].notes["mu"] == pytest.approx(1e-7 if local_error else 1e-6)


def test_limits_end_with_their_status_and_a_usable_point():
    problem = nlpkit.load_problem("hs71")
    by_count, by_time = nlpkit.solve(problem, max_iterations=2), nlpkit.solve(problem, time_limit=0)
    assert (by_count.status, by_count.nit) == ("iteration_limit", 2)
    assert (by_time.status, by_time.nit) == ("time_limit", 0)
    assert by_count.violation < by_time.violation


def test_a_tolerance_out_of_reach_is_acceptable_and_no_success():
    result = nlpkit.solve(nlpkit.load_problem("hs35"), tolerance=1e-30)
    assert (result.status, result.success) == ("acceptable", False)
    assert result.fun == pytest.approx(1 / 9)


@pytest.mark.parametrize("limit", [{"tolerance": 0}, {"max_iterations": -1}, {"time_limit": "soon"}])
def test_a_bad_limit_is_an_error_that_names_it(limit):
    with pytest.raises(nlpkit.ConfigError, match=next(iter(limit))):
        nlpkit.solve(quadratic(), **limit)


def test_a_strategy_cannot_make_a_point_optimal_by_saying_so():
    class Boastful(nlpkit.termination.Termination):
        def check(self, iterate):
            raise nlpkit.core.Finish(nlpkit.Status.OPTIMAL, "it looks fine")

    assert nlpkit.Solver(termination=Boastful()).solve(quadratic()).status == "stalled"


def test_contradictory_linearized_rows_leave_the_multipliers_moderate():
    # At the start both rows depend on x[0] alone, and ask for different values of it.
    problem = Problem(
        lambda x: (x[1] - 2) ** 2,
        [0.0, 0.0],
        gradient=lambda x: [0, 2 * (x[1] - 2)],
        constraints=lambda x: [x[0] - 1, x[0] + x[1] ** 2 - 2],
        jacobian=lambda x: [[1, 0], [1, 2 * x[1]]],
        hessian=lambda x, weight, y: np.diag([0, 2 * weight + 2 * y[1]]),
        cl=0,
        cu=0,
    )
    result = nlpkit.solve(problem, {"extends": "filter", "recovery": "none"}, history=True)
    assert result.x == pytest.approx([1, 1])
    assert max(abs(step.y).max() for step in result.history) < 1e3
