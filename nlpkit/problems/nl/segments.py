"""The body of an `.nl` file, record by record: its segments, checked against each other and the header."""

import itertools
import math
from array import array
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.nl.expressions import ExpressionReader
from nlpkit.problems.nl.header import Header
from nlpkit.problems.nl.model import IGNORED, SPECIAL_ORDERED_SETS, Model, Terms
from nlpkit.problems.nl.source import Source

_COMPLEMENTARITY = "5"


def read_segments(source: Source, header: Header) -> Model:
    """Read to the end of the file."""
    return _Reader(source, header).read()


class _Reader:
    def __init__(self, source: Source, header: Header) -> None:
        self.source, self.header = source, header
        self.n, self.m = header.variables, header.constraints
        self.expressions, self.owners = ExpressionReader(source, self.n), array("q")
        self.defined = self.expressions.defined
        self.rows, self.columns, self.coefficients = array("q"), array("q"), array("d")
        self.suffixes: dict[tuple[int, str], tuple[Indices, Vector]] = {}
        self.entries = {"J": 0, "G": 0}
        self.column_totals: list[int] | None = None
        self.maximize = False
        self.starts: dict[str, Vector] = {}
        self.bounds = {"r": (np.zeros(0), np.zeros(0))}
        self.seen: set[tuple[str, int | None]] = set()

    def read(self) -> Model:
        source = self.source
        segments: dict[str, Callable[[str], None]] = {
            "C": self._constraint, "O": self._objective, "V": self._defined_variable,
            "J": self._linear_part, "G": self._linear_part, "r": self._bounds, "b": self._bounds,
            "x": self._start, "d": self._start, "k": self._column_totals, "K": self._column_totals,
            "S": self._suffix, "F": self._function,
        }  # fmt: skip
        while not source.at_end():
            letter = source.letter()
            if letter not in segments:
                refusal = "logical constraints are not supported"
                raise source.error(refusal if letter == "L" else f"no segment starts with {letter!r}")
            segments[letter](letter)
        self._check_complete()
        linear = Terms(np.asarray(self.rows), np.asarray(self.columns), np.asarray(self.coefficients))
        self._check_column_totals(linear.sources[(linear.owners > 0) & (linear.owners <= self.m)])
        return Model(
            n=self.n,
            m=self.m,
            defined_variables=self.header.defined_variables,
            tokens=self.expressions.tokens(),
            owners=np.asarray(self.owners),
            linear=linear,
            maximize=self.maximize,
            x0=self.starts.get("x", np.zeros(self.n)),
            duals=self.starts.get("d"),
            variable_bounds=self.bounds["b"],
            constraint_bounds=self.bounds["r"],
            suffixes=self.suffixes,
            calls=tuple(self.expressions.calls),
        )

    def _constraint(self, letter: str) -> None:
        (index,) = self.source.fields("i")
        self._claim(letter, index, range(self.m))
        self._expression(1 + index)

    def _objective(self, letter: str) -> None:
        index, sense = self.source.fields("ii")
        self._claim(letter, index, range(self.header.objectives))
        if sense not in (0, 1):
            raise self.source.error(f"an objective's sense is 0 (minimize) or 1 (maximize), not {sense}")
        self._expression(IGNORED if index else 0)
        if index == 0:
            self.maximize = sense == 1

    def _defined_variable(self, letter: str) -> None:
        index, count, _ = self.source.fields("iii")
        defined = range(self.n, self.n + self.header.defined_variables)
        self._claim(letter, index, defined)
        owner = 1 + self.m + index - self.n
        for variable, coefficient in self._pairs(count, defined.stop):
            if variable >= self.n and variable not in self.defined:
                raise self.source.error(f"variable {variable} is used before it is defined")
            self.rows.append(owner)
            self.columns.append(variable)
            self.coefficients.append(coefficient)
        self._expression(owner)
        self.defined.add(index)

    def _function(self, letter: str) -> None:
        index, _, _, name = self.source.fields("iiis")
        self._claim(letter, index, range(self.header.functions))
        self.expressions.functions[index] = name

    def _expression(self, owner: int) -> None:
        self.owners.append(owner)
        self.expressions.read()

    def _linear_part(self, letter: str) -> None:
        index, count = self.source.fields("ii")
        self._claim(letter, index, range(self.m if letter == "J" else self.header.objectives))
        terms: dict[int, float] = {}
        for variable, coefficient in self._pairs(count, self.n):
            if variable in terms:
                raise self.source.error(f"variable {variable} is listed twice in segment {letter}{index}")
            terms[variable] = coefficient
        self.entries[letter] += count
        if letter == "J" or index == 0:
            self.rows.extend([index + (letter == "J")] * count)
            self.columns.extend(terms)
            self.coefficients.extend(terms.values())

    def _bounds(self, letter: str) -> None:
        self.source.fields("")
        self._claim(letter)
        sides = array("d")
        for _ in range(self.m if letter == "r" else self.n):
            sides.extend(self._bound())
        self.bounds[letter] = np.array(sides[::2]), np.array(sides[1::2])

    def _bound(self) -> tuple[float, float]:
        source, lower, upper = self.source, -math.inf, math.inf
        match kind := source.letter():
            case "0":
                lower, upper = source.fields("dd")
            case "1":
                (upper,) = source.fields("d")
            case "2":
                (lower,) = source.fields("d")
            case "3":
                source.fields("")
            case "4":
                lower = upper = source.fields("d")[0]
            case _ if kind == _COMPLEMENTARITY:
                raise source.error("complementarity constraints are not supported")
            case _:
                raise source.error(f"expected a kind of bound, from 0 to 4, not {kind!r}")
        if not (lower <= upper and lower < math.inf and upper > -math.inf):
            raise source.error(f"no value lies between the lower bound {lower} and the upper bound {upper}")
        return lower, upper

    def _start(self, letter: str) -> None:
        (count,) = self.source.fields("i")
        self._claim(letter)
        values = np.zeros(self.n if letter == "x" else self.m)
        for index, value in self._pairs(count, len(values)):
            values[index] = value
        if count:
            self.starts[letter] = values

    def _column_totals(self, letter: str) -> None:
        (count,) = self.source.fields("i")
        self._claim("k")
        if count != self.n - 1:
            raise self.source.error(f"segment k needs {self.n - 1} entries, not {count}")
        counts = [self.source.record("i")[0] for _ in range(count)]
        # Segment K has each column's own count, and segment k the running totals.
        self.column_totals = list(itertools.accumulate(counts)) if letter == "K" else counts

    def _suffix(self, letter: str) -> None:
        kind, count, name = self.source.fields("iis")
        if name in SPECIAL_ORDERED_SETS and count:
            raise self.source.error(f"special ordered sets (the suffix {name}) are not supported")
        size = (self.n, self.m, self.header.objectives, 1)[kind & 3]
        self._check_count(count, size)
        indices, values = array("q"), array("d")
        for _ in range(count):
            index, value = self.source.record("id" if kind & 4 else "ii")
            self._check_index(index, size)
            indices.append(index)
            values.append(value)
        self.suffixes[kind & 3, name] = np.asarray(indices), np.asarray(values)

    def _pairs(self, count: int, size: int) -> Iterator[tuple[int, float]]:
        self._check_count(count, size)
        record = self.source.record
        for _ in range(count):
            index, value = pair = record("id")
            if not (0 <= index < size and math.isfinite(value)):
                self._check_index(index, size)
                raise self.source.error(f"expected a finite number, not {value}")
            yield pair

    def _check_count(self, count: int, size: int) -> None:
        if not 0 <= count <= size:
            raise self.source.error(f"this segment can have up to {size} entries, not {count}")

    def _check_index(self, index: int, size: int) -> None:
        if not 0 <= index < size:
            raise self.source.error(f"the index {index} is not between 0 and {size - 1}")

    def _claim(self, letter: str, index: int | None = None, allowed: range = range(0)) -> None:
        if index is not None and index not in allowed:
            raise self.source.error(f"the header allows for no segment {_label(letter, index)}")
        if (letter, index) in self.seen:
            raise self.source.error(f"segment {_label(letter, index)} appears twice")
        self.seen.add((letter, index))

    def _check_complete(self) -> None:
        header, fault = self.header, "the file is cut short or inconsistent"
        required: dict[str, Sequence[int | None]] = {
            "V": range(self.n, self.n + header.defined_variables),
            "C": range(self.m),
            "O": range(header.objectives),
            "r": [None] * (self.m > 0),
            "b": [None],
            "k": [None] * (header.jacobian_entries > 0 and self.n > 1),
        }
        for letter, indices in required.items():
            for index in indices:
                if (letter, index) not in self.seen:
                    raise self.source.error(f"{fault}: it ends with no segment {_label(letter, index)}")
        for letter, promised in (("J", header.jacobian_entries), ("G", header.gradient_entries)):
            if self.entries[letter] != promised:
                raise self.source.error(
                    f"{fault}: its {letter} segments have {self.entries[letter]} entries, "
                    f"and line 8 promises {promised}"
                )

    def _check_column_totals(self, columns: np.ndarray) -> None:
        totals = np.bincount(columns, minlength=self.n).cumsum().tolist()
        for column, stated in enumerate(self.column_totals or ()):
            if stated != totals[column]:
                raise self.source.error(
                    f"the file is inconsistent: segment k counts {stated} entries up to variable {column}, "
                    f"and the J segments have {totals[column]}"
                )


def _label(letter: str, index: int | None) -> str:
    return letter if index is None else f"{letter}{index}"
