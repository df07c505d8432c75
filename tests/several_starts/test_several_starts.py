"""Solves from several starts."""

import itertools
import json
import os

import attrs
import numpy as np
import pytest

import nlpkit
from nlpkit import InputError, Problem, Result, multistart
from nlpkit.cli import main
from nlpkit.several_starts import LocalSolutions


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def double_well(x):
    return (x[0] ** 2 - 1) ** 2 + 0.1 * x[0]


def test_the_six_minima_of_the_camel_come_best_first():
    found = multistart(Problem(camel, [1.5, 0.5], xl=[-2, -1], xu=[2, 1]), "filter", starts=64)
    published = [-1.031628, -1.031628, -0.215464, -0.215464, 2.104250, 2.104250]
    assert [result.fun for result in found] == pytest.approx(published, abs=1e-5)
    assert sum(found.counts) == len(found.runs) == 64
    assert found.best is found[0]


def test_the_first_run_is_the_plain_solve_and_the_seed_decides_the_others():
    problem = Problem(camel, [1.5, 0.5])
    one, again, other = (multistart(problem, starts=4, seed=seed, history=True) for seed in (0, 0, 1))
    assert np.array_equal(one.runs[0].x, nlpkit.solve(problem).x)
    assert np.array_equal(one.runs[3].history[0].x, again.runs[3].history[0].x)
    assert not np.allclose(one.runs[3].history[0].x, other.runs[3].history[0].x)
    assert multistart(problem, starts=1).counts == (1,)


def test_the_best_of_a_maximization_is_the_highest():
    found = multistart(Problem(lambda x: -double_well(x), [1.0], maximize=True), starts=8)
    assert [round(result.x[0]) for result in found] == [-1, 1]


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_solutions_are_told_apart_in_other_units(unit):
    problem = Problem(lambda x: double_well(x / unit), [unit], gradient="complex")
    assert [round(result.x[0] / unit) for result in multistart(problem, starts=8)] == [-1, 1]


def test_a_wide_box_does_not_merge_close_solutions():
    assert len(multistart(Problem(double_well, [1.0], xl=-1e4, xu=1e4, gradient="complex"), starts=16)) == 2


def test_a_flat_minimum_is_one_solution():
    problem = Problem(lambda x: np.sum(x**4), [1.0, 2.0], gradient=lambda x: 4 * x**3)
    assert multistart(problem, starts=8).counts == (8,)


def test_separate_feasible_points_are_separate_solutions():
    problem = Problem(None, [1.0], constraints=lambda x: x**2, cl=1, cu=1, xl=-1e3, xu=1e3)
    assert sorted(round(result.x[0]) for result in multistart(problem, starts=8)) == [-1, 1]


def test_without_a_solution_the_sequence_is_empty():
    found = multistart(Problem(None, [1.0], constraints=lambda x: x**2, cu=-1), starts=3)
    assert len(found) == 0
    assert found.best.violation == pytest.approx(1)
    assert str(found) == "3 starts: 3 infeasible"


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_an_exception_or_an_interrupt_loses_nothing(error):
    def objective(x):
        if x[0] < 0:
            raise error
        return (x[0] - 1) ** 2

    found = multistart(Problem(objective, [1.1], xl=-2, xu=2), starts=8)
    assert found[0].x == pytest.approx([1])
    if error is KeyError:
        assert len(found.runs) == 8
        assert any(run.status == "evaluation_error" and "KeyError" in run.message for run in found.runs)
    else:
        assert len(found.runs) < 8


def test_workers_give_the_same_results_and_a_crash_costs_one_start():
    parent = os.getpid()

    def objective(x):
        if 2.6 < x[0] < 2.96 and os.getpid() != parent:
            os._exit(3)
        return double_well(x)

    problem = Problem(objective, [1.0], xl=-3, xu=3)
    here, there = multistart(problem, starts=17), multistart(problem, starts=17, jobs=2)
    assert len(there) == 2
    assert any("exit status 3" in run.message for run in there.runs)
    assert all(np.array_equal(a.x, b.x) for a, b in zip(here.runs, there.runs, strict=True) if b.success)


@pytest.mark.parametrize(
    "bad", [{"starts": 0}, {"starts": 2.5}, {"starts": 10**9}, {"seed": -1}, {"jobs": 0}, {"spread": 0}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        multistart(Problem(double_well, [1.0]), **bad)


def test_the_command_lists_the_solutions_and_saves_the_best(tmp_path, capsys):
    assert main(["solve", "hs71", "--starts", "8", "--json", "--save", str(tmp_path / "best.json")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["fun"] == printed["solutions"][0]["fun"] == Result.load(tmp_path / "best.json").fun
    assert printed["fun"] == pytest.approx(17.0140173)
    assert sum(solution["count"] for solution in printed["solutions"]) == printed["starts"] == 8
    assert main(["solve", "hs71", "--starts", "3"]) == 0
    assert "3 starts: 3 optimal" in capsys.readouterr().out
    assert main(["solve", "hs71", "--jobs", "2"]) == 2


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_a_start_of_zero_in_odd_units_finds_both_wells(unit, is_given):
    problem = Problem(lambda x: double_well(x / unit) + 1, [0], x_scale=unit if is_given else None)
    found = multistart(problem, starts=8)
    assert [result.x[0] / unit for result in found] == pytest.approx([-1.0123, 0.9873], abs=1e-4)


def test_huge_bounds_do_not_merge_distinct_solutions():
    found = multistart(Problem(double_well, [1], xl=-1e10, xu=1e10), starts=6)
    assert [result.x[0] for result in found] == pytest.approx([-1.0123, 0.9873], abs=1e-4)


def comb(on_call):
    """A problem with a minimum at each integer, and 400 results that hold 200 of them twice each."""

    def objective(x):
        on_call()
        return -np.cos(2 * np.pi * x[0])

    problem = Problem(objective, [0], gradient=lambda x: 2 * np.pi * np.sin(2 * np.pi * x))
    one = nlpkit.solve(Problem(lambda x: x @ x, [0]))
    runs = [attrs.evolve(one, x=np.array([k % 200 + 1e-12 * k])) for k in range(400)]
    return problem, runs, np.array([1e5]), np.array([1e3])


def test_grouping_calls_the_functions_a_few_times_for_each_result():
    calls = []
    found = LocalSolutions(*comb(lambda: calls.append(1)))
    assert found.counts == (2,) * 200
    assert len(calls) < 10 * 400


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_an_exception_or_an_interrupt_while_grouping_loses_nothing(error):
    calls = itertools.count()

    def fail_later():
        if next(calls) > 100:
            raise error

    assert LocalSolutions(*comb(fail_later)).counts == (2,) * 200
