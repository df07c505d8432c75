"""Large `.nl` models, which are evaluated over arrays."""

import itertools
import pickle
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from nl_files import MODEL, as_text, objective_only, read_with

from nlpkit import read_nl
from nlpkit.problems.nl.arrays.functions import ArrayFunctions
from nlpkit.problems.nl.reader import read_with_header


def quadratic(x, data):
    return sum(x[i] * sum(data[i, j] * x[j] for j in range(i + 1)) for i in x)


def least_squares(x, data):
    return sum((sum(row[j] * x[j] for j in x) - 1) ** 2 for row in data)


def sparse_regression(x, data):
    return sum(pyo.log(1 + pyo.exp(sum(row[j] * x[j] for j in x if row[j] > -0.5))) for row in data)


def products_of_sums(x, data):
    return sum(
        sum(a[j] * x[j] for j in range(20)) * sum(b[j] * pyo.sin(x[j]) for j in range(10, 30))
        for a, b in itertools.pairwise(data)
    )


def pieces(x, data):
    return (
        sum(pyo.Expr_if(x[i] >= 0, pyo.sqrt(x[i] * x[i - 1] ** 2), x[i] ** 3) for i in range(1, len(x))) ** 2
    )


def everything(evaluator, x, weight, y):
    gradient, jacobian = evaluator.derivatives(x)
    hessian = evaluator.hessian(x, weight, y).to_dense()
    return np.hstack([*evaluator.values(x), gradient, *jacobian.to_dense(), *hessian])


@pytest.mark.parametrize("build", [quadratic, least_squares, sparse_regression, products_of_sums, pieces])
@pytest.mark.parametrize(("way", "in_a_row"), [("arrays", False), ("arrays", True), ("shared", True)])
def test_dense_models_agree_with_casadi(tmp_path, build, way, in_a_row):
    random, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x = pyo.Var(range(30))
    model.cost = pyo.Objective(expr=build(model.x, data := random.normal(size=(40, 30))))
    model.row = pyo.Constraint(expr=(3 * build(model.x, data) if in_a_row else 0) + model.x[0] <= 1)
    model.write(str(path := tmp_path / "m.nl"))
    ours, theirs = (read_with(each, path).functions.evaluator() for each in (way, "casadi"))
    points = [(random.normal(size=30), weight, random.normal(size=1)) for weight in (1.0, 0.0, -2.5)]
    for point in points:
        expected = everything(theirs, *point)
        np.testing.assert_allclose(
            everything(ours, *point), expected, atol=1e-12 * abs(expected).max(), equal_nan=False
        )


def products(n, pairs):
    return f"o54|{len(pairs)}|" + "|".join(f"o41|o2|v{i % n}|v{j % n}" for i, j in pairs)


def controls(n):
    return "".join(f"o41|o0|v{i}|" for i in range(n)) + "n0"


@pytest.mark.parametrize(
    ("expression", "n", "is_arrays", "is_arrays_if_solved_once"),
    [
        ("o2|v0|o41|v1", 2, False, True),
        ("o41|" * 900 + "v0", 1, False, False),
        (controls(300), 300, True, True),
        (products(500, [(i, i + 1) for i in range(500)]), 500, False, True),
        (products(500, [(i, 499) for i in range(500)]), 500, False, True),
        (products(32, list(itertools.combinations(range(32), 2)) * 3), 32, True, True),
        (
            "o0|" + "o41|" * 600 + "v0|" + products(130, list(itertools.combinations(range(130), 2))),
            130,
            True,
            True,
        ),
        ("o15|o54|300|" + "|".join(f"v{i}" for i in range(300)), 300, True, True),
    ],
    ids=["tiny", "deep", "deep and wide", "banded", "one dense row", "dense", "dense and deep", "wide kink"],
)
def test_the_choice_of_a_way(tmp_path, expression, n, is_arrays, is_arrays_if_solved_once):
    (path := tmp_path / "m.nl").write_bytes(as_text(objective_only(expression, n)))
    chosen = [isinstance(read_with_header(path, once)[0].functions, ArrayFunctions) for once in (False, True)]
    assert chosen == [is_arrays, is_arrays_if_solved_once]


