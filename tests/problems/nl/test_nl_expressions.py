import math
import operator
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nl_files import WAYS, as_text, assert_matches, objective_only, read_with

from nlpkit import solve

UNARY = {
    13: math.floor, 14: math.ceil, 15: abs, 16: operator.neg, 37: math.tanh, 38: math.tan, 39: math.sqrt,
    40: math.sinh, 41: math.sin, 42: math.log10, 43: math.log, 44: math.exp, 45: math.cosh, 46: math.cos,
    47: math.atanh, 49: math.atan, 50: math.asinh, 51: math.asin, 52: math.acosh, 53: math.acos,
    79: lambda a: 1 / (1 + math.exp(-a)),
}  # fmt: skip
BINARY = {
    0: operator.add, 1: operator.sub, 2: operator.mul, 3: operator.truediv, 4: math.fmod, 5: operator.pow,
    6: lambda a, b: max(a - b, 0), 48: math.atan2, 80: lambda a, b: math.copysign(abs(a) ** b, a),
}  # fmt: skip
CONDITIONS = {
    "o22|v0|v1": operator.lt,
    "o23|v0|v1": operator.le,
    "o24|v0|v1": operator.eq,
    "o28|v0|v1": operator.ge,
    "o29|v0|v1": operator.gt,
    "o30|v0|v1": operator.ne,
    "o34|v0": lambda a, b: not a,
    "o20|v0|v1": lambda a, b: a or b,
    "o21|v0|v1": lambda a, b: a and b,
    "o70|3|v0|v1|n1": lambda a, b: a and b,
    "o71|3|v0|n0|v1": lambda a, b: a or b,
    "o72|v0|v1|n1": lambda a, b: b if a else True,
    "o73|v0|v1": lambda a, b: bool(a) == bool(b),
}


@pytest.fixture(scope="module", params=WAYS)
def read(tmp_path_factory, request):
    path = tmp_path_factory.mktemp("nl") / "model.nl"

    def read(model, way=request.param):
        path.write_bytes(as_text(model))
        return read_with(way, path)

    return read


#: For a test that leaves the way to the reader.
ONCE = pytest.mark.parametrize("read", ["arrays"], indirect=True)


@pytest.mark.parametrize("code", UNARY)
def test_unary_operators(read, code):
    point = [0.7, 2.1 if code == 52 else 0.9]
    assert_matches(read(objective_only(f"o{code}|o2|v0|v1")), lambda x: [UNARY[code](x[0] * x[1])], point)


@pytest.mark.parametrize("code", BINARY)
@pytest.mark.parametrize("point", [(1.7, 0.6), (0.4, -1.3), (0.4, 1.3)])
def test_binary_operators(read, code, point):
    assert_matches(read(objective_only(f"o{code}|v0|v1")), lambda x: [BINARY[code](*x)], point)


@pytest.mark.parametrize("exponent", [-2, -1, 0, 0.5, 1, 1.852, 2, 3, 4, 5])
def test_constant_exponents(read, exponent):
    assert_matches(
        read(objective_only(f"o5|o2|v0|v1|n{exponent}")), lambda x: [(x[0] * x[1]) ** exponent], [0.7, 1.9]
    )
    signed = read(objective_only(f"o80|o2|v0|v1|n{exponent}"))
    assert_matches(signed, lambda x: [-(abs(x[0] * x[1]) ** exponent)], [-0.7, 1.9])


def test_a_signed_power_of_a_negative_base(read):
    assert_matches(read(objective_only("o80|v0|v1")), lambda x: [-((-x[0]) ** x[1])], [-0.7, 1.9])
    assert_matches(read(objective_only("o80|n-2|v1")), lambda x: [-(2 ** x[1])], [-0.7, 1.9])
    assert_matches(read(objective_only("o79|v0")), lambda x: [1 / (1 + math.exp(-x[0]))], [-0.7, 0])


