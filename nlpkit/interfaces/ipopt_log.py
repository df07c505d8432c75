"""A solve's log in Ipopt's layout, which Pyomo and IDAES parse."""

import math
from collections.abc import Mapping
from typing import TextIO

import nlpkit
from nlpkit.core.result import Progress, Result
from nlpkit.core.status import Status
from nlpkit.display.table import printable
from nlpkit.interfaces.ipopt_options import TABLE_LEVEL
from nlpkit.interfaces.ipopt_settings import Residuals
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem

#: Ipopt prints its summary from this `print_level` on, and repeats its table's header after so many rows.
_SUMMARY_LEVEL, _ROWS_PER_HEADER = 3, 10
_HEADER = "iter     objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"

#: Ipopt's words for each outcome, which programs search for.
_OUTCOMES = {
    Status.OPTIMAL: "Optimal Solution Found.",
    Status.ACCEPTABLE: "Solved To Acceptable Level.",
    Status.INFEASIBLE: "Converged to a point of local infeasibility. Problem may be infeasible.",
    Status.UNBOUNDED: "Iterates diverging; problem might be unbounded.",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded.",
    Status.TIME_LIMIT: "Maximum CPU Time Exceeded.",
    Status.STOPPED: "Stopping optimization at current point as requested by user.",
    Status.EVALUATION_ERROR: "Invalid number in NLP function or derivative detected.",
}


def outcome(result: Result) -> str:
    """The outcome on one line: Ipopt's words where it has any, and then our own reason."""
    words = _OUTCOMES.get(result.status, f"{result.status.capitalize()}.")
    return words if result.success else f"{words} ({printable(result.message)})"


class IpoptLog:
    """A callback that prints each iterate, and can then print a summary. `level` is Ipopt's `print_level`.

    The column `inf_du` holds the relative KKT error, and a dash stands for what a method does not note.
    """

    def __init__(self, stream: TextIO, level: float) -> None:
        self._stream, self._level = stream, level
        self._last: Vector | None = None
        self._rows = 0
        # Pyomo's `has_linear_solver` looks for these words.
        self._print(
            f"This is nlpkit {nlpkit.__version__} in Ipopt's place, running with linear solvers of its own."
        )

    def __call__(self, progress: Progress) -> None:
        notes = progress.notes
        length = notes.get("length")
        move = 0.0 if self._last is None else abs(progress.x - self._last).max()
        self._last = progress.x
        step = move / length if isinstance(length, float) and length else move
        self._row(progress, "r" if progress.phase.endswith("restoration") else " ", step, notes)

    def _row(self, at: Progress | Result, mark: str, step: float, notes: Mapping[str, float | str]) -> None:
        if self._level < TABLE_LEVEL:
            return
        if self._rows % _ROWS_PER_HEADER == 0:
            self._print(_HEADER if self._rows else f"\n{_HEADER}")
        self._rows, length = self._rows + 1, notes.get("length")
        self._print(
            f"{at.nit:4}{mark} {at.fun:14.7e} {at.violation:8.2e} {at.kkt_error:8.2e} "
            f"{_logarithm(notes.get('mu')):>5} {step:8.2e} {_logarithm(notes.get('shift')):>5} {'-':>8} "
            f"{f'{length:.2e}' if isinstance(length, float) else '-':>8} {'-':>3}"
        )

    def finish(self, problem: Problem, result: Result) -> None:
        """Print the summary."""
        if self._level < _SUMMARY_LEVEL:
            return
        if self._rows <= result.nit:  # The solve has ended within an iteration.
            self._row(result, " ", 0.0, {})
        violation, dual, complementarity = Residuals.of(problem, result)
        errors = {
            "Objective": result.fun,
            "Dual infeasibility": dual,
            "Constraint violation": violation,
            "Complementarity": complementarity,
            "Overall NLP error": result.kkt_error,
        }
        totals = {
            "Number of objective function evaluations": result.nfev,
            "Number of objective gradient evaluations": result.njev,
            "Number of Lagrangian Hessian evaluations": result.nhev,
            # IDAES knows only the older of these two lines.
            "Total CPU secs in IPOPT (w/o function evaluations)": f"{result.seconds:.3f} (here with them)",
            "Total seconds in IPOPT": f"{result.seconds:.3f}",
        }
        self._print(
            f"\nNumber of Iterations....: {result.nit}\n",
            f"{'(unscaled)':>44}{'(unscaled)':>26}",
            *(f"{name:.<24}: {value:24.16e}  {value:24.16e}" for name, value in errors.items()),
            "",
            *(f"{name:<52} = {value}" for name, value in totals.items()),
            f"\nEXIT: {outcome(result)}",
        )

    def _print(self, *lines: str) -> None:
        print(*lines, sep="\n", file=self._stream, flush=True)


def _logarithm(note: float | str | None) -> str:
    return f"{math.log10(note):.1f}" if isinstance(note, float) and note > 0 else "-"
