"""Sequential quadratic programming, and steps without a barrier."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import nlpkit
from nlpkit import Problem
from nlpkit.core import Step
from nlpkit.linalg import Matrix, Symmetric
from nlpkit.steps import Daqp, StepStrategy
from nlpkit.testing.problems import stalling_problems

HS71 = nlpkit.load_problem("hs71")
PLAIN = {"barrier": "none", "step": "sqp", "recovery": "none", "scaling": "none"}


@pytest.mark.parametrize(
    "config",
    [
        "sqp",
        "filter-sqp",
        *(
            {"extends": "sqp", "globalization": rule}
            for rule in ("funnel", "exact_penalty", "augmented_lagrangian")
        ),
        *(PLAIN | {"hessian": kind} for kind in ("bfgs", "sr1", "limited_memory", "finite_differences")),
        *(PLAIN | {"step.solver": name, "hessian": "limited_memory"} for name in ("daqp", "piqp")),
        PLAIN | {"multipliers": "least_squares"},
        PLAIN | {"globalization.search": "watchdog"},
        PLAIN | {"globalization.search": "trust_region"},
    ],
    ids=str,
)
def test_the_published_solution_of_hs71_is_reached_with_its_bound_met_exactly(config):
    result = nlpkit.solve(HS71, config)
    assert result.success
    assert result.x == pytest.approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-6)
    assert result.x[0] == 1
    assert result.barrier_parameter == 0


def quadratic(hessian, gradient, start, **rest):
    hessian, gradient = np.array(hessian, float), np.array(gradient, float)
    return Problem(
        lambda x: x @ (gradient + hessian @ x / 2),
        start,
        gradient=lambda x: gradient + hessian @ x,
        hessian=lambda x, weight, y: weight * hessian,
        **rest,
    )


def test_a_convex_quadratic_program_takes_one_step():
    """Example 16.4 of Nocedal and Wright, "Numerical Optimization"."""
    rows = np.array([[1.0, -2], [-1, -2], [-1, 2]])
    model = {"constraints": lambda x: rows @ x, "jacobian": lambda x: rows, "cl": [-2, -6, -2], "xl": 0}
    result = nlpkit.solve(quadratic(2 * np.eye(2), [-2, -5], [2, 0], **model), PLAIN)
    assert (result.status, result.nit) == ("optimal", 1)
    assert (*result.x, *result.y) == pytest.approx((1.4, 1.7, -0.8, 0, 0), abs=1e-12)


def test_curvature_that_an_active_bound_blocks_needs_no_shift():
    result = nlpkit.solve(
        quadratic([[-2, 1], [1, 1]], [-3, 0], [0.5, 3], xu=[1, np.inf]), PLAIN, history=True
    )
    assert (result.status, result.nit) == ("optimal", 1)
    assert result.x == pytest.approx([1, -1], abs=1e-12)
    assert "shift" not in result.history[1].notes


def test_a_linear_program_agrees_with_highs():
    rng = np.random.default_rng(0)
    rows, costs = rng.random((6, 9)), -rng.random(9)
    model = {"constraints": lambda x: rows @ x, "jacobian": lambda x: rows, "cu": np.ones(6), "xl": 0}
    result = nlpkit.solve(quadratic(np.zeros((9, 9)), costs, np.ones(9), **model), "sqp")
    assert result.x == pytest.approx(scipy.optimize.linprog(costs, rows, np.ones(6)).x, abs=1e-9)


@pytest.mark.parametrize(("config", "mark"), [("sqp", "elastic"), ("filter-sqp", "phase")])
def test_an_inconsistent_linearization_is_met(config, mark):
    """Nocedal and Wright's example in section 18.3: at x = 1 the rows ask for d <= 0 and for d >= 3/2."""
    model = {"constraints": lambda x: [x[0], x[0] ** 2], "cl": [-np.inf, 4], "cu": [1, np.inf]}
    problem = Problem(lambda x: (x[0] + 1) ** 2, [-0.1], xl=-3, **model)
    result = nlpkit.solve(problem, config, history=True)
    assert result.success
    assert result.x == pytest.approx([-2])
    assert any(mark in row.notes for row in result.history)


@pytest.mark.parametrize("config", ["sqp", "filter-sqp"])
def test_an_infeasible_problem_is_called_so(config):
    problem = next(problem for problem in stalling_problems() if problem.name == "infeasible")
    assert nlpkit.solve(problem, config).status == "infeasible"


