"""A result says which phase made it, what it cost and why; and a solve can be steered and copied."""

import copy
import runpy
from pathlib import Path

import numpy as np
import pytest

import nlpkit
from nlpkit.barrier import Monotone, NoBarrier
from nlpkit.core import Capability, Stall, Trial
from nlpkit.globalization import ExactPenalty, Filter, LineSearch
from nlpkit.linalg.ldl import DenseLDL
from nlpkit.linear_solver import LinearSolver
from nlpkit.steps import SQP, AutoQPSolver, Daqp, Newton, Piqp
from nlpkit.testing import ContractError, check_strategy
from nlpkit.testing.problems import stalling_problems

HS71 = nlpkit.load_problem("hs71")
EXAMPLES = Path(__file__).parents[2] / "examples"


class Stalling(Newton):
    def compute(self, model, limits):
        raise Stall("no idea")


class Dividing(Newton):
    def compute(self, model, limits):
        return 1 / 0


def under_default(**parts):
    return {"extends": "default", **parts}


def test_the_configured_method_gets_the_credit_for_its_own_solve():
    result = nlpkit.solve(HS71)
    assert (result.phases, result.finished_by, result.stalls) == ({"main": result.nit}, "main", ())


def test_a_handover_is_named_and_saved(tmp_path, capsys):
    result = nlpkit.solve(HS71, under_default(step=Stalling()), verbose=True, history=True)
    assert result.success and result.finished_by == "handover" and "handover" in result.message
    assert sum(result.phases.values()) == result.nit
    assert result.stalls[0] == (0, "main", "no idea")
    assert "finished by  handover" in capsys.readouterr().out
    result.save(tmp_path / "result.json")
    loaded = nlpkit.Result.load(tmp_path / "result.json")
    for name in ("phases", "finished_by", "stalls", "counts", "story"):
        assert getattr(loaded, name) == getattr(result, name)
    assert [(p.phase, p.story) for p in loaded.history] == [(p.phase, p.story) for p in result.history]


def test_a_restoration_that_hands_back_is_counted_but_not_credited():
    result = nlpkit.solve(stalling_problems()[0].with_start([-2, 0.1, 0.1]), "filter", history=True)
    assert result.success and result.finished_by == "main" and result.stalls
    assert result.phases["restoration"] == sum(p.phase == "restoration" for p in result.history) > 0


def test_an_arithmetic_error_in_a_users_strategy_names_its_line():
    line = Dividing.compute.__code__.co_firstlineno + 1
    with pytest.warns(RuntimeWarning, match=rf"ZeroDivisionError in compute \(test_record.py, line {line}\)"):
        assert nlpkit.solve(HS71, under_default(step=Dividing())).finished_by == "handover"


@pytest.mark.parametrize(
    ("step", "fault"), [(Dividing(), "ZeroDivisionError"), (Stalling(), "had to finish")]
)
def test_the_check_is_not_fooled_by_a_handover(step, fault):
    with pytest.raises(ContractError, match=fault):
        check_strategy(step, "default", problems=[HS71], must_solve=False)


def test_a_poor_pairing_is_a_warning_and_not_the_strategys_fault():
    with pytest.warns(nlpkit.config.ConfigWarning, match="works badly"):
        check_strategy(ExactPenalty(), "pdbtr-shifts", problems=[HS71], max_iterations=100)


def test_factorizations_are_counted_as_the_linear_solver_sees_them():
    seen = []

    class Counted(DenseLDL):
        def factor(self, values):
            seen.append(1)
            return super().factor(values)

    class Counting(LinearSolver):
        def factorization(self, structure):
            self.run.count("analyses", 0.5)
            return Counted(structure)

    solver = nlpkit.Solver(linear_solver=Counting())
    result = solver.solve(HS71)
    assert result.counts["factorizations"] == len(seen) > 0
    assert result.counts["analyses"] >= 0.5
    assert result.counts["derivative_evaluations"] == result.njev


def test_the_story_gives_both_sides_of_a_failed_test(capsys):
    nlpkit.solve(nlpkit.load_problem("maratos"), "filter", explain=True)
    out = capsys.readouterr().out
    assert "is rejected: Armijo's rule applies" in out and "is below 1e-08" in out
    assert "mu falls from 1.00e-01 to 2.00e-02" in out


@pytest.mark.parametrize("preset", nlpkit.presets())
def test_explaining_changes_no_iterate(preset):
    plain, told = nlpkit.solve(HS71, preset), nlpkit.solve(HS71, preset, history=True)
    assert np.array_equal(plain.x, told.x) and plain.counts == told.counts
    assert all(progress.story for progress in told.history[1:]) and not plain.story


def test_two_slots_notes_of_one_name_are_both_kept():
    class Noting(Newton):
        def compute(self, model, limits):
            self.run.note("mu", "first")
            self.run.note("mu", "mine")
            return super().compute(model, limits)

    notes = nlpkit.solve(HS71, {"step": Noting()}, history=True).history[1].notes
    assert notes["step.mu"] == "mine" and notes["mu"] > 0


def plain_state(rule):
    return {k: copy.copy(v) for k, v in vars(rule).items() if isinstance(v, bool | float | list | tuple)}