# The value, the gradient and the Hessian's lower triangle, or None where there is no gradient. They are what
# the AMPL Solver Library gives: by running it, and for operators 79 and 80 by its source.
EDGES = [
    ("o5|v0|v1", (0, 0), (1, 0, 0, 0, 0, 0)),
    ("o5|v0|v1", (0, 0.5), None),
    ("o5|v0|v1", (0, 1), (0, 1, 0, 0, 0, 0)),
    ("o5|v0|v1", (0, 1.5), (0, 0, 0, 0, 0, 0)),
    ("o5|v0|v1", (0, 2), (0, 0, 0, 2, 0, 0)),
    ("o5|v0|v1", (0, 2.5), (0, 0, 0, 0, 0, 0)),
    ("o5|v0|v1", (0, -1), None),
    ("o5|v0|v1", (-2, 2), None),
    ("o5|n0|v1", (0, 0), (1, 0, 0, 0, 0, 0)),
    ("o5|n0|v1", (0, 0.5), (0, 0, 0, 0, 0, 0)),
    ("o5|n0|v1", (0, 2), (0, 0, 0, 0, 0, 0)),
    ("o5|n-2|v1", (0, 2), None),
    ("o5|v0|n0.5", (0, 0), None),
    ("o5|v0|n1.5", (0, 0), (0, 0, 0, 0, 0, 0)),
    ("o5|v0|n2.5", (0, 0), (0, 0, 0, 0, 0, 0)),
    ("o5|v0|n3", (-2, 0), (-8, 12, 0, -12, 0, 0)),
    ("o80|v0|v1", (0, 1), (0, 1, 0, 0, 0, 0)),
    ("o80|v0|v1", (0, 2), (0, 0, 0, 2, 0, 0)),
    ("o80|v0|v1", (0, 3), (0, 0, 0, 0, 0, 0)),
    ("o80|v0|n0.5", (0, 0), None),
    ("o80|v0|n2.5", (0, 0), (0, 0, 0, 0, 0, 0)),
    ("o80|n0|v1", (0, 0.5), (0, 0, 0, 0, 0, 0)),
    ("o79|v0", (0, 0), (0.5, 0.25, 0, 0, 0, 0)),
    ("o79|v0", (800, 0), (1, 0, 0, 0, 0, 0)),
    ("o79|v0", (-800, 0), (0, 0, 0, 0, 0, 0)),
    ("o37|v0", (-400, 0), (-1, 0, 0, 0, 0, 0)),
    ("o44|v0", (-800, 0), (0, 0, 0, 0, 0, 0)),
    ("o49|v0", (1e200, 0), (math.pi / 2, 0, 0, 0, 0, 0)),
    ("o48|v0|v1", (0, -1), (math.pi, -1, 0, 0, -1, 0)),
    ("o48|v0|v1", (1, 0), (math.pi / 2, 0, -1, 0, 1, 0)),
    ("o48|v0|v1", (0, 0), None),
    ("o4|v0|v1", (4, 2), (0, 1, -2, 0, 0, 0)),
    ("o4|v0|v1", (-5, 2), (-1, 1, 2, 0, 0, 0)),
    ("o3|v0|v1", (0, 0), None),
    ("o13|v0", (1, 0), (1, 0, 0, 0, 0, 0)),
    ("o2|n0|o43|v0", (-1, 0), (0, 0, 0, 0, 0, 0)),
    *((f"o{code}|v0", (0, 0), None) for code in (39, 42, 43)),
    *((f"o{code}|v0", (1, 0), None) for code in (47, 51, 52, 53)),
]


@pytest.mark.parametrize(("expression", "point", "expected"), EDGES)
def test_the_edges_of_domains(read, expression, point, expected):
    evaluator, x = read(objective_only(expression)).functions.evaluator(), np.array(point, float)
    first = [evaluator.values(x)[0], *evaluator.derivatives(x)[0]]
    if expected is None:
        assert not np.isfinite(first).all()
    else:
        second = evaluator.hessian(x, 1.0, np.zeros(0)).to_dense()[np.tril_indices(2)]
        assert [*first, *second] == pytest.approx(expected, abs=1e-15)


