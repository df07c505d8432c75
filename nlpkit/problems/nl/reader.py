"""From an `.nl` file to a problem."""

from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from nlpkit.errors import ProblemError, import_extra
from nlpkit.problems.problem import Problem
from nlpkit.problems.symbolic import SymbolicFunctions

_BINARY = {0: "ADD", 1: "SUB", 2: "MUL", 3: "DIV", 5: "POW"}
_UNARY = {
    15: "FABS",
    16: "NEG",
    37: "TANH",
    38: "TAN",
    39: "SQRT",
    41: "SIN",
    43: "LOG",
    44: "EXP",
    46: "COS",
    49: "ATAN",
}


def read_nl(path: str | Path) -> Problem:
    """Read a problem from a text `.nl` file."""
    ca = import_extra("casadi", "casadi")
    lines = (line.partition("#")[0].strip() for line in Path(path).read_text().splitlines())
    header = [next(lines).split() for _ in range(10)]
    n, m = map(int, header[1][:2])
    x = ca.SX.sym("x", n)
    variables = dict(enumerate(ca.vertsplit(x)))
    rows, x0, bounds, maximize = [ca.SX(0)] * (m + 1), np.zeros(n), {"r": np.zeros((0, 2))}, False

    def add(a: Any, b: Any) -> Any:
        return ca.SX.binary(ca.OP_ADD, a, b)

    def expression() -> Any:
        line = next(lines)
        if line[0] != "o":
            return variables[int(line[1:])] if line[0] == "v" else ca.SX(float(line[1:]))
        code = int(line[1:])
        if code == 54:
            return reduce(add, [expression() for _ in range(int(next(lines)))])
        if code in _UNARY:
            return ca.SX.unary(getattr(ca, "OP_" + _UNARY[code]), expression())
        return ca.SX.binary(getattr(ca, "OP_" + _BINARY[code]), expression(), expression())

    def pairs(count: int) -> list[tuple[int, float]]:
        return [(int(i), float(v)) for i, v in (next(lines).split() for _ in range(count))]

    def linear(count: int) -> Any:
        terms = (ca.SX.binary(ca.OP_MUL, ca.SX(v), variables[i]) for i, v in pairs(count) if v)
        return reduce(add, terms, ca.SX(0))

    def bound() -> tuple[float, float]:
        kind, *v = [*map(float, next(lines).split()), 0, 0]
        return [(v[0], v[1]), (-np.inf, v[0]), (v[0], np.inf), (-np.inf, np.inf), (v[0], v[0])][int(kind)]

    for line in lines:
        key, fields = line[0], list(map(int, line[1:].split()))
        if key in "COJG":
            row = fields[0] + 1 if key in "CJ" else 0
            rows[row] = add(rows[row], expression() if key in "CO" else linear(fields[1]))
            maximize |= key == "O" and fields[1] == 1
        elif key == "V":
            variables[fields[0]] = add(linear(fields[1]), expression())
        elif key in "rb":
            bounds[key] = np.reshape([bound() for _ in range(m if key == "r" else n)], (-1, 2))
        elif key == "x":
            for i, v in pairs(fields[0]):
                x0[i] = v
        elif key == "k":
            for _ in range(fields[0]):
                next(lines)
        else:
            raise ProblemError(f"{path}: unsupported segment {line!r}")
    (xl, xu), (cl, cu) = bounds["b"].T, bounds["r"].T
    functions = SymbolicFunctions(x, rows[0], ca.vertcat(*rows[1:]))
    return Problem.from_functions(
        functions, x0, xl=xl, xu=xu, cl=cl, cu=cu, maximize=maximize, name=Path(path).stem
    )