def test_a_simulation_too_large_for_either_way_gets_no_hessian(tmp_path, monkeypatch):
    (path := tmp_path / "m.nl").write_bytes(as_text(objective_only(controls(60), 60)))
    monkeypatch.setattr("nlpkit.problems.nl.arrays.functions._SPARE_PRODUCTS", -(10**6))
    assert read_nl(path).functions.has_hessian
    monkeypatch.setattr("nlpkit.problems.nl.evaluation._MOST_COLOURS", 59)
    assert not read_nl(path).functions.has_hessian


def test_results_outlive_the_point_that_they_were_computed_at(tmp_path):
    (path := tmp_path / "m.nl").write_bytes(as_text(MODEL))
    evaluator, x = read_with("arrays", path).functions.evaluator(), np.array([0.3, -0.7, 1.1])
    gradient, jacobian = evaluator.derivatives(x)
    kept = [evaluator.values(x)[1], gradient, jacobian.values, evaluator.hessian(x, 1.0, x).values]
    copies = [array.copy() for array in kept]
    x += 1
    assert not np.array_equal(evaluator.derivatives(x)[0], gradient)
    everything(evaluator, x, 1.0, x)
    np.testing.assert_equal(kept, copies)


def dense_quadratic(n):
    rows = [
        f"o2|v{i}|o54|{i + 1}|" + "|".join(f"o2|n{i + j + 1}|v{j}" for j in range(i + 1)) for i in range(n)
    ]
    return objective_only(f"o54|{n}|" + "|".join(rows), n)


def test_a_dense_quadratic_is_one_constant_matrix(tmp_path):
    (path := tmp_path / "m.nl").write_bytes(as_text(dense_quadratic(100)))
    functions = read_nl(path).functions
    assert isinstance(functions, ArrayFunctions)
    assert functions.hessian.is_fixed
    expected = np.add.outer(range(100), range(1, 101)) * (1 + np.eye(100))
    assert functions.evaluator().hessian(np.ones(100), 1.0, np.zeros(0)).to_dense() == pytest.approx(expected)


def test_repeated_subexpressions_are_computed_once(tmp_path):
    (path := tmp_path / "m.nl").write_bytes(as_text(objective_only("o2|o41|o1|v0|v1|o41|o0|o16|v1|v0")))
    groups = read_with("arrays", path).functions.groups
    assert [(group.operator, len(group.operands[0])) for group in groups] == [("sin", 1), ("multiply", 1)]


def about_the_mean(term, n, tmp_path):
    model = objective_only(f"o54|{n}|" + "|".join(term.format(f"o1|v{i}|v{n}") for i in range(n)), n)
    mean = f"V{n} {n} 0|" + "".join(f"{i} {1 / n}|" for i in range(n)) + "n0"
    (path := tmp_path / "m.nl").write_bytes(as_text(model.replace("0 0 0 0 0|O0", f"0 0 1 0 0|{mean}|O0")))
    return pickle.loads(pickle.dumps(read_nl(path)))


def test_a_long_sum_that_many_terms_share_is_not_copied(tmp_path):
    n, x = 300, np.cos(np.arange(300))
    problem = about_the_mean("o5|{}|n2", n, tmp_path)
    assert len(problem.functions.gradients.columns) < 10 * n
    assert problem.evaluate(x).gradient == pytest.approx(2 * (x - x.mean()))
    np.testing.assert_allclose(problem.evaluate(x).hessian().toarray(), 2 * np.eye(n) - 2 / n, atol=1e-14)
    assert len(about_the_mean(f"o3|{{}}|o44|v{n}", n, tmp_path).functions.gradients.columns) < 20 * n
    assert len(about_the_mean(f"o3|{{}}|v{n}", n, tmp_path).functions.gradients.columns) < 20 * n
    assert about_the_mean("o15|{}", 6000, tmp_path).functions.hessian_pattern.size == 0
    assert not about_the_mean("o5|{}|n2", 6000, tmp_path).functions.has_hessian


def test_a_model_is_solved_without_casadi(tmp_path):
    (path := tmp_path / "m.nl").write_bytes(as_text(objective_only("o0|o45|o1|v0|n3|o45|v1")))
    code = "import sys; sys.modules['casadi'] = None; from nlpkit import read_nl, solve; "
    code += "print(solve(read_nl(sys.argv[1])).x[0])"
    printed = subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=True).stdout
    assert float(printed) == pytest.approx(3)