def test_a_power_law_is_fitted_through_the_origin(read):
    misfits = "|".join(f"o5|o1|o2|v0|o5|n{t}|v1|n{3 * t**1.5}|n2" for t in range(5))
    result = solve(read(objective_only(f"o54|5|{misfits}")).with_start([1, 1]))
    assert result.success
    assert result.x == pytest.approx([3, 1.5])


@pytest.mark.parametrize(
    ("code", "slopes"), [("o15|v0", [0, 0]), ("o11|2|v0|v1", [0.5, 0.5]), ("o6|v0|v1", [0.5, -0.5])]
)
def test_a_kink_has_the_mean_of_its_slopes(read, code, slopes):
    assert read(objective_only(code)).functions.evaluator().derivatives(np.zeros(2))[0].tolist() == slopes


def test_a_quotient_is_exact_at_a_jump(read):
    assert read(objective_only("o13|o3|v0|n49")).functions.evaluator().values(np.full(2, 49.0))[0] == 1


@pytest.mark.parametrize(("code", "choose"), [(11, min), (12, max)])
@pytest.mark.parametrize("point", [(1.7, 0.6), (0.4, -1.3), (0.4, 1.3)])
def test_min_and_max(read, code, choose, point):
    problem = read(objective_only(f"o{code}|3|v0|o2|v1|v1|n1"))
    assert_matches(problem, lambda x: [choose(x[0], x[1] ** 2, 1)], point)


@pytest.mark.parametrize("length", [1, 2, 5, 8, 13])
def test_lists_within_lists(read, length):
    inner = f"o11|{length}|" + "|".join(f"o41|o2|n{i + 1}|v0" for i in range(length))
    problem = read(objective_only(f"o12|5|{inner}|n-2|o11|1|v1|o16|v1|o2|n2|{inner}"))

    def rows(x):
        least = min(math.sin((i + 1) * x[0]) for i in range(length))
        return [max(least, abs(x[1]), 2 * least)]

    for point in [(0.2, 0.01), (0.235, -0.01), (0.3, -3), (0.3, 3)]:
        assert_matches(problem, rows, point)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_conditions(read, condition):
    evaluator = read(objective_only(f"o35|{condition}|n5|n7")).functions.evaluator()
    for point in [(0, 0), (0, 2), (2, 0), (2, 2), (2, 3)]:
        assert evaluator.values(np.array(point, float))[0] == (5 if CONDITIONS[condition](*point) else 7)


@pytest.mark.parametrize("point", [(-1, -2), (-1, 2), (1.5, -2), (1.5, 2)])
@pytest.mark.parametrize("defined", [False, True])
def test_an_idle_branch_may_be_undefined(read, point, defined):
    log = "v2" if defined else "o43|v0"
    inner = f"o35|o29|v1|n0|o2|o39|v1|{log}|o0|o41|{log}|o2|{log}|v1"
    model = objective_only(f"o5|o35|o29|v0|n0|{inner}|o2|v0|v1|n2")
    if defined:
        model = model.replace("0 0 0 0 0|O0", "0 0 1 0 0|V2 0 0|o43|v0|O0")

    def rows(x):
        if x[0] <= 0:
            return [(x[0] * x[1]) ** 2]
        log = math.log(x[0])
        return [(math.sqrt(x[1]) * log if x[1] > 0 else math.sin(log) + log * x[1]) ** 2]

    assert_matches(read(model), rows, point)


