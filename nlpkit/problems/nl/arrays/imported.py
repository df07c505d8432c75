"""Imported functions as operators: each node is one call into a compiled library."""

import ctypes
import itertools
import logging
import threading
from collections.abc import Iterable

import numpy as np

from nlpkit.errors import ProblemError
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.nl import funcadd
from nlpkit.problems.nl.arrays.rules import Formula, Rule
from nlpkit.problems.nl.model import Call

# Libraries keep state between calls, as IDAES's do, so threads take turns.
_LOCK = threading.Lock()
_logger = logging.getLogger("nlpkit.nl")


class Imported:
    """A call into a library, made for each node. Where it reports an error, what was asked for is NaN."""

    def __init__(self, call: Call, library: str) -> None:
        self._origin, (self._name, kinds) = (call, library), call
        self._library = funcadd.load(library)
        self._function = self._library.functions[self._name]
        self._has_warned = False
        #: The positions of the arguments that are numbers.
        self._reals = [place for place, kind in enumerate(kinds) if not isinstance(kind, bytes)]
        strings = [kind for kind in kinds if isinstance(kind, bytes)]
        real, string = itertools.count(), itertools.count(-1, -1)
        places = [next(string if isinstance(kind, bytes) else real) for kind in kinds]
        self._arguments = funcadd.Arguments(
            n=len(kinds),
            nr=len(self._reals),
            at=(ctypes.c_int * len(kinds))(*places),
            sa=(ctypes.c_char_p * len(strings))(*strings),
            dig=bytes(not kinds[place] for place in self._reals),
            funcinfo=self._function.info,
            AE=ctypes.addressof(self._library.exports),
            nin=len(kinds),
            nsin=len(strings),
        )
        varying = [(k, place) for k, place in enumerate(self._reals) if kinds[place]]
        # The library stores the upper triangle of the Hessian by columns, and we put it after the gradient.
        curvatures: dict[tuple[int, int], Formula | float] = {
            (a, b): _column(len(self._reals) + i + j * (j + 1) // 2)
            for (i, a), (j, b) in itertools.combinations_with_replacement(varying, 2)
        }
        #: The operator. A string or a constant has an operand like any other argument, but no derivative.
        self.rule = Rule(
            self._values, {place: _column(k) for k, place in varying}, curvatures, self._derivatives
        )

    def __reduce__(self) -> tuple[type, tuple[Call, str]]:
        return Imported, self._origin

    def _values(self, *operands: Vector) -> Vector:
        points = self._points(operands)
        values, first, step = np.full(len(points), np.nan), points.ctypes.data, points.strides[0]
        for node in np.flatnonzero(np.isfinite(points).all(axis=1)).tolist():
            values[node] = self._call(first + node * step)[0]
        return values

    def _derivatives(self, values: Vector, *operands: Vector) -> Vector:
        """A row for each node, with its slopes and then its curvatures."""
        points, count = self._points(operands), len(self._reals)
        table = np.zeros((len(points), count + count * (count + 1) // 2))
        table[~np.isfinite(values)] = np.nan
        first, step, first_row = points.ctypes.data, points.strides[0], table.ctypes.data
        for node in np.flatnonzero(np.isfinite(values)).tolist() if count else ():
            # Both are asked for at once, since some libraries write curvatures whenever they write slopes.
            point, row = first + node * step, first_row + node * table.strides[0]
            if error := self._call(point, row, row + count * table.itemsize)[1]:
                table[node, :count], table[node, count:] = 0.0, np.nan
                # A double quote says that only the curvatures are undefined.
                if not error.startswith(b'"') or self._call(point, row)[1]:
                    table[node] = np.nan
        return table

    def _points(self, operands: tuple[Vector, ...]) -> Vector:
        points = np.empty((len(operands[0]), len(self._reals)))
        for column, place in enumerate(self._reals):
            points[:, column] = operands[place]
        return points

    def _call(
        self, point: int, slopes: int | None = None, curvatures: int | None = None
    ) -> tuple[float, bytes | None]:
        """The value and any error, given the addresses of the arguments and of the derivatives."""
        with _LOCK:
            arguments = self._arguments
            arguments.ra, arguments.derivs, arguments.hes, arguments.Errmsg = point, slopes, curvatures, None
            value, error = self._function.call(arguments), arguments.Errmsg
            self._library.temporary.clear()
        if error is None:
            return value, None
        if not self._has_warned:
            self._has_warned, text = True, error.lstrip(b"'\"").decode(errors="replace")
            _logger.warning("the imported function %r is undefined at some point: %r", self._name, text)
        return np.nan, error or b" "


def _column(place: int) -> Formula:
    return lambda table: table[:, place]


def find_functions(calls: Iterable[Call], libraries: str, file: str) -> list[Imported]:
    """Each call with the first of the `libraries` that has its function. They are listed as in `AMPLFUNC`."""
    loaded, faults = {}, []
    for path in funcadd.paths_in(libraries):
        try:
            loaded[path] = funcadd.load(path).functions
        except OSError as error:
            faults.append(f"Loading failed: {error}.")
    found = []
    for call in calls:
        library = next((path for path, functions in loaded.items() if call.name in functions), None)
        if library is None:
            raise ProblemError(
                f"{file}: imported functions come from the libraries that the environment variable AMPLFUNC "
                f"names, and {'none of those has' if loaded or faults else 'it names none for'} "
                f"{call.name!r}. {' '.join(faults)}".strip()
            )
        # A function reads as many arguments as it has declared, and would crash on others.
        function, given = loaded[library][call.name], len(call.arguments)
        if not (given == function.count or 0 <= -1 - function.count <= given):
            wanted = function.count if function.count >= 0 else f"at least {-1 - function.count}"
            raise ProblemError(f"{file}: the function {call.name!r} takes {wanted} arguments, not {given}")
        if not function.takes_strings and any(isinstance(kind, bytes) for kind in call.arguments):
            raise ProblemError(f"{file}: the function {call.name!r} takes no strings")
        found.append(Imported(call, library))
    return found
