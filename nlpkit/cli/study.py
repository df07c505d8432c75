"""`nlpkit study`: run an ablation study and write its report."""

from pathlib import Path
from typing import Annotated

import typer


def study(
    file: Annotated[str, typer.Argument(help="A study file, or the name of a shipped study.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder for the results. By default, results/NAME.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Runs at once. By default, one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
    plugin: Annotated[
        list[str] | None, typer.Option(help="A Python file or module with your own strategies.")
    ] = None,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="Let the study run the Python files that it names.")
    ] = False,
) -> None:
    """Run every solver of a study on every problem, and write a report. Run it again to resume."""
    from nlpkit.study import run_study

    results = run_study(
        file, out, jobs=jobs, scheduler=scheduler, plugins=plugin or (), allow_code=allow_code, progress=True
    )
    print(results.summary())