@ONCE
def test_a_long_else_if_chain(read):
    pieces = "".join(f"o35|o22|v0|n{i}|o2|n{i}|o44|v1|" for i in range(1000))
    problem = read(objective_only(f"{pieces}o2|v0|v1"), way=None)
    for start in (-3.5, 400.5, 2000):
        assert_matches(
            problem,
            lambda x: [max(0, math.ceil(x[0])) * math.exp(x[1]) if x[0] < 999 else x[0] * x[1]],
            [start, 0.2],
        )


def test_an_undefined_value_is_nan(read):
    assert np.isnan(read(objective_only("o43|v0")).functions.evaluator().values(-np.ones(2))[0])


@ONCE
def test_a_deep_expression(read):
    depth = 20_000
    problem = pickle.loads(pickle.dumps(read(objective_only("o41|" * depth + "v0", n=1), way=None)))

    def rows(x):
        value = x[0]
        for _ in range(depth):
            value = math.sin(value)
        return [value]

    assert_matches(problem, rows, [0.02])


@pytest.mark.parametrize(
    ("shape", "exact"),
    [("o5|{all}|n2", False), ("o2|{all}|{all}", False), ("o3|n1|{all}", False), ("o44|{all}", False),
     ("o2|v0|{all}", True), ("o3|{all}|v0", True), ("o15|{all}", True), ("o44|{repeats}", True)],
)  # fmt: skip
def test_only_a_dense_hessian_is_left_out(read, monkeypatch, caplog, shape, exact):
    monkeypatch.setattr("nlpkit.problems.nl.arrays.outer_products.MAX_COUPLED", 3)
    expression = shape.format(all="o54|4|v0|v1|v2|v3", repeats="o54|5|v0|v1|v2|v0|v1")
    assert read(objective_only(expression, n=4), way="arrays").functions.has_hessian is exact
    assert ("too dense" not in caplog.text) is exact


def test_a_model_with_a_dense_hessian_is_solved_without_it(read):
    n = 6000
    total = f"o54|{n}|" + "|".join(f"v{i}" for i in range(n))
    squares = "|".join(f"o5|o1|v{i}|n1|n2" for i in range(n))
    problem = read(objective_only(f"o54|{n + 1}|o5|{total}|n2|{squares}", n), way=None)
    assert not problem.functions.has_hessian
    result = solve(problem)
    assert result.success
    assert result.x == pytest.approx(1 / (n + 1), rel=1e-4)


def _combine(operands):
    """Smooth expressions, rich in the sums, factors and squares that the reader takes apart."""
    shapes = {
        "o0|{a}|{b}": lambda a, b: a + b,
        "o1|{a}|{b}": lambda a, b: a - b,
        "o2|{a}|{b}": lambda a, b: a * b,
        "o54|3|{a}|{b}|{a}": lambda a, b: a + b + a,
        "o2|{a}|{a}": lambda a, b: a * a,
        "o5|{a}|n2": lambda a, b: a * a,
        "o3|{a}|n-4": lambda a, b: a / -4,
        "o3|n2|o45|{a}": lambda a, b: 2 / math.cosh(a),
        "o16|{a}": lambda a, b: -a,
        "o11|1|{a}": lambda a, b: a,
        "o2|n3|{a}": lambda a, b: 3 * a,
        "o41|{a}": lambda a, b: math.sin(a),
    }

    def build(shape, a, b):
        return shape.format(a=a[0], b=b[0]), lambda x: shapes[shape](a[1](x), b[1](x))

    return st.builds(build, st.sampled_from(list(shapes)), operands, operands)


LEAVES = [(f"v{i}", operator.itemgetter(i)) for i in range(3)]
LEAVES += [(f"n{value}", lambda x, value=value: value) for value in (0, 2, -0.5)]
EXPRESSIONS = st.recursive(st.sampled_from(LEAVES), _combine, max_leaves=8)


@given(_combine(_combine(EXPRESSIONS)))
def test_random_expressions(read, expression):
    text, value = expression
    assert_matches(read(objective_only(text, n=3)), lambda x: [value(x)], [0.3, -0.6, 0.8], tolerance=1e-5)
