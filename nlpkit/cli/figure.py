"""`nlpkit figure`: one panel of a study's profiles, for a paper."""

from pathlib import Path
from typing import Annotated

import typer

from nlpkit.cli.running import say
from nlpkit.errors import InputError


def figure(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a study's results.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="The .pdf, .svg or .png file to write.")
    ] = Path("profile.pdf"),
    solver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A solver to draw. Repeat it for each. By default, all are drawn."),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="What the legend calls a solver. Give one for each --solver."),
    ] = None,
    measure: Annotated[
        str, typer.Option(help="The cost: iterations, evaluations, time, or a count such as factorizations.")
    ] = "iterations",
    kind: Annotated[
        str, typer.Option(help="performance for Dolan and Moré's profile, or data for Moré and Wild's.")
    ] = "performance",
    size: Annotated[
        str, typer.Option(help="column, page, a width in inches, or a size such as 3.5x2.5 or 8.8x6cm.")
    ] = "column",
) -> None:
    """Draw the profiles of some of a study's solvers, as one figure that is legible in a journal's column."""
    from nlpkit.study import load_results

    if label and len(label) != len(solver or ()):
        raise InputError("give one --label for each --solver, in the same order")
    solvers = dict(zip(solver, label, strict=True)) if solver and label else solver or None
    load_results(folder).plot_profile(solvers, measure=measure, kind=kind, size=size, path=out)
    say(f"The figure is {out}")
