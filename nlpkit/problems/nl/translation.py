"""From a model to CasADi expressions."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse

from nlpkit.errors import import_extra
from nlpkit.problems.nl.graph import Node, build_graph
from nlpkit.problems.nl.model import Model
from nlpkit.problems.symbolic import SymbolicFunctions
from nlpkit.problems.symbolic_derivatives import to_casadi

_LEAVES = ("INPUT", "CONST")


def symbolic_functions(model: Model, has_hessian: bool = True) -> SymbolicFunctions:
    """The model's functions, as CasADi differentiates and evaluates them."""
    nodes, roots = build_graph(model)
    x, objective, constraints, squares = _translate(nodes, roots, model.n)
    nodes.clear()  # The derivatives need the room.
    linear = _linear_part(model)
    return SymbolicFunctions(
        x, objective, constraints, linear=linear, squares=squares, has_hessian=has_hessian
    )


def expressions(model: Model) -> tuple[Any, Any, Any]:
    """The variables, the objective and the constraints."""
    ca = import_extra("casadi", "casadi")
    x = ca.SX.sym("x", model.n)
    nodes, roots = build_graph(model)
    rows = ca.densify(_evaluate(nodes, x, roots) + to_casadi(_linear_part(model)) @ x)
    return x, rows[0], rows[1:, 0]


def _linear_part(model: Model) -> scipy.sparse.coo_array:
    terms = model.linear[(model.linear.owners <= model.m) & (model.linear.coefficients != 0)]
    return scipy.sparse.coo_array((terms.coefficients, (terms.owners, terms.sources)), (1 + model.m, model.n))


def _translate(nodes: list[Node], roots: list[int], n: int) -> tuple[Any, Any, Any, tuple[Any, Any]]:
    """The variables, the objective less its squares, the constraints, and the squares' weights and bases."""
    ca = import_extra("casadi", "casadi")
    terms, squares = _split_sum(nodes, roots[0])
    x = ca.SX.sym("x", n)
    values = _evaluate(nodes, x, [*terms, *squares, *roots[1:]])
    ends = np.cumsum([0, len(terms), len(squares), len(roots) - 1]).tolist()
    others, bases, constraints = ca.vertsplit(values, ends)
    objective = ca.dot(ca.DM(list(terms.values())), others) if terms else ca.SX(0)
    return x, objective, constraints, (np.array(list(squares.values())), bases)


def _split_sum(nodes: list[Node], root: int) -> tuple[dict[int, float], dict[int, float]]:
    """The root as a weighted sum: the weight of each plain term, and of each node that is squared."""
    weights: defaultdict[int, float] = defaultdict(float, {root: 1.0})
    terms: dict[int, float] = {}
    squares: defaultdict[int, float] = defaultdict(float)
    # Going backwards, a node's weight is complete when it is reached, however often it is used.
    for place in range(root, -1, -1):
        if place not in weights:
            continue
        weight = weights.pop(place)
        operation, first, second = nodes[place]
        if operation == "NEG":
            weights[first] -= weight
        elif second is None:
            terms[place] = weight
        elif operation in ("ADD", "SUB"):
            weights[first] += weight
            weights[second] += weight if operation == "ADD" else -weight
        elif operation == "MUL" and (factor := _factor(nodes[first])):
            weights[second] += weight * factor
        elif operation in ("MUL", "DIV") and (factor := _factor(nodes[second])):
            weights[first] += weight * factor if operation == "MUL" else weight / factor
        elif (operation == "MUL" and first == second) or (operation == "POW" and _factor(nodes[second]) == 2):
            squares[first] += weight
        else:
            terms[place] = weight
    return dict(reversed(terms.items())), dict(reversed(squares.items()))


def _factor(node: Node) -> float | None:
    return node[1] if node[0] == "CONST" and math.isfinite(node[1]) else None


def _evaluate(nodes: list[Node], x: Any, outputs: list[int]) -> Any:
    """A column with the expression of each output."""
    ca = import_extra("casadi", "casadi")
    uses = [0] * len(nodes)
    for place in outputs:
        uses[place] += 1
    for place in range(len(nodes) - 1, -1, -1):
        operation, first, second = nodes[place]
        if uses[place] and operation not in _LEAVES:
            uses[first] += 1
            if second is not None:
                uses[second] += 1

    codes = {name: getattr(ca, f"OP_{name}") for name in {node[0] for node in nodes}}
    unary, binary = ca.SX.unary, ca.SX.binary
    values = [*ca.vertsplit(x), *[None] * (len(nodes) - x.numel())]
    for place, (operation, first, second) in enumerate(nodes):
        if not uses[place] or operation == "INPUT":
            continue
        if operation == "CONST":
            values[place] = ca.SX(float(first))
            continue
        if second is None:
            values[place] = unary(codes[operation], values[first])
        else:
            values[place] = binary(codes[operation], values[first], values[second])
        # A Python handle takes several times the memory of its node, so each goes after its last use.
        for operand in (first,) if second is None else (first, second):
            uses[operand] -= 1
            if not uses[operand]:
                values[operand] = None
    return ca.densify(ca.vertcat(*(values[place] for place in outputs)))
