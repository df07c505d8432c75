"""`nlpkit tune`: search for the config that does best on the user's problems."""

from pathlib import Path
from typing import Annotated

import typer

from nlpkit.cli.running import AllowCode, Jobs, Out, Scheduler, progress_bar, resumable, say
from nlpkit.cli.shared import Plugins, load_plugins


def tune(
    file: Annotated[
        str, typer.Argument(help="A study file with a budget, which is the most configs to try.")
    ],
    out: Out = None,
    measure: Annotated[
        str | None,
        typer.Option(
            help="What counts after failures: iterations, evaluations, time, or a count such as "
            "factorizations. By default, the file's."
        ),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    plugin: Plugins = None,
    allow_code: AllowCode = False,
) -> None:
    """Find the config that does best on your problems, and write DIR/best.yaml. Run it again to resume."""
    with resumable():
        import nlpkit.study

        load_plugins(plugin)
        folder = out or Path("results", Path(file).stem)
        with progress_bar(_opening, "configs tried", "running the held-out instances") as progress:
            tuning = nlpkit.study.tune(
                file,
                folder,
                measure=measure,
                jobs=jobs,
                scheduler=scheduler,
                allow_code=allow_code,
                progress=progress,
            )
    say(f"{tuning}\n\nThe config is {tuning.path}\nThe report is {folder / 'report.html'}")


def _opening(tried: int, budget: int) -> str:
    return f"Trying up to {budget:,} configs"
