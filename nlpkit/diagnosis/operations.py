"""The operation at which a function of an `.nl` file, or its slope, first becomes undefined."""

from typing import Any, NamedTuple

import numpy as np

from nlpkit.linalg.vectors import Vector
from nlpkit.problems.nl.arrays.rules import RULES, Rule
from nlpkit.problems.nl.model import Model
from nlpkit.problems.nl.operators import FIRST_CALL, LISTS, NAMES, NUMBER, VARIABLE

# The arrays treat these operators as linear terms, and so have no rules for them.
_RULES = RULES | {"add": Rule(np.add), "subtract": Rule(np.subtract), "negate": Rule(np.negative)}
_SIGNS = {"divide": "/", "power": "^", "multiply": "*", "add": "+", "subtract": "-"}
# The operations are followed one by one in Python, so the search ends after this many.
_MOST_TOKENS = 300_000


class Failure(NamedTuple):
    """An operation with its operands' values, as in `log(-2)`, and the variables in those operands."""

    text: str
    variables: list[int]


class Operations:
    """Evaluates single functions of a model at a point, operation by operation."""

    def __init__(self, model: Model, x: Vector) -> None:
        self._model, self._x, self._tokens_left = model, x, _MOST_TOKENS
        self._starts, self._operands = model.tokens.tree()
        self._roots = dict(zip(model.owners.tolist(), model.tokens.roots.tolist(), strict=True))

    def failure(self, function: int, of_slope: bool) -> Failure | None:
        """The first operation that has no finite value, or no finite slope. Function 0 is the objective."""
        if function not in self._roots:
            return None
        # An imported function is not called here, so its value is unknown, which None stands for.
        values: dict[int, Any] = {}
        waiting, call = [self._roots[function]], None
        while waiting and self._tokens_left:
            token, code = waiting[-1], int(self._model.tokens.codes[waiting[-1]])
            parts = self._parts(token)
            if NAMES.get(code) == "if":  # Only the branch that is taken counts.
                parts = parts[:1] if parts[0] not in values else [parts[1 if values[parts[0]] else 2]]
            if missing := [part for part in parts if part not in values]:
                waiting += reversed(missing)
                continue
            waiting.pop()
            self._tokens_left -= 1
            operands = [values[part] for part in parts]
            if code >= FIRST_CALL and None not in operands:
                call = call or self._failure(token, self._model.calls[code - FIRST_CALL].name, operands)
            if code >= FIRST_CALL or None in operands:
                values[token] = None
                continue
            value = values[token] = self._value(token, code, operands)
            if code >= 0 and (
                self._is_steep(code, parts, value, operands) if of_slope else not np.isfinite(value)
            ):
                return self._failure(token, NAMES[code], operands)
        return call

    def _parts(self, token: int) -> list[int]:
        """A token's operands. A defined variable has its expression as its one operand."""
        if (owner := self._defined(token)) is not None:
            return [self._roots[owner]]
        return list(self._operands[self._starts[token] : self._starts[token + 1]].tolist())

    def _defined(self, token: int) -> int | None:
        """The function that a token stands for, if it is a defined variable."""
        model = self._model
        index = int(model.tokens.values[token]) if model.tokens.codes[token] == VARIABLE else -1
        return 1 + model.m + index - model.n if index >= model.n else None

    def _value(self, token: int, code: int, operands: list[Any]) -> Any:
        number = self._model.tokens.values[token]
        if code == NUMBER:
            return number
        if code == VARIABLE:
            if (owner := self._defined(token)) is None:
                return self._x[int(number)]
            terms = self._model.linear[self._model.linear.owners == owner]
            if (terms.sources >= self._model.n).any():
                return None
            return operands[0] + terms.coefficients @ self._x[terms.sources]
        if NAMES[code] == "if":
            return operands[0]
        function: Any = _RULES[NAMES[code]].value
        return np.float64(function.reduce(operands) if code in LISTS else function(*operands))

    def _is_steep(self, code: int, parts: list[int], value: Any, operands: list[Any]) -> bool:
        if code in LISTS or NAMES[code] == "if":
            return False
        slopes = _RULES[NAMES[code]].slopes.items()
        return any(
            not np.isfinite(slope(value, *operands)) and self._variables(parts[k]) for k, slope in slopes
        )

    def _variables(self, token: int) -> list[int]:
        model, waiting, seen, found = self._model, [token], {token}, set()
        while waiting:
            token = waiting.pop()
            if (owner := self._defined(token)) is not None:
                found.update(model.linear.sources[model.linear.owners == owner].tolist())
            elif model.tokens.codes[token] == VARIABLE:
                found.add(int(model.tokens.values[token]))
            waiting += (new := set(self._parts(token)) - seen)
            seen |= new
        return sorted(j for j in found if j < model.n)

    def _failure(self, token: int, name: str, operands: list[Any]) -> Failure:
        numbers = [f"{operand:.6g}" for operand in operands]
        if name in _SIGNS:
            text = f" {_SIGNS[name]} ".join(f"({n})" if n.startswith("-") else n for n in numbers)
        else:
            text = f"{name}({', '.join(numbers)})"
        return Failure(text, self._variables(token))
