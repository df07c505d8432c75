"""`nlpkit replay`: make one row of a study again, or two, to see where they part."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nlpkit.cli.running import say
from nlpkit.cli.shared import Plugins, load_plugins
from nlpkit.config import Difference
from nlpkit.core.result import Progress, Result
from nlpkit.display.plotting import check_plot_format
from nlpkit.display.table import IterationTable, printable, summary
from nlpkit.linalg.vectors import max_norm

if TYPE_CHECKING:
    from nlpkit.study import Replay

#: Each name is cut to this many characters in the name of a plot's file.
_LONGEST_NAME = 40
#: If two solvers part by less than this, as when one relaxes the bounds, the output says when it is reached.
_WIDELY_APART = 1e-4


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a study's results.")],
    problem: Annotated[str, typer.Argument(help="The problem, by its name in the report.")],
    solver: Annotated[str, typer.Argument(help="The solver, by its name in the report, or base.")],
    other: Annotated[
        str | None, typer.Argument(metavar="[SOLVER]", help="A second solver, to compare with the first.")
    ] = None,
    start: Annotated[
        int, typer.Option(metavar="N", help="The number of the start. 0 is the problem's own.")
    ] = 0,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Plot the convergence to a .png, .svg or .pdf file. By default, two solvers are plotted "
            "into DIR/replay/.",
        ),
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Also print why each trial failed, and each change and stall.")
    ] = False,
    plugin: Plugins = None,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="Run the Python problems and strategies that DIR holds.")
    ] = False,
) -> None:
    """Make one run of a study again, with its iteration table. With two solvers, show where they part."""
    from nlpkit.study import load_results

    load_plugins(plugin)
    results = load_results(folder)
    names = [results.plan.entry(name).name for name in (solver, other) if name is not None]
    if plot is not None:
        check_plot_format(plot)
    replays = []
    for name in names:
        table = _TitledTable(f"{name} on {problem}" + f", from start {start}" * bool(start), explain)
        replays.append(
            results.replay(problem, name, start, plugins=plugin or (), allow_code=allow_code, callback=table)
        )
        table.close(replays[-1].result)
        say("\n".join(_outcome(replays[-1])))
    if len(replays) == 2:
        say("\n".join(_comparison(*replays)))
        plot = plot or _plot_path(results.folder, replays)
    if plot is not None:
        replays[0].plot(replays[-1], plot)
        say(f"The plot is {printable(str(plot))}")


class _TitledTable:
    """An iteration table whose title waits for the first iterate, so that an error stands alone."""

    def __init__(self, title: str, explain: bool) -> None:
        self._title, self._table = printable(title), IterationTable(sys.stdout, explain=explain)

    def __call__(self, progress: Progress) -> None:
        self._begin()
        self._table(progress)

    def close(self, result: Result | None) -> None:
        self._begin()
        if result is None:
            self._table.flush()
        else:
            self._table.finish(result)

    def _begin(self) -> None:
        if self._title:
            print(f"{self._title}\n", flush=True)
            self._title = ""


def _outcome(replay: "Replay") -> Iterator[str]:
    if replay.result is not None:
        yield f"\n{summary(replay.result)}"
    elif replay.status == "raised":
        yield f"\n{replay.message}"
    else:
        yield f"\nstatus       {replay.status}\nobjective    {replay.objective:.9g}"
        yield f"iterations   {replay.iterations}"
    row = replay.stored
    if not row:
        yield "The study has not made this run yet.\n"
    elif replay.matches:
        verdict = "solved" if row.get("solved") else "not solved"
        yield f"This is the run that the study stored, and judged {verdict}.\n"
    else:
        after = f" after {row['iterations']} iterations" if "iterations" in row else ""
        yield (
            f"This differs from the stored run, which ended in {row.get('status')}{after}. Either the clock "
            "ended one of them, or nlpkit, a library, your own code or the number of threads has changed.\n"
        )


def _comparison(first: "Replay", second: "Replay") -> Iterator[str]:
    names = printable(f"{first.solver} and {second.solver}")
    if not (first.history and second.history):
        yield f"{names} cannot be compared by their iterates, since one has none."
    elif (iteration := first.parting(second)) is None:
        yield f"{names} never part: their iterates are identical, to within rounding."
    else:
        ours, theirs = ([one for one in replay.history if one.nit == iteration] for replay in (first, second))
        if not (ours and theirs):
            ended = printable((second if ours else first).solver)
            yield f"{names} part at iteration {iteration}, before which {ended} has ended."
            return
        distance = max_norm(ours[0].x - theirs[0].x)
        yield f"{names} part at iteration {iteration}, where x differs by up to {distance:.2e}."
        columns = [
            {"objective": one.fun, "violation": one.violation, **one.notes} for one in (*ours, *theirs)
        ]
        if first.result is not None and second.result is not None and ours[0].phase != theirs[0].phase:
            yield f"    {Difference('phase', ours[0].phase, theirs[0].phase)}"
        for name in filter(columns[1].__contains__, columns[0]):
            cells = [_cell(column[name]) for column in columns]
            if cells[0] != cells[1]:
                yield f"    {printable(str(Difference(name, *cells)))}"
        if (later := first.parting(second, _WIDELY_APART)) != iteration:
            when = "never differ" if later is None else f"first differ at iteration {later}"
            yield f"That is a small difference. They {when} by more than {_WIDELY_APART:g}, relative to x."


def _cell(value: float | str) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _plot_path(folder: Path, replays: list["Replay"]) -> Path:
    first, second = replays
    names = [first.problem, *([f"start{first.start}"] if first.start else []), first.solver, second.solver]
    (folder / "replay").mkdir(exist_ok=True)
    stem = "-".join(re.sub(r"[^A-Za-z0-9]+", "_", name)[:_LONGEST_NAME] for name in names)
    return folder / "replay" / f"{stem}.png"
