"""The look that all figures share. No meaning rests on colour alone."""

from typing import Any

from nlpkit.errors import import_extra

ticker = import_extra("matplotlib.ticker", "study")
Figure = import_extra("matplotlib.figure", "study").Figure

#: Okabe and Ito's palette for colour-blind readers, with its faint yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442")
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1.1)), (0, (5, 1.3, 1, 1.3)), (0, (2.5, 1)), (0, (4, 1, 1, 1, 1, 1)))
#: The number of the curve that others are compared with.
YARDSTICK = -1
GREY = "#d5d9de"
WIDTH = 10.0
COST_TITLES = {"iterations": "Iterations", "evaluations": "Evaluations", "seconds": "Time"}

SETTINGS = {
    "text.parse_math": False,  # A name with dollar signs stays a name.
    "text.usetex": False,
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#7a828c",
    "axes.axisbelow": True,
    "grid.color": "#eceef1",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "nlpkit",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
}


def new_figure(height: float, width: float = WIDTH) -> Any:
    """A figure that pyplot does not know of, so that the user's backend and figures stay as they are."""
    return Figure(figsize=(width, height), layout="constrained")


def line(number: int) -> dict[str, Any]:
    """The look of a panel's curve: each has its own colour and its own dashes."""
    if number == YARDSTICK:
        return {"color": "black", "linewidth": 0.9}
    return {"color": COLOURS[number], "linestyle": _DASHES[number], "linewidth": 1.7}


def shortened(name: str, limit: int = 56) -> str:
    """A name that fits in a figure: one line, with its middle left out if it is long."""
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= limit else f"{name[: limit // 2]}…{name[1 - limit // 2 :]}"


def ratio_axis(axes: Any, low: float, high: float) -> None:
    """A logarithmic x axis with plain numbers."""
    axes.set_xscale("log", base=2)
    axes.set_xlim(low, high)
    if high / low < 6:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    else:
        axes.xaxis.set_major_locator(ticker.LogLocator(base=2, numticks=6))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.4g}"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())
