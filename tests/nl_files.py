"""Small `.nl` files for tests. In their text, `|` ends a line and every real number has a point."""

import struct
from unittest import mock

import numpy as np

from nlpkit.problems.nl import evaluation, reader
from nlpkit.problems.nl.arrays import gradients


def sharing_all(model):
    """Arrays in which every node counts as shared, as only one with many uses otherwise does."""
    with mock.patch.object(gradients, "_LEAST_SHARED", 1):
        return evaluation.array_functions(model)


#: The ways to evaluate a model.
WAYS = {"casadi": evaluation.symbolic_functions, "arrays": evaluation.array_functions, "shared": sharing_all}

#: Maximize `x0 * w + 2 x2 - x1^2`, with the defined variable `w = 3 x0 + sin(x1)`.
HEADER = "g3 1 1 0|3 3 1 1 1|2 1|0 0|2 2 2|0 0 0 1|0 0 0 0 0|6 3|0 0|1 0 0 0 0"
BODY = (
    "S4 1 scaling_factor|2 10.0|S1 1 priority|0 7|V3 1 0|0 3.0|o41|v1|"
    "C0|o2|v3|v3|C1|o54|3|o5|v0|n2.0|o44|v1|n1.5|C2|n0.0|O0 1|o1|o2|v0|v3|o5|v1|n2.0|"
    "d2|0 0.25|2 -4.0|x2|0 0.5|2 -1.5|r|0 -1.0 9.0|1 8.0|4 2.0|b|2 -3.0|3|0 -2.0 2.0|k2|2|5|"
    "J0 2|0 0.0|1 0.0|J1 2|0 0.0|1 -1.25|J2 2|1 1.0|2 4.0|G0 3|0 0.0|1 0.0|2 2.0"
)
MODEL = f"{HEADER}|{BODY}"


def model_rows(x):
    """The objective and the constraints of `MODEL`."""
    w = 3 * x[0] + np.sin(x[1])
    objective = x[0] * w + 2 * x[2] - x[1] ** 2
    return np.array([objective, w * w, x[0] ** 2 + np.exp(x[1]) + 1.5 - 1.25 * x[1], x[1] + 4 * x[2]])


def objective_only(expression, n=2):
    """A model that minimizes an expression of `n` free variables."""
    header = f"g3 1 1 0|{n} 0 1 0 0|0 1|0 0|0 {n} 0|0 0 0 1|0 0 0 0 0|0 0|0 0|0 0 0 0 0"
    return f"{header}|O0 0|{expression}|b" + "|3" * n


def as_text(model):
    return model.replace("|", "\n").encode() + b"\n"


def as_binary(model, order="<", form="b"):
    lines = model.split("|")
    lines[0], lines[5] = form + lines[0][1:], f"{lines[5][:3]} {'=<>'.index(order)} 1"
    index, operator = {"b": "ii", "z": "ih", "h": "qh"}[form.lower()]
    sizes = {"s": "h", "l": "i", "o": operator}
    data, in_bounds = as_text("|".join(lines[:10])), False
    for line in lines[10:]:
        letter = None
        if line[0].isalpha() or in_bounds:
            in_bounds = line[0] in "rb" or line[0].isdigit()
            data, letter, line = data + line[0].encode(), line[0], line[1:]
        for word in line.split():
            if word[0].isalpha():
                data += struct.pack(order + "i", len(word)) + word.encode()
            elif "." in word:
                data += struct.pack(order + "d", float(word))
            else:
                data += struct.pack(order + sizes.get(letter, index), int(word))
    return data


def read_with(way, path):
    """The problem, evaluated in one of the `WAYS`, or with None in the way that the reader chooses."""
    if way is None:
        return reader.read_nl(path)
    with mock.patch.object(reader, "build_functions", lambda model, solved_once: WAYS[way](model)):
        return reader.read_nl(path)


def assert_matches(problem, rows, x, tolerance=1e-6):
    """Compare values with `rows(x)`, and each derivative with differences of the one before."""
    evaluator, x = problem.functions.evaluator(), np.array(x, dtype=float)
    weights = np.cos(1.0 + np.arange(1 + problem.m))

    def first(point):
        gradient, jacobian = evaluator.derivatives(point)
        return np.vstack([gradient, jacobian.to_dense()])

    def differences(function):
        steps = 1e-6 * np.eye(len(x))
        return np.transpose([(np.asarray(function(x + h)) - function(x - h)) / 2e-6 for h in steps])

    def close(actual, expected, tolerance):
        scale = max(1, np.abs(expected).max())
        np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, equal_nan=False)

    close(np.hstack(evaluator.values(x)), rows(x), 1e-12)
    close(first(x), differences(rows).reshape(-1, len(x)), tolerance)
    hessian = evaluator.hessian(x, weights[0], weights[1:]).to_dense()
    close(hessian, differences(lambda point: weights @ first(point)), tolerance)
