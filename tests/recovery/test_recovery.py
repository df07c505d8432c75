"""Restoration, handover and rescaling, and what they must leave undisturbed."""

import numpy as np
import pytest

import nlpkit
from nlpkit import Problem
from nlpkit.barrier import Monotone
from nlpkit.core import Stall
from nlpkit.testing.problems import stalling_problems


def test_a_handover_finishes_what_the_first_method_cannot():
    class Hopeless(nlpkit.steps.StepStrategy):
        def compute(self, model, limits):
            raise nlpkit.core.Stall("no idea")

    problem, solver = nlpkit.load_problem("hs71"), nlpkit.Solver(step=Hopeless(), recovery="none")
    assert solver.solve(problem).status == "stalled" and solver.solve(problem).message.startswith("no idea;")
    for from_start in (True, False):
        handover = nlpkit.recovery.Handover(first="none", from_start=from_start)
        assert solver.replace(recovery=handover).solve(problem).fun == pytest.approx(17.0140173)


def test_rescaling_restarts_when_a_steep_start_has_flattened_the_objective():
    problem = Problem(
        lambda x: np.cosh(x[0]),
        [25.0],
        gradient=np.sinh,
        hessian=lambda x, weight, y: [weight * np.cosh(x)],
        xl=-30,
    )
    config = {"extends": "filter", "recovery": {"type": "rescaling", "period": 20}}
    result = nlpkit.solve(problem, config, history=True)
    assert [step.nit for step in result.history if step.notes.get("phase") == "rescale"] == [20]
    assert result.success
    assert result.x == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize("rule", ["filter", "funnel"])
def test_restoration_may_come_before_the_first_step(rule):
    class Hesitant(Monotone):
        _has_stalled = False

        def update(self, iterate):
            if not self._has_stalled:
                self._has_stalled = True
                raise Stall("not from here")
            return super().update(iterate)

    solver = nlpkit.Solver(barrier=Hesitant(), globalization=rule)
    result = solver.solve(nlpkit.load_problem("hs71"), history=True)
    assert result.history[1].notes["phase"] == "restore"
    assert result.fun == pytest.approx(17.0140173)


def test_a_handover_that_is_due_is_not_lost_to_sharper_differences():
    problem = Problem(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [-1.2, 1.0])
    config = {"extends": "filter", "recovery": {"type": "handover", "patience": 3}}
    history = nlpkit.solve(problem, config, history=True).history
    assert [step.nit for step in history if step.notes.get("phase") == "handover"] == [4]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"extends": "default", "barrier": "affine", "step": "trust_region_newton"}, "^step 'trust_region"),
        (
            {"extends": "pdb", "recovery": {"type": "handover", "globalization": "penalty_barrier"}},
            "^recovery.globalization 'penalty_barrier' needs",
        ),
    ],
)
def test_the_methods_before_and_after_a_handover_cannot_meet_each_others_needs(config, message):
    with pytest.raises(nlpkit.ConfigError, match=message):
        nlpkit.load_solver(config)


def test_timings_name_the_components_and_leave_the_iterates_alone():
    result = nlpkit.solve(nlpkit.load_problem("hs71"), timings=True)
    assert {"step", "globalization", "linear_solver", "functions"} <= result.timings.keys()
    assert min(result.timings.values()) >= 0
    assert np.array_equal(result.x, nlpkit.solve(nlpkit.load_problem("hs71")).x)


@pytest.mark.parametrize("preset", ["default", "filter", "regularized-newton"])
@pytest.mark.parametrize("problem", stalling_problems(), ids=lambda problem: problem.name)
def test_timings_leave_the_copies_that_a_recovery_makes_alone(problem, preset):
    solver = nlpkit.load_solver(preset, {"hessian": "bfgs"})
    plain, timed = (solver.solve(problem, max_iterations=60, timings=timings) for timings in (False, True))
    assert (timed.nit, timed.x.tolist()) == (plain.nit, plain.x.tolist())


class Stuck(nlpkit.steps.StepStrategy):
    def compute(self, model, limits):
        raise Stall("no idea")


def test_a_handover_after_a_warm_start_begins_with_its_own_barrier_parameter():
    problem = nlpkit.load_problem("hs71")
    rough = nlpkit.solve(problem, "filter", tolerance=1e-3)
    handover = nlpkit.recovery.Handover(first="none", good_enough=0, barrier=Monotone(tolerance_factor=1e-3))
    result = nlpkit.Solver(step=Stuck(), recovery=handover).solve(
        problem, warm_start=rough, history=True, max_iterations=3
    )
    assert rough.barrier_parameter < 1e-3
    assert result.history[-1].notes["mu"] == 0.1


def test_a_second_method_that_reaches_feasibility_is_not_cut_off():
    # The start is a maximum of the violation, and the solution lies far along a slow valley.
    problem = Problem(
        lambda x: x[0] + (x[1] - 1) ** 4,
        [0.0, 5.0],
        gradient=lambda x: [1, 4 * (x[1] - 1) ** 3],
        constraints=lambda x: [x[0] ** 2],
        jacobian=lambda x: [[2 * x[0], 0]],
        hessian=lambda x, weight, y: np.diag([2 * y[0], 12 * weight * (x[1] - 1) ** 2]),
        cl=1,
        cu=1,
    )
    handover = nlpkit.recovery.Handover(first="none", max_iterations=10)
    result = nlpkit.Solver(step=Stuck(), recovery=handover).solve(problem)
    assert result.success
    assert result.nit > 12