@pytest.mark.parametrize("preset", nlpkit.presets())
def test_judging_and_admitting_change_nothing(preset):
    checked = []

    def find(self, step, steps, rule):
        before = plain_state(rule)
        trial = Trial(step, self.longest(step, rule) / 2, False)
        assert rule.judge(trial) == rule.judge(trial)
        rule.admits(trial.point)
        checked.append(plain_state(rule) == before)
        return LineSearch.find(self, step, steps, rule)

    search = type("Asking", (LineSearch,), {"find": find})()
    nlpkit.solve(HS71, preset, overrides={"globalization.search": search}, max_iterations=5)
    assert checked and all(checked)


def test_a_merit_functions_judge_can_be_replaced():
    class Lenient(ExactPenalty):
        memory = 2

        def judge(self, trial):
            return 1.0

    assert nlpkit.solve(HS71, {"globalization": Lenient()}).success


def test_a_globalization_may_replace_advance_alone():
    class Plain(Filter):
        def advance(self, model, steps):
            step = steps.compute(model, self.limits())
            return Trial(step, step.longest(0.99), False)

    check_strategy(Plain(), problems=[nlpkit.load_problem("hs35")])


@pytest.mark.parametrize("strategy", [Filter(), ExactPenalty(), LineSearch()], ids=lambda s: type(s).__name__)
def test_the_check_allows_a_point_on_a_bound_where_there_is_no_barrier(strategy):
    check_strategy(strategy, "sqp")


@pytest.mark.parametrize("resets", [True, False])
def test_only_a_rule_that_wants_it_resets_the_slacks(resets):
    moved = []

    class Watching(SQP):
        def compute(self, model, limits):
            step = super().compute(model, limits)
            moved.append(not np.allclose(step.point_at(0.5).u, model.point.u + 0.5 * step.du))
            return step

    problem = nlpkit.Problem(lambda x: -x[0], [0.1], constraints=lambda x: x**2, cu=4)
    nlpkit.solve(problem, {"barrier": NoBarrier(reset_slacks=resets), "step": Watching()})
    assert any(moved) == resets


@pytest.mark.parametrize("solver", [Daqp(), Piqp(), AutoQPSolver()], ids=lambda s: type(s).__name__)
def test_a_qp_solver_needs_no_guess(solver):
    from nlpkit.linalg import Matrix, Pattern, QuadraticProgram, Symmetric

    one, none = np.ones(1), np.zeros(0)
    hessian, rows = Symmetric(Pattern.lower_triangle(1), one), Matrix(Pattern.empty((0, 1)), none)
    program = QuadraticProgram(hessian, 0 * one, -3 * one, rows, none, -one, one)
    assert solver.solve(program).d == pytest.approx([1.0], abs=1e-7)


@pytest.mark.parametrize("barrier", ["monotone", "adaptive", "centrality"])
def test_a_search_can_set_mu(barrier):
    class Setting(LineSearch):
        def needs(self):
            return {Capability.ADJUSTABLE_MU: "it sets mu"}

        def find(self, step, steps, rule):
            if self.run.iteration == 1:
                self.run.set_mu(1e-3)
            return super().find(step, steps, rule)

    config = {"barrier": barrier, "globalization": {"search": Setting()}}
    result = nlpkit.solve(HS71, config, history=True)
    assert result.success and result.history[2].notes["mu"] == 1e-3
    with pytest.raises(nlpkit.ConfigError, match="adjustable_mu"):
        nlpkit.load_solver(config | {"barrier": "residual"})


def chain(n, **derivatives):
    return nlpkit.Problem(
        lambda x: ((x - 2) ** 4).sum(),
        np.full(n, 0.5),
        constraints=lambda x: x[1:] * x[:-1],
        cu=1,
        xl=0,
        **derivatives,
    )


@pytest.mark.parametrize("preset", nlpkit.presets())
@pytest.mark.parametrize(
    "problem", [HS71, chain(4), stalling_problems()[0]], ids=["exact", "values", "stalling"]
)
def test_a_copy_goes_on_as_the_original_would_and_leaves_it_alone(preset, problem):
    solver = nlpkit.load_solver(preset)
    alone, solve = solver.solve(problem, max_iterations=25), solver.steps(problem, max_iterations=25)
    for _ in range(min(7, alone.nit)):
        next(solve)
    for result in (solve.copy().finish(), solve.finish()):
        assert np.array_equal(result.x, alone.x)
        assert (result.nit, result.nfev, result.phases) == (alone.nit, alone.nfev, alone.phases)


def test_a_sparse_solve_can_be_copied():
    solve = nlpkit.Solver(linear_solver="qdldl").steps(HS71)
    next(solve), next(solve)
    assert solve.copy().finish().x == pytest.approx(solve.finish().x)


def test_an_action_reaches_one_iteration_of_one_solve():
    class Listening(Monotone):
        def update(self, iterate):
            self.run.note("heard", str(self.run.action))
            return super().update(iterate)

    solve = nlpkit.Solver(barrier=Listening()).steps(HS71)
    next(solve)
    heard = [solve.copy().send("a"), solve.send("b"), next(solve)]
    assert [(p.nit, p.notes["heard"]) for p in heard] == [(1, "a"), (1, "b"), (2, "None")]


def test_gondzios_correctors_cost_no_factorization(user_folder):
    step = runpy.run_path(str(EXAMPLES / "gondzio.py"))["Gondzio"]()
    result = nlpkit.Solver(step=step).solve(HS71)
    assert result.success and result.counts["correctors"] > 0
    assert result.counts["factorizations"] == result.nit + 1  # One more gives the first multipliers.
