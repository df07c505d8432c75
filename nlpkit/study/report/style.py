"""The look that all figures share. No meaning rests on colour alone."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

from nlpkit.errors import import_extra
from nlpkit.study.measures import name_of

matplotlib = import_extra("matplotlib", "study")
ticker = import_extra("matplotlib.ticker", "study")
Figure = import_extra("matplotlib.figure", "study").Figure

#: Okabe and Ito's palette for colour-blind readers, with its faint yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442")
CURVE_COLOURS = COLOURS[:-1]
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1.1)), (0, (5, 1.3, 1, 1.3)), (0, (2.5, 1)), (0, (4, 1, 1, 1, 1, 1)))
#: The looks of the base and the peers, which are in every panel: thin, and each in a dark colour of its own.
_YARDSTICKS = tuple(
    {"color": colour, "linestyle": dashes, "linewidth": 1.1, "zorder": 2.5}
    for colour, dashes in (
        ("black", "-"),
        ("#7a828c", (0, (3, 2))),
        ("#8c510a", (0, (1, 1.5))),
        ("#5e3c99", (0, (6, 2))),
        ("#7f7f00", (0, (4, 1.5, 1, 1.5))),
        ("#a50f15", (0, (1, 3))),
    )
)
GREY = "#d5d9de"
#: The width of the report's figures, in inches.
WIDTH = 10.0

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
    "savefig.bbox": "standard",  # A tight box would change the size that the user asked for.
    "svg.fonttype": "none",
    "svg.hashsalt": "nlpkit",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Within this, figures are drawn and saved in the report's style, whatever the user's settings are."""
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        yield


def new_figure(height: float, width: float = WIDTH) -> Any:
    """A figure that pyplot does not know of, so that the user's backend and figures stay as they are."""
    return Figure(figsize=(width, height), layout="constrained")


def line(number: int) -> dict[str, Any]:
    """The colour and dashes of a panel's curve. The base and the peers have the numbers -1, -2 and so on."""
    if number < 0:
        return dict(_YARDSTICKS[-number - 1])
    colours = CURVE_COLOURS
    dashes = _DASHES[(number + number // len(colours)) % len(_DASHES)]
    return {"color": colours[number % len(colours)], "linestyle": dashes, "linewidth": 1.7}


def title_of(cost: str) -> str:
    """The title of a cost's panel."""
    return shortened(name_of(cost).capitalize(), 24)


def shortened(name: str, limit: int = 56) -> str:
    """A name that fits in a figure: one line, with its middle left out if it is long."""
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= limit else f"{name[: limit // 2]}…{name[1 - limit // 2 :]}"


def budget_axis(axes: Any, low: float, high: float) -> None:
    """A logarithmic x axis with plain numbers at the powers of ten, and at 2 and 5 times them if few."""
    axes.set_xscale("log")
    axes.set_xlim(low, high)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 100 else (1,), numticks=8))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def ratio_axis(axes: Any, low: float, high: float) -> None:
    """A logarithmic x axis with plain numbers."""
    axes.set_xscale("log", base=2)
    axes.set_xlim(low, high)
    if is_narrow := high / low < 6:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    else:
        axes.xaxis.set_major_locator(ticker.LogLocator(base=2, numticks=6))
    axes.xaxis.set_major_formatter(
        lambda ratio, _: f"{ratio:.4g}" if ratio >= 1 or low > 0.25 or is_narrow else f"1/{1 / ratio:.4g}"
    )
    axes.xaxis.set_minor_locator(ticker.NullLocator())