def stalling(name):
    return next(problem for problem in stalling_problems() if problem.name == name)


def restoration_path(recovery):
    result = nlpkit.solve(stalling("infeasible"), {"recovery": recovery}, history=True)
    assert result.status == "infeasible"
    return [tuple(row.x) for row in result.history if row.notes.get("phase") == "restore"]


@pytest.mark.parametrize(
    "part",
    [
        {"barrier": {"max_mu_share": 1e-5}},
        {"step": "trust_region_newton"},
        {"globalization": {"search": "trust_region"}},
        {"multipliers": "least_squares"},
    ],
    ids=str,
)
def test_each_part_of_restoration_is_a_slot(part):
    assert restoration_path(part) not in ([], restoration_path({}))


def test_the_feasibility_barrier_is_refused_outside_restoration():
    with pytest.raises(nlpkit.ConfigError, match="a part of restoration"):
        nlpkit.load_solver({"barrier": "feasibility"})


def test_a_need_that_the_main_step_meets_is_not_asked_of_restoration():
    class Needy(nlpkit.hessian.AutoHessian):
        def needs(self):
            return {"my_step": "it must"}

    class Mine(nlpkit.steps.Newton):
        def provides(self):
            return frozenset({"my_step"})

    assert nlpkit.Solver(hessian=Needy(), step=Mine()).solve(nlpkit.load_problem("hs71")).success


def test_a_failed_recovery_reports_the_first_cause():
    class GivingUp(nlpkit.globalization.Search):
        cause: str = "the first cause"

        def find(self, step, steps, rule):
            self.give_up(self.cause)

    config = {"globalization.search": GivingUp(), "recovery.globalization.search": GivingUp(cause="the last")}
    result = nlpkit.solve(nlpkit.load_problem("hs71"), config)
    assert result.message.startswith("the first cause, and the recovery failed: the last")


def test_the_slope_that_counts_as_stationary_reaches_restoration():
    def iterations(slope):
        result = nlpkit.solve(stalling("infeasible"), {"termination.stationary_slope": slope}, history=True)
        assert result.status == "infeasible"
        return sum(row.notes.get("phase") == "restore" for row in result.history)

    assert iterations(0.1) < iterations(1e-8)


@pytest.mark.parametrize("preset", ["default", "sqp", "filter-sqp"])
def test_a_saddle_point_of_the_violation_is_left_without_a_hessian(preset):
    """Both the objective and the row are flat at the start, which is the centre of the ellipse."""
    problem = Problem(
        lambda x: x @ x,
        [0.0, 0.0],
        gradient=lambda x: 2 * x,
        constraints=lambda x: [x[0] ** 2 + 4 * x[1] ** 2],
        jacobian=lambda x: [[2 * x[0], 8 * x[1]]],
        cl=4,
        cu=4,
    )
    result = nlpkit.solve(problem, preset)
    assert result.success
    assert abs(result.x) == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("keep_feasible", [False, True])
def test_a_handover_can_keep_the_feasible_point_that_the_first_method_reached(keep_feasible):
    problem = nlpkit.Problem(lambda x: (x[0] - 1) ** 4, [10.0], xl=0)
    handover = nlpkit.recovery.Handover(patience=3, keep_feasible=keep_feasible)
    result = nlpkit.Solver(recovery=handover).solve(problem, history=True)
    (taken_over,) = (step for step in result.history if step.notes.get("phase") == "handover")
    assert (taken_over.x[0] < 5) == keep_feasible
    assert result.success


@pytest.mark.parametrize("config", ["filter", "byrd-omojokun", {"recovery": "none"}], ids=str)
def test_a_saddle_point_of_the_violation_is_not_called_infeasible(config):
    problem = Problem(lambda x: x @ x, [0.0, 0.0], constraints=lambda x: x[0] * x[1], cl=1)
    result = nlpkit.solve(problem, config)
    assert result.status == "stalled"
    assert "saddle point" in result.message


@pytest.mark.parametrize("weight", [1e3, 1e5])
def test_a_saddle_point_in_a_narrow_curved_valley_of_the_violation_is_not_called_infeasible(weight):
    """The rows are those of Hock and Schittkowski's problem 61. Any straight move violates the steep one."""
    problem = Problem(
        lambda x: 0.0,
        [7 / 3, 0.0, 0.0],
        gradient=np.zeros_like,
        constraints=lambda x: [weight * (3 * x[0] - 2 * x[1] ** 2 - 7), 4 * x[0] - x[2] ** 2 - 11],
        jacobian=lambda x: [[3 * weight, -4 * weight * x[1], 0], [4, 0, -2 * x[2]]],
        cl=0,
        cu=0,
    )
    assert nlpkit.solve(problem, "filter", overrides={"scaling": "none"}).status == "stalled"
    assert nlpkit.solve(problem, "default", overrides={"scaling": "none"}).success


def test_a_point_that_creeps_is_a_stall_although_a_slack_still_changes():
    class Creeping(nlpkit.steps.StepStrategy):
        """Leaves the variable where it is, and shrinks the slack by a fixed fraction."""

        def compute(self, model, limits):
            return nlpkit.core.Step(model, model.point.u * [0, -1e-3])

    problem = Problem(lambda x: x[0], [1.0], constraints=lambda x: [x[0] - 1], cl=0)
    result = nlpkit.Solver(step=Creeping(), recovery=nlpkit.recovery.NoRecovery()).solve(problem)
    assert result.status == "stalled"
    assert result.nit < 50
