"""`nlpkit study`: run an ablation study and write its report."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nlpkit.cli.running import AllowCode, Jobs, Out, Scheduler, progress_bar, resumable, say
from nlpkit.cli.shared import Plugins, load_plugins
from nlpkit.display.table import printable

if TYPE_CHECKING:
    from nlpkit.study import Study, StudyResults
    from nlpkit.study.plan import Entry

#: The summary in the terminal lists this many solvers. The report lists them all.
_MOST_LISTED = 40


def study(
    file: Annotated[str, typer.Argument(help="A study file, or the name of a shipped study, such as quick.")],
    out: Out = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    allow_code: AllowCode = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run",
            help="List the configs, how they differ, their warnings and the number of runs. Run nothing.",
        ),
    ] = False,
) -> None:
    """Run every solver of a study on every problem, and write a report. Run it again to resume."""
    with resumable():
        from nlpkit.study import load_study, run_study

        load_plugins(plugin)
        loaded = load_study(file, allow_code=allow_code)
        folder = out or Path("results", loaded.name)
        if dry_run:
            say("\n".join(_listing(loaded, folder)))
            return
        for entry in loaded.plan.entries:
            if entry.refusal:
                say(printable(f"refused: {entry.name}: {entry.refusal}"), err=True)
        with progress_bar(_runs_to_make, "running", "writing the report") as progress:
            results = run_study(loaded, folder, jobs=jobs, scheduler=scheduler, progress=progress)
    say("\n".join(_summary(results)))


def _runs_to_make(stored: int, total: int) -> str:
    return f"{total - stored:,} runs to make, {stored:,} already stored"


def _listing(study: "Study", folder: Path) -> Iterator[str]:
    """What `--dry-run` prints."""
    from nlpkit.study.store import read_journal

    plan = study.plan
    reference = "the base" if plan.base or plan.factors else "the first config"
    yield f"The solvers, each with how it differs from {reference}:\n"
    for entry in plan.entries:
        yield printable(entry.name) + " (the base)" * (entry == plan.base) + " (a peer)" * entry.is_peer
        yield from (f"    {printable(line)}" for line in _about(entry, entry == plan.base))
    yield from (f"\nWarning: {printable(warning)}" for warning in plan.warnings)
    keys = [run.key for run in plan.runs() if not run.entry.refusal]
    solvers = sum(not entry.refusal for entry in plan.entries)
    sizes = {"solver": solvers, "problem": len(plan.problems), "start": len(plan.starts.numbers)}
    counts = " x ".join(f"{size:,} {thing}{'s' * (size != 1)}" for thing, size in sizes.items())
    yield f"\n{len(keys):,} runs: {counts}"
    if shared := len(keys) - len(set(keys)):
        yield f"{shared:,} of them equal another run, and are not made twice."
    if stored := len(set(keys) & read_journal(folder).keys() if folder.is_dir() else ()):
        yield f"{stored:,} of them are already stored in {printable(str(folder))}."


def _about(entry: "Entry", is_base: bool) -> Iterator[str]:
    if entry.refusal:
        yield f"refused: {entry.refusal}"
    elif entry.is_peer:
        yield f"from {entry.config['library']}"
    elif not is_base:
        yield from entry.differences or ["no difference"]
    yield from (f"warning: {warning}" for warning in entry.warnings)


def _summary(results: "StudyResults") -> Iterator[str]:
    from nlpkit.study.notices import notices
    from nlpkit.study.report.tables import brief_summary

    analysis = results.analysis
    table = brief_summary(
        analysis, analysis._measures if results.plan.measures else ["iterations", "seconds"]
    )
    rows = [[printable(cell) for cell in row] for row in table[: 1 + _MOST_LISTED]]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    warned = ["", *("  has a warning" * bool(entry.warnings) for entry in analysis.entries)]
    for (name, *cells), warning in zip(rows, warned, strict=False):
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) + warning
    if len(table) > len(rows):
        yield f"and {len(table) - len(rows)} more"
    yield "\nCosts are shifted geometric means, with a failure charged as the costliest solved run."
    yield from map(printable, notices(analysis)[:_MOST_LISTED])
    yield from (f"\n{analysis.between(*pair)}\n" for pair in results.plan.contrasts[:_MOST_LISTED])
    yield f"The report is {printable(str(results.folder / 'report.html'))}"