def test_restoration_does_not_crawl_where_the_rows_gradients_align():
    """A circle and a line that misses it. On the diagonal, meeting both linearizations takes a huge step."""
    problem = Problem(
        lambda x: x @ x,
        [1.0, 0.0],
        gradient=lambda x: 2 * x,
        constraints=lambda x: [x @ x, x.sum()],
        jacobian=lambda x: [2 * x, [1, 1]],
        hessian=lambda x, weight, y: 2 * (weight + y[0]) * np.eye(2),
        cl=[1, 3],
        cu=[1, 3],
    )
    assert nlpkit.solve(problem, "sqp", max_iterations=100).status == "infeasible"


def test_a_second_order_correction_keeps_the_whole_step():
    """Powell's example of the Maratos effect."""
    problem = Problem(
        lambda x: 2 * (x @ x - 1) - x[0],
        [np.cos(0.3), np.sin(0.3)],
        gradient=lambda x: 4 * x - [1, 0],
        constraints=lambda x: [x @ x],
        jacobian=lambda x: [2 * x],
        hessian=lambda x, weight, y: (4 * weight + 2 * y[0]) * np.eye(2),
        cl=1,
        cu=1,
    )

    def first_notes(corrections):
        config = PLAIN | {"globalization": {"type": "exact_penalty", "search.corrections": corrections}}
        return nlpkit.solve(problem, config, history=True).history[1].notes

    assert first_notes(0)["length"] < 1
    assert (first_notes(1)["length"], first_notes(1)["corrected"]) == (1, "yes")


@pytest.mark.parametrize(("first", "second"), [("sqp", "sqp"), ("default", "sqp"), ("sqp", "default")])
def test_a_warm_start_crosses_between_the_families(first, second):
    result = nlpkit.solve(HS71, second, warm_start=nlpkit.solve(HS71, first))
    assert result.success
    assert result.nit <= 1


def test_a_wrong_answer_from_the_qp_solver_is_not_used():
    class Careless(Daqp):
        def solve(self, program, guess):
            found = super().solve(program, guess)
            return found and found._replace(d=found.d * np.nan)

    result = nlpkit.solve(HS71, PLAIN | {"step.solver": Careless()})
    assert result.status == "stalled" and result.message.startswith("the quadratic program cannot be solved;")


def test_a_large_problem_forms_no_dense_matrix(monkeypatch):
    n = 2000
    laplacian = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr() * n
    problem = Problem(
        lambda x: x @ (laplacian @ x) / 2 + x.sum() / n,
        np.zeros(n),
        gradient=lambda x: laplacian @ x + 1 / n,
        hessian=lambda x, weight, y: weight * laplacian,
        xl=-0.08,
    )
    for matrix in (Matrix, Symmetric):
        monkeypatch.setattr(
            matrix, "to_dense", lambda self: np.zeros(self.pattern.shape) if not self.pattern.size else 1 / 0
        )
    result = nlpkit.solve(problem, "sqp")
    assert result.success
    # The obstacle problem u'' = 1 leaves its obstacle at a distance of sqrt(2 * 0.08) from each end.
    assert np.mean(result.x < -0.08 + 1e-9) == pytest.approx(0.2, abs=0.01)


def test_a_step_of_the_users_own_sees_no_barrier_and_reaches_the_bounds():
    class ProjectedGradient(StepStrategy):
        def compute(self, model, limits):
            point, form = model.point, model.point.form
            assert (model.gradient == point.gradient).all()
            assert (model.product(np.ones(2)) == [1, 1]).all()
            return Step(model, np.clip(point.u - model.gradient, form.lower, form.upper) - point.u)

    problem = quadratic(np.eye(2), [1, -0.5], [0.7, 0.9], xl=0.1, xu=1)
    result = nlpkit.solve(problem, PLAIN | {"step": ProjectedGradient()})
    assert result.success
    assert result.x[0] == 0.1
    assert (result.x[1], *result.z) == pytest.approx((0.5, -1.1, 0))


@pytest.mark.parametrize(
    ("config", "hint"), [({"barrier": "none"}, "set step to .*sqp"), ({"step": "sqp"}, "set barrier to none")]
)
def test_half_of_the_swap_is_refused_with_the_other_half(config, hint):
    with pytest.raises(nlpkit.ConfigError, match=hint):
        nlpkit.load_solver(config)


@pytest.mark.parametrize("config", ["sqp", "filter-sqp"])
def test_an_unbounded_problem_is_called_so(config):
    assert nlpkit.solve(quadratic([[0]], [1], [0]), config, max_iterations=200).status == "unbounded"
