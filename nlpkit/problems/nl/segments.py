"""The body of an `.nl` file: its segments, checked against each other and against the header."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np
import scipy.sparse

from nlpkit.linalg.vectors import Vector
from nlpkit.problems.nl.graph import Graph, Node
from nlpkit.problems.nl.header import Header
from nlpkit.problems.nl.source import Source

_COMPLEMENTARITY = "5"
# Ignoring these would solve another model.
_SPECIAL_ORDERED_SETS = ("sosno", "sos")


@attrs.frozen(kw_only=True, eq=False)
class Model:
    """A file's content. Row 0 is the first objective, and the constraints follow it."""

    nodes: list[Node]
    #: Each row is the value of its node here, plus its row of `linear` times the variables.
    roots: list[int]
    linear: scipy.sparse.coo_array
    maximize: bool
    x0: Vector
    #: The initial duals, in AMPL's sign.
    duals: Vector | None
    #: The lower and the upper bounds.
    variable_bounds: tuple[Vector, Vector]
    constraint_bounds: tuple[Vector, Vector]


def read_segments(source: Source, header: Header) -> Model:
    """Read to the end of the file."""
    return _Reader(source, header).read()


class _Reader:
    def __init__(self, source: Source, header: Header) -> None:
        self.source, self.header = source, header
        self.n, self.m = header.variables, header.constraints
        self.graph = Graph(self.n)
        self.variables = {index: index for index in range(self.n)}
        self.roots = [self.graph.constant(0)] * (1 + self.m)
        self.rows, self.columns, self.coefficients = array("q"), array("q"), array("d")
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
            "x": self._start, "d": self._start, "k": self._column_totals, "S": self._suffix,
        }  # fmt: skip
        while not source.at_end():
            letter = source.letter()
            if letter not in segments:
                refused = {"F": "imported functions", "L": "logical constraints"}.get(letter)
                raise source.error(
                    f"{refused} are not supported" if refused else f"no segment starts with {letter!r}"
                )
            segments[letter](letter)
        self._check_complete()
        entries = np.asarray(self.rows), np.asarray(self.columns)
        self._check_column_totals(entries[1][entries[0] > 0])
        linear = scipy.sparse.coo_array((np.asarray(self.coefficients), entries), (1 + self.m, self.n))
        linear.eliminate_zeros()
        return Model(
            nodes=self.graph.nodes,
            roots=self.roots,
            linear=linear,
            maximize=self.maximize,
            x0=self.starts.get("x", np.zeros(self.n)),
            duals=self.starts.get("d"),
            variable_bounds=self.bounds["b"],
            constraint_bounds=self.bounds["r"],
        )

    def _constraint(self, letter: str) -> None:
        (index,) = self.source.fields("i")
        self._claim(letter, index, range(self.m))
        self.roots[1 + index] = self.graph.read(self.source, self.variables)

    def _objective(self, letter: str) -> None:
        index, sense = self.source.fields("ii")
        self._claim(letter, index, range(self.header.objectives))
        if sense not in (0, 1):
            raise self.source.error(f"an objective's sense is 0 (minimize) or 1 (maximize), not {sense}")
        root = self.graph.read(self.source, self.variables)
        if index == 0:
            self.roots[0], self.maximize = root, sense == 1

    def _defined_variable(self, letter: str) -> None:
        index, count, _ = self.source.fields("iii")
        defined = range(self.n, self.n + self.header.defined_variables)
        self._claim(letter, index, defined)
        graph, terms = self.graph, []
        for variable, coefficient in self._pairs(count, defined.stop):
            if variable not in self.variables:
                raise self.source.error(f"variable {variable} is used before it is defined")
            terms.append(graph.node("MUL", graph.constant(coefficient), self.variables[variable]))
        total = graph.read(self.source, self.variables)
        for term in terms:
            total = graph.node("ADD", total, term)
        self.variables[index] = total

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
        sides = np.array([self._bound() for _ in range(self.m if letter == "r" else self.n)]).reshape(-1, 2)
        self.bounds[letter] = sides[:, 0], sides[:, 1]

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
        self._claim(letter)
        if count != self.n - 1:
            raise self.source.error(f"segment k needs {self.n - 1} entries, not {count}")
        self.column_totals = [self.source.record("i")[0] for _ in range(count)]

    def _suffix(self, letter: str) -> None:
        kind, count, name = self.source.fields("iis")
        if name in _SPECIAL_ORDERED_SETS and count:
            raise self.source.error(f"special ordered sets (the suffix {name}) are not supported")
        size = (self.n, self.m, self.header.objectives, 1)[kind & 3]
        self._check_count(count, size)
        for _ in range(count):
            self._check_index(self.source.record("id" if kind & 4 else "ii")[0], size)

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
