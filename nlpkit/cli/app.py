"""The commands, gathered."""

from typing import Annotated

import typer

from nlpkit import __version__
from nlpkit.cli.describe import diff, list_all, reference, schema, show
from nlpkit.cli.diagnose import diagnose
from nlpkit.cli.figure import figure
from nlpkit.cli.replay import replay
from nlpkit.cli.solve import solve
from nlpkit.cli.study import study
from nlpkit.cli.tune import tune

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command()(solve)
app.command()(diagnose)
app.command()(study)
app.command()(replay)
app.command()(figure)
app.command()(tune)
app.command("list")(list_all)
app.command()(show)
app.command()(diff)
app.command()(schema)
app.command()(reference)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"nlpkit {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Nonlinear constrained optimization from interchangeable strategies.

    Try: nlpkit solve hs71. AMPL and Pyomo call: nlpkit STUB -AMPL.
    """
