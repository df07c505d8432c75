"""`nlpkit diagnose`: what is wrong with a model."""

import contextlib
import json
from pathlib import Path
from typing import Annotated

import typer

from nlpkit.cli.shared import Plugins, Settings, load_plugins, read_settings
from nlpkit.cli.streams import stdout_to_stderr
from nlpkit.core.result import Result
from nlpkit.problems.sources import load_converted


def diagnose(
    problem: Annotated[
        str,
        typer.Argument(
            help="A problem, as for solve. In file.py:name, the name may be that of a Pyomo model."
        ),
    ],
    config: Annotated[
        str, typer.Option("--config", "-c", metavar="CONFIG", help="A preset or a YAML file.")
    ] = "default",
    settings: Settings = None,
    plugins: Plugins = None,
    result: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Examine a result that solve --save wrote.")
    ] = None,
    time_limit: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", help="For each of the solve, the search for a conflict, and the swaps."
        ),
    ] = 30.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print every finding in full, as JSON.")] = False,
) -> None:
    """Say what is wrong with a model, by name, or which change of the config solves it.

    The exit status is 1 if the model has a fault, 0 if it has none, and 2 for bad input.
    """
    from nlpkit.diagnosis import examination

    load_plugins(plugins)
    overrides, earlier = read_settings(settings), None if result is None else Result.load(result)
    with stdout_to_stderr() if as_json else contextlib.nullcontext():
        model = load_converted(problem, examination.as_problem)
        found = examination.diagnose(
            model, earlier, config=config, overrides=overrides, time_limit=time_limit
        )
    print(json.dumps(found.to_dict(), allow_nan=False) if as_json else found)
    raise typer.Exit(1 if found.faults else 0)
