"""AMPL's solver protocol, which Pyomo speaks too: read `STUB.nl`, solve, and write `STUB.sol`."""

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TextIO

import nlpkit
from nlpkit.core.result import Progress, Result
from nlpkit.display.table import IterationTable, printable
from nlpkit.errors import InputError
from nlpkit.interfaces.ampl_options import Options, describe_options, read_options
from nlpkit.interfaces.ampl_solution import solution_text, warm_start_in
from nlpkit.interfaces.ipopt_log import IpoptLog
from nlpkit.problems.nl.header import Header
from nlpkit.problems.nl.model import OF_OBJECTIVES, Model
from nlpkit.problems.nl.reader import read_with_header
from nlpkit.problems.problem import Problem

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
    answer(model_path(words[0]), options, sys.stdout)
    return 0


def model_path(stub: str) -> Path:
    """The file that a stub stands for. The stub may have the ending already."""
    return Path(stub if stub.lower().endswith(".nl") and not os.path.exists(f"{stub}.nl") else f"{stub}.nl")


class Host:
    """What the program that wrote a file knows beyond it. A caller in another process adds nothing."""

    def read(self, path: Path) -> tuple[Problem, Header, Model]:
        """The file's content."""
        return read_with_header(path, solved_once=True)

    def warm_start(self, model: Model) -> Result | None:
        """The start for a solve that asks for a warm one."""
        return warm_start_in(model)

    def worded(self, message: str) -> str:
        """The message as it goes into the `.sol` file."""
        return message


_ELSEWHERE = Host()


def answer(path: Path, options: Options, log: TextIO, host: Host = _ELSEWHERE) -> Result:
    """Solve an `.nl` file, and write the `.sol` file beside it."""
    table = IterationTable(log, margin=_MARGIN)
    problem, header, result = solve_file(path, options, table, host)
    message = (
        f"nlpkit {nlpkit.__version__}: {result.status}; {printable(result.message)}\n"
        f"objective {result.fun:.12g} after {result.nit} iterations"
    )
    text = solution_text(host.worded(message), header, problem, result)
    path.with_suffix(".sol").write_text(text, encoding="utf-8")
    # AMPL shows the message itself, and Pyomo only keeps it. Pyomo's new interface reads the count.
    if options.verbose:
        table.flush()
        print(f"\nNumber of Iterations: {result.nit}\n{message}", file=log)
    return result


def solve_file(
    path: Path, options: Options, table: Callable[[Progress], None], host: Host = _ELSEWHERE
) -> tuple[Problem, Header, Result]:
    """Solve an `.nl` file. Return the problem as the options restate it, the header and the result."""
    settings = options.settings()
    problem, header, model = host.read(path)
    factors = model.suffix(OF_OBJECTIVES, "scaling_factor")
    scaling = 1.0 if factors is None else factors.item()
    stated, tables, log = settings.restated(problem, scaling), [table] * options.verbose, None

    def show(progress: Progress) -> None:
        for each in tables:
            each(progress)

    with contextlib.ExitStack() as stack:
        if options.output_file:
            file = stack.enter_context(
                open(options.output_file, "a" if options.file_append else "w", encoding="utf-8")
            )
            tables.append(log := IpoptLog(file, options.file_print_level))
        result = settings.solve(
            problem,
            warm_start=host.warm_start(model) if options.warm_start else None,
            callback=show if tables else None,
            objective_scaling=scaling,
        )
        if log is not None:
            log.finish(stated, result)
    return stated, header, result
