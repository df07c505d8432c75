"""From a file's tokens to forms and nodes: sums and constant factors become the coefficients of forms."""

from typing import NamedTuple

import numpy as np

from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.nl.arrays.rules import RULES
from nlpkit.problems.nl.model import IGNORED, Model, Terms
from nlpkit.problems.nl.operators import FIRST_CALL, NAMES, NUMBER, VARIABLE
from nlpkit.problems.nl.runs import expand, starts_of

#: A node's operator is its place in this list, which the model's calls continue.
OPERATORS = [*RULES, "add", "subtract", "negate", "variable", "number"]
_PLACE = {name: place for place, name in enumerate(OPERATORS)}
_LEAVES = {VARIABLE: "variable", NUMBER: "number"}
_BY_CODE = np.array([_PLACE[(NAMES | _LEAVES).get(code, "add")] for code in range(NUMBER, FIRST_CALL)])
_JUMPS = [_PLACE[name] for name in ("floor", "ceil", "mod", "<", "<=", "==", "!=", ">=", ">")]


class Network(NamedTuple):
    """Forms and nodes. The first `rows` forms are the objective and the constraints.

    Each other form is an operand of one node. A term's source `i` is a variable if `i < n`, and
    otherwise node `i - n`.
    """

    n: int
    rows: int
    terms: Terms
    #: The constant of each form.
    constants: Vector
    operators: Indices
    #: Node `k` has the forms from `operand_starts[k]` up to `operand_starts[k + 1]` as its operands.
    operand_starts: Indices


def build_network(model: Model) -> Network:
    """The network of a model, in which nothing is shared yet but the defined variables."""
    tokens = model.tokens.with_binary_lists()
    by_code = np.append(_BY_CODE, len(OPERATORS) + np.arange(len(model.calls)))
    values, operators = tokens.values, by_code[tokens.codes - NUMBER]
    starts, operands = tokens.tree()
    is_linear, factors = _linear_operators(operators, values, starts, operands)
    _name_small_powers(operators, values, starts, operands)

    # Defined variables are the first nodes, so each keeps its index as a source.
    defined, rows = model.defined_variables, 1 + model.m
    nodes = np.flatnonzero((tokens.codes >= 0) & ~is_linear)
    counts = values[nodes].astype(np.intp)
    operand_starts = rows + starts_of(np.append(np.ones(defined, dtype=np.intp), counts))
    forms = np.full(len(values), IGNORED)
    forms[tokens.roots] = model.owners
    forms[operands[expand(starts[nodes], counts)[1]]] = np.arange(rows + defined, operand_starts[-1])

    above, parents = np.arange(len(values)), np.arange(len(values)).repeat(np.diff(starts))
    above[operands] = np.where(is_linear[parents], parents, operands)
    tops, weights = _follow_up(above, factors)
    forms = forms[tops]

    sources = np.where(tokens.codes == VARIABLE, values, 0).astype(np.intp)
    sources[nodes] = model.n + defined + np.arange(len(nodes))
    counted = ~is_linear & (weights != 0) & (forms != IGNORED)
    numbers = np.flatnonzero(counted & (tokens.codes == NUMBER))
    others = np.flatnonzero(counted & (tokens.codes != NUMBER))
    constants = np.zeros(operand_starts[-1])
    np.add.at(constants, forms[numbers], weights[numbers] * values[numbers])
    return Network(
        n=model.n,
        rows=rows,
        terms=Terms(
            np.append(model.linear.owners, forms[others]),
            np.append(model.linear.sources, sources[others]),
            np.append(model.linear.coefficients, weights[others]),
        ),
        constants=constants,
        operators=np.append(np.full(defined, _PLACE["defined"]), operators[nodes]),
        operand_starts=operand_starts,
    )


def _linear_operators(
    operators: Indices, values: Vector, starts: Indices, operands: Indices
) -> tuple[np.ndarray, Vector]:
    """Which tokens are linear in their operands, and the factor that each such operand gets."""

    def having(name: str) -> Indices:
        return np.flatnonzero(operators == _PLACE[name])

    is_linear = (operators >= _PLACE["add"]) & (operators <= _PLACE["negate"])
    factors = np.ones(len(values))
    factors[operands[starts[having("negate")]]] = -1.0
    factors[operands[starts[having("subtract")] + 1]] = -1.0

    # Multiplying by 1/49 can miss a whole number that dividing by 49 hits, which matters at a jump.
    scalings = [("multiply", 0), ("multiply", 1)] + [("divide", 1)] * (not np.isin(operators, _JUMPS).any())
    for name, side in scalings:
        tokens = having(name)
        number, other = operands[starts[tokens] + side], operands[starts[tokens] + 1 - side]
        factor = values[number] if name == "multiply" else 1 / values[number]
        scales = (operators[number] == _PLACE["number"]) & np.isfinite(factor) & ~is_linear[tokens]
        is_linear[tokens[scales]] = True
        factors[other[scales]], factors[number[scales]] = factor[scales], 0.0
    return is_linear, factors


def _name_small_powers(operators: Indices, values: Vector, starts: Indices, operands: Indices) -> None:
    powers = np.flatnonzero(operators == _PLACE["power"])
    exponents = operands[starts[powers] + 1]
    is_number = operators[exponents] == _PLACE["number"]
    for exponent, name in enumerate(("square", "cube", "fourth"), start=2):
        operators[powers[is_number & (values[exponents] == exponent)]] = _PLACE[name]


def _follow_up(above: Indices, factors: Vector) -> tuple[Indices, Vector]:
    """Follow `above` to a token that points at itself, and multiply the factors on the way.

    Each pass doubles the distance covered, so a sum nested a million deep takes twenty.
    """
    active = np.flatnonzero(above[above] != above)
    while len(active):
        step = above[active]
        factors[active] *= factors[step]
        above[active] = step = above[step]
        active = active[above[step] != step]
    return above, factors
