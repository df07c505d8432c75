"""AMPL's solver protocol, which Pyomo speaks too: read `STUB.nl`, solve, and write `STUB.sol`."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

import nlpkit
from nlpkit.core.result import Result
from nlpkit.display.table import IterationTable, printable
from nlpkit.errors import InputError
from nlpkit.interfaces.ampl_options import Options, describe_options, read_options
from nlpkit.interfaces.ampl_solution import solution_text, warm_start_in
from nlpkit.problems.nl.model import OF_OBJECTIVES, Model
from nlpkit.problems.nl.reader import read_with_header

# Pyomo's new interface takes any line that begins with a number for a row of Ipopt's own table.
_MARGIN = "| "


def main(arguments: Sequence[str]) -> int:
    """Answer one call. The exit status is 0 whatever the outcome, which callers read from the file."""
    words = [word for word in arguments if word != "-AMPL"]
    if words in (["-v"], ["--version"], ["-="]):
        print(describe_options() if words == ["-="] else f"nlpkit {nlpkit.__version__}")
        return 0
    if not words or words[0].startswith("-"):
        raise InputError("the model must come first, as in: nlpkit STUB -AMPL [KEY=VALUE ...]")
    options = read_options(os.environ.get("nlpkit_options", ""), words[1:])  # noqa: SIM112
    path = Path(f"{words[0]}.nl")
    if words[0].lower().endswith(".nl") and not os.path.exists(path):
        path = Path(words[0])
    answer(path, options, sys.stdout)
    return 0


def answer(
    path: Path, options: Options, log: TextIO, warm_start: Callable[[Model], Result | None] = warm_start_in
) -> Result:
    """Solve an `.nl` file, and write the `.sol` file beside it."""
    settings = options.settings()
    problem, header, model = read_with_header(path, solved_once=True)
    factors = model.suffix(OF_OBJECTIVES, "scaling_factor")
    scaling = 1.0 if factors is None else factors.item()
    table = IterationTable(log, margin=_MARGIN)
    result = settings.solve(
        problem,
        warm_start=warm_start(model) if options.warm_start else None,
        callback=table if options.verbose else None,
        objective_scaling=scaling,
    )
    problem = settings.restated(problem, scaling)
    message = (
        f"nlpkit {nlpkit.__version__}: {result.status}; {printable(result.message)}\n"
        f"objective {result.fun:.12g} after {result.nit} iterations"
    )
    path.with_suffix(".sol").write_text(solution_text(message, header, problem, result), encoding="utf-8")
    # AMPL shows the message itself, and Pyomo only keeps it. Pyomo's new interface reads the count.
    if options.verbose:
        table.flush()
        print(f"\nNumber of Iterations: {result.nit}\n{message}", file=log)
    return result
