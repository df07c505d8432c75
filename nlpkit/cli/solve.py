"""`nlpkit solve`: one problem, one solver."""

import contextlib
import json
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from nlpkit.cli.shared import Plugins, Settings, load_plugins, read_settings
from nlpkit.cli.streams import stdout_to_stderr
from nlpkit.config import load_solver
from nlpkit.core.result import Result
from nlpkit.display.plotting import check_plot_format, plot_convergence
from nlpkit.display.table import IterationTable, printable, solution, summary
from nlpkit.errors import InputError
from nlpkit.loop.solve import Solve
from nlpkit.problems.sources import load_problem
from nlpkit.several_starts import LocalSolutions, multistart


def solve(
    problem: Annotated[
        str, typer.Argument(help="A built-in name such as hs71, an .nl file, file.py:name, or cutest:NAME.")
    ],
    config: Annotated[
        str, typer.Option("--config", "-c", metavar="CONFIG", help="A preset or a YAML file.")
    ] = "default",
    settings: Settings = None,
    plugins: Plugins = None,
    tolerance: Annotated[float | None, typer.Option(help="The KKT error that counts as optimal.")] = None,
    max_iterations: Annotated[int | None, typer.Option(help="Stop after this many iterations.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop after this much time.")
    ] = None,
    warm_start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a result that --save wrote.")
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Solve from N starts, and list the local solutions.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="With --starts: the seed of the random starts. Default: 0.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", help="With --starts: how many solves at once. Default: 1.")
    ] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the result as JSON.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Plot the convergence to a .png, .svg or .pdf file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the result, as JSON.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only the summary.")] = False,
    explain: Annotated[
        bool,
        typer.Option("--explain", help="Tell each trial, change of a parameter and stall, with its reason."),
    ] = False,
) -> None:
    """Solve a problem.

    The exit status is 0 if the result is optimal, 1 for any other outcome, and 2 for bad input.
    Ctrl-C ends the solve with the best point so far.
    """
    _check_outputs(save, plot)
    if starts is None and (seed is not None or jobs is not None):
        raise InputError("--seed and --jobs need --starts")
    if explain and (quiet or starts is not None):
        raise InputError("--explain tells the story of one solve, so it cannot go with --quiet or --starts")
    load_plugins(plugins)
    solver = load_solver(config, read_settings(settings))
    start = None if warm_start is None else Result.load(warm_start)
    verbose = not (quiet or as_json)
    with stdout_to_stderr() if as_json else contextlib.nullcontext():
        model = load_problem(problem)
        options: dict[str, Any] = {
            "tolerance": tolerance,
            "max_iterations": max_iterations,
            "time_limit": time_limit,
            "warm_start": start,
            "history": plot is not None or (explain and as_json),
        }
        title = printable(f"{model.name}: {model.n} variables, {model.m} constraints; config {config}")
        if starts is None:
            steps = solver.steps(model, explain=explain, **options)
            result, extra = _finish(steps, title if verbose else None, explain), {}
        else:
            found = multistart(model, solver, starts, seed or 0, jobs=1 if jobs is None else jobs, **options)
            result, extra = found.best, _listed(found) if as_json else {}
            if verbose:
                print(f"{title}\n\n{found}")
    if as_json:
        print(json.dumps(result.to_dict() | extra, allow_nan=False))
    else:
        print(f"\n{solution(model, result)}\n\n{summary(result)}" if verbose else summary(result))
    if save is not None:
        result.save(save)
    if plot is not None and result.history:
        plot_convergence({model.name: result}, plot)
    elif plot is not None:
        print("No plot: the solve ended before its first iterate.", file=sys.stderr)
    raise typer.Exit(0 if result.success else 1)


def _finish(steps: Solve, title: str | None, explain: bool) -> Result:
    """Run a solve to its end. With a title, print that and a row for each iterate."""
    if title is None:
        return steps.finish()
    print(f"{title}\n", flush=True)
    table = IterationTable(sys.stdout, explain=explain)
    result = steps.finish(table)
    table.finish(result)
    return result


def _listed(found: LocalSolutions) -> dict[str, Any]:
    """What `--json` adds to the best result after several starts."""
    solutions = [one.to_dict() | {"count": count} for one, count in zip(found, found.counts, strict=True)]
    return {"starts": len(found.runs), "solutions": solutions}


def _check_outputs(save: Path | None, plot: Path | None) -> None:
    """Refuse now what would otherwise fail after a long solve."""
    for path in filter(None, (save, plot)):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
    if plot is not None:
        check_plot_format(plot)
