"""The expressions of an `.nl` file, token by token."""

from array import array

import numpy as np

from nlpkit.problems.nl.model import MAX_ARGUMENTS, MAX_CALL_DEPTH, MAX_DEPTH, Call, Tokens
from nlpkit.problems.nl.operators import FIRST_CALL, LISTS, NUMBER, OPERANDS, REFUSED, VARIABLE
from nlpkit.problems.nl.source import Source


class ExpressionReader:
    """Reads expressions, and keeps their tokens end to end."""

    def __init__(self, source: Source, variables: int) -> None:
        self._source, self._variables = source, variables
        self._codes, self._values, self._roots = array("q"), array("d"), array("q")
        #: The defined variables and the names of the imported functions that the file has declared so far.
        self.defined: set[int] = set()
        self.functions: dict[int, str] = {}
        #: The code of each way in which a function is called.
        self.calls: dict[Call, int] = {}

    def tokens(self) -> Tokens:
        """All that has been read."""
        return Tokens(np.asarray(self._codes), np.asarray(self._values), np.asarray(self._roots))

    def read(self) -> None:
        """Read one whole expression."""
        self._roots.append(len(self._codes))
        self._expression(open_calls=0)

    def _expression(self, open_calls: int) -> None:
        source, add_code, add_value = self._source, self._codes.append, self._values.append
        # How many operands each unfinished operator still needs.
        pending: list[int] = []
        while True:
            letter, value = source.token()
            if letter == "o":
                pending.append(OPERANDS.get(value) or self._list_length(value))
                if len(pending) > MAX_DEPTH:
                    raise source.error(f"an expression is nested more than {MAX_DEPTH:,} deep")
                add_code(value)
                add_value(pending[-1])
                continue
            if letter == "f":
                self._call(value[0], value[1], open_calls + 1)
            elif value != value:
                raise source.error("a constant is NaN")
            elif letter == "v" and not (0 <= value < self._variables or value in self.defined):
                raise source.error(f"there is no variable {value}, or it is used before it is defined")
            else:
                add_code(VARIABLE if letter == "v" else NUMBER)
                add_value(value)
            while pending and pending[-1] == 1:
                pending.pop()
            if not pending:
                return
            pending[-1] -= 1

    def _list_length(self, code: int) -> int:
        if code in REFUSED:
            raise self._source.error(f"operator {code} ({REFUSED[code]}) is not supported")
        if code not in LISTS:
            raise self._source.error(f"there is no operator {code}")
        count: int = self._source.record("i")[0]
        if count < 1:
            raise self._source.error(f"operator {code} cannot have {count} operands")
        return count

    def _call(self, function: int, count: int, depth: int) -> None:
        """Read a call's arguments. A zero stands in for each string, and for the operand if there is none."""
        source, codes, place = self._source, self._codes, len(self._codes)
        if function not in self.functions:
            raise source.error(f"imported functions must be declared, and there is no segment F{function}")
        if not 0 <= count <= MAX_ARGUMENTS:
            raise source.error(f"a function can have up to {MAX_ARGUMENTS:,} arguments, not {count}")
        if depth > MAX_CALL_DEPTH:
            raise source.error(f"imported functions are nested more than {MAX_CALL_DEPTH} deep")
        codes.append(FIRST_CALL)
        self._values.append(max(count, 1))
        arguments: list[bytes | bool] = []
        for _ in range(count):
            if (text := source.string()) is None:
                first = len(codes)
                self._expression(depth)
                arguments.append(VARIABLE in codes[first:])
            else:
                self._zero()
                arguments.append(text)
        if not count:
            self._zero()
        call = Call(self.functions[function], tuple(arguments))
        codes[place] = self.calls.setdefault(call, FIRST_CALL + len(self.calls))

    def _zero(self) -> None:
        self._codes.append(NUMBER)
        self._values.append(0.0)
