"""A file's expressions as one graph, in which equal subexpressions are one node."""

import math
from collections.abc import Callable
from typing import Any

from nlpkit.problems.nl.source import Source

#: The deepest nesting of one expression.
MAX_DEPTH = 1_000_000

#: `("CONST", value, None)`, `("INPUT", index, None)`, or CasADi's name of an operation and earlier nodes.
Node = tuple[str, Any, int | None]

# The codes are those of Gay, "Writing .nl Files".
_UNARY = {
    13: "FLOOR", 14: "CEIL", 15: "FABS", 16: "NEG", 34: "NOT", 37: "TANH", 38: "TAN", 39: "SQRT",
    40: "SINH", 41: "SIN", 42: "log10", 43: "LOG", 44: "EXP", 45: "COSH", 46: "COS", 47: "ATANH",
    49: "ATAN", 50: "ASINH", 51: "ASIN", 52: "ACOSH", 53: "ACOS",
}  # fmt: skip
_BINARY = {
    0: "ADD", 1: "SUB", 2: "MUL", 3: "DIV", 4: "FMOD", 5: "POW", 6: "less", 20: "OR", 21: "AND",
    22: "LT", 23: "LE", 24: "EQ", 28: "ge", 29: "gt", 30: "NE", 48: "ATAN2", 73: "iff",
}  # fmt: skip
_LISTS = {11: "FMIN", 12: "FMAX", 54: "ADD", 70: "AND", 71: "OR"}
_CONDITIONALS = (35, 72)
_REFUSED = {
    55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof", 61: "numberof",
    62: "atleast", 63: "atmost", 64: "piecewise-linear term", 65: "symbolic if", 66: "exactly",
    67: "not atleast", 68: "not atmost", 69: "not exactly", 74: "alldiff",
}  # fmt: skip


class Graph:
    """Nodes in an order of evaluation. The first are the variables."""

    def __init__(self, variables: int) -> None:
        self.nodes: list[Node] = [("INPUT", index, None) for index in range(variables)]
        self._places: dict[Node, int] = {}
        #: Pairs of a node and a condition outside which it is zero.
        self._masked: set[tuple[int, int | None]] = set()

    def node(self, operation: str, first: Any, second: int | None = None) -> int:
        """The place of this node, which is added if it is new."""
        node = operation, first, second
        place = self._places.get(node)
        if place is None:
            if operation in _REWRITES:
                return _REWRITES[operation](self, first, second)
            place = self._places[node] = len(self.nodes)
            self.nodes.append(node)
        return place

    def constant(self, value: float) -> int:
        """The place of a number."""
        return self.node("CONST", value)

    def read(self, source: Source, variables: dict[int, int]) -> int:
        """Add the expression that comes next, in prefix order. `variables` gives each index its node."""
        # Each unfinished operation is [name, operands still to come, the result so far].
        pending: list[list[Any]] = []
        # The condition under which the branch being read is taken. Masking the branch's variables with
        # it keeps a NaN in an idle branch, as in `if x > 0 then sqrt(x)`, out of the derivatives.
        guard: int | None = None
        token, node = source.token, self.node
        while True:
            letter, value = token()
            if letter == "o":
                pending.append([_BINARY[value], 2, None] if value in _BINARY else _operation(source, value))
                if len(pending) > MAX_DEPTH:
                    raise source.error(f"an expression is nested more than {MAX_DEPTH:,} deep")
                continue
            if letter != "v":
                if value != value:
                    raise source.error("a constant is NaN")
                result = node("CONST", value)
            elif value in variables:
                result = variables[value] if guard is None else node("IF_ELSE_ZERO", guard, variables[value])
            else:
                raise source.error(f"there is no variable {value}, or it is used before it is defined")
            while pending:
                frame = pending[-1]
                name, remaining, so_far = frame
                if name == "if":
                    frame[2], guard = self._branch(remaining, so_far, result, guard)
                elif remaining == 0:
                    frame[2] = node(name, result)
                else:
                    frame[2] = result if so_far is None else node(name, so_far, result)
                if remaining > 1:
                    frame[1] -= 1
                    break
                result = pending.pop()[2]
            else:
                return result

    def _branch(self, remaining: int, so_far: Any, operand: int, guard: int | None) -> tuple[Any, int | None]:
        """Take an operand of if-then-else. Return the result so far, and the guard of what follows."""
        if remaining == 3:
            return (guard, self.node("NOT", operand), None), self._within(guard, operand)
        outer, otherwise, first = so_far
        # Masking an else-if chain again at each level would make its derivatives grow quadratically.
        if (operand, guard) not in self._masked:
            operand = self.node("IF_ELSE_ZERO", guard, operand)
        if remaining == 2:
            return (outer, otherwise, operand), self._within(outer, otherwise)
        result = self.node("ADD", first, operand)
        self._masked.add((result, outer))
        return result, outer

    def _within(self, guard: int | None, condition: int) -> int:
        return condition if guard is None else self.node("AND", guard, condition)


def _operation(source: Source, code: int) -> list[Any]:
    """The frame of an operator that is not binary. A unary one has no operands to combine."""
    if code in _UNARY:
        return [_UNARY[code], 0, None]
    if code in _CONDITIONALS:
        return ["if", 3, None]
    if code in _LISTS:
        (count,) = source.record("i")
        if count < 1:
            raise source.error(f"operator {code} cannot have {count} operands")
        return [_LISTS[code], count, None]
    if code in _REFUSED:
        raise source.error(f"operator {code} ({_REFUSED[code]}) is not supported")
    raise source.error(f"there is no operator {code}")


#: The operators that CasADi lacks, in terms of those that it has.
_REWRITES: dict[str, Callable[[Graph, int, Any], int]] = {
    "log10": lambda g, a, _: g.node("DIV", g.node("LOG", a), g.constant(math.log(10))),
    "less": lambda g, a, b: g.node("FMAX", g.node("SUB", a, b), g.constant(0)),
    "ge": lambda g, a, b: g.node("LE", b, a),
    "gt": lambda g, a, b: g.node("LT", b, a),
    "iff": lambda g, a, b: g.node("EQ", g.node("NOT", a), g.node("NOT", b)),
}
