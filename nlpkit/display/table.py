"""A solve as text: a row for each iteration, and a summary of the result."""

import numbers
from collections.abc import Callable, Sequence
from typing import TextIO

from nlpkit.core.result import Progress, Result
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem

_MOST_ENTRIES = 20
_ROWS_PER_HEADER = 25
_NUMBER_WIDTH = len("-1.00e+00")
# The recoveries note these, and the column `phase` says the same.
_PHASE_NOTES = [("phase", word) for word in ("restore", "handover", "relax", "rescale")]


class IterationTable:
    """A callback that prints each iterate, with a column for each thing that the strategies note.

    The starting point has no notes, so its row waits for the next one, or for `flush`. A note that has
    no column yet ends its row as `name=value`, and gets one when the header is next printed. Each line
    begins with the `margin`. With `explain`, each row comes after the story that led to it.
    """

    def __init__(self, stream: TextIO, margin: str = "", explain: bool = False) -> None:
        self._stream, self._margin, self._explains = stream, margin, explain
        self._widths = {
            "iter": 4,
            "objective": 15,
            "violation": 9,
            "kkt error": 9,
            "phase": len("restoration"),
        }
        self._columns: dict[str, int] = {}
        self._waiting: list[tuple[Sequence[str], dict[str, str]]] = []
        self._printed = 0

    def __call__(self, progress: Progress) -> None:
        cells = {
            "iter": str(progress.nit),
            "objective": f"{progress.fun:.8e}",
            "violation": f"{progress.violation:.2e}",
            "kkt error": f"{progress.kkt_error:.2e}",
            "phase": printable(progress.phase),
        }
        for note, value in progress.notes.items():
            if (note, value) in _PHASE_NOTES:
                continue
            name = printable(f"{note}'" if note in cells else note)
            cells[name] = _cell(value)
            self._widths.setdefault(name, max(len(name), _NUMBER_WIDTH if isinstance(value, float) else 0))
        self._widths |= {name: max(self._widths[name], len(text)) for name, text in cells.items()}
        self._waiting.append((progress.story, cells))
        if progress.nit:
            self.flush()

    def flush(self) -> None:
        """Print any row that is waiting."""
        while self._waiting:
            if self._printed % _ROWS_PER_HEADER == 0:
                self._columns = dict(self._widths)
                self._print({name: name for name in self._columns})
            story, cells = self._waiting.pop(0)
            self._tell(story)
            self._print(cells)
            self._printed += 1

    def finish(self, result: Result) -> None:
        """Print any row that is waiting, and the end of the story."""
        self.flush()
        self._tell(result.story)

    def _tell(self, story: Sequence[str]) -> None:
        for line in story if self._explains else ():
            print(f"{self._margin}      | {printable(line)}", file=self._stream, flush=True)

    def _print(self, cells: dict[str, str]) -> None:
        row = [cells.get(name, "").rjust(width) for name, width in self._columns.items()]
        row += [f"{name}={text}" for name, text in cells.items() if name not in self._columns]
        print(self._margin + "  ".join(row).rstrip(), file=self._stream, flush=True)


def _cell(value: object) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.2e}"
    return printable(str(value))


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a name cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def summary(result: Result) -> str:
    """The outcome of a solve, in a few lines."""
    lines = {"status": f"{result.status}: {result.message}"} | facts(result)
    return "\n".join(f"{label:<13}{printable(text)}" for label, text in lines.items())


def facts(result: Result) -> dict[str, str]:
    """The figures of a solve as text, by label. Phases and stalls appear only if there were any."""
    lines = {
        "objective": f"{result.fun:.9g}",
        "violation": f"{result.violation:.2e}",
        "kkt error": f"{result.kkt_error:.2e}",
        "iterations": f"{result.nit}",
        "evaluations": f"{result.nfev} objective, {result.njev} gradient, {result.nhev} Hessian",
        "seconds": f"{result.seconds:.3g}",
    }
    if len(result.phases) > 1:
        lines["phases"] = ", ".join(f"{count} {phase}" for phase, count in result.phases.items())
        lines["finished by"] = result.finished_by
    if result.stalls:
        first = result.stalls[0]
        lines["stalls"] = f"{len(result.stalls)}, the first at iteration {first.iteration}: {first.reason}"
    return lines


def solution(problem: Problem, result: Result) -> str:
    """The first variables and constraints, by name, with their values and multipliers."""
    tables = [_entries("variable", problem.variable_name, result.x, result.z)]
    if problem.m:
        tables.append(_entries("constraint", problem.constraint_name, result.constraints, result.y))
    return "\n\n".join(tables)


def _entries(kind: str, name_of: Callable[[int], str], values: Vector, multipliers: Vector) -> str:
    names = [printable(name_of(index)) for index in range(min(len(values), _MOST_ENTRIES))]
    width = max(map(len, ["constraint", *names]))
    lines = [f"{kind:<{width}}  {'value':>15}  {'multiplier':>15}"]
    lines += [f"{name:<{width}}  {values[i]:15.8g}  {multipliers[i]:15.8g}" for i, name in enumerate(names)]
    if len(values) > len(names):
        lines.append(f"and {len(values) - len(names)} more")
    return "\n".join(lines)
