"""One figure for a paper: the profiles of the solvers that the user picks, at the size of a column."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from nlpkit.errors import InputError, import_extra
from nlpkit.study.analysis import Analysis
from nlpkit.study.measures import USUAL_COUNTS, cost_of, name_of
from nlpkit.study.report import figures, style
from nlpkit.study.report.curves import Curves, Kind
from nlpkit.support.names import brief, find_name, unknown_name

Solvers = str | Sequence[str] | Mapping[str, str] | None
#: The label, colour and dashes of each curve, by its solver's name.
Looks = Mapping[str, dict[str, Any]]
Size = str | float | tuple[float, float]

#: With more curves than this in one panel, a reader cannot tell them apart.
MOST_SOLVERS = 12
#: The widths in inches of one column and of the whole text, as most two-column journals set them.
_WIDTHS = {"column": 3.4, "page": 7.0}
_PER_INCH = {"": 1.0, "in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.27}
_SIZE = re.compile(r"([0-9]*\.?[0-9]{1,20})(?: ?x ?([0-9]*\.?[0-9]{1,20}))? ?(in|cm|mm|pt|)")
#: Each side of a figure is between these lengths, in inches.
_SIDES = (1.0, 50.0)
#: The size of all text, in points. Journals ask for at least 7 or 8 at the final size.
_FONT_SIZE = 8
#: In inches, at that size: the width of a letter and of a legend's sample, and the height of a legend's line.
_LETTER, _SAMPLE, _LINE = 0.066, 0.5, 0.165
#: Unless the user gives a height, the panel's is this fraction of the width, up to this many inches.
_ASPECT, _TALLEST_PANEL = 0.68, 3.2


def plot_profile(
    analysis: Analysis,
    solvers: Solvers,
    measure: str,
    kind: str,
    size: Size,
    path: str | os.PathLike[str] | None,
    ax: Any,
) -> Any:
    """The figure that `StudyResults.plot_profile` describes."""
    cost = cost_of(measure, analysis._counts or USUAL_COUNTS)
    labels = _labels(analysis, solvers, cost)
    if (known_kind := find_name(str(kind), get_args(Kind))) is None:
        raise InputError(unknown_name("kind of profile", kind, get_args(Kind)))
    if not analysis.instances:
        raise InputError("there is nothing to draw: no problem has been run by every solver yet")
    curves = Curves(analysis, "data" if known_kind == "data" else "performance", cost, [*labels])
    looks = _looks(analysis, labels)
    if ax is not None:
        lines = _draw(ax, curves, looks)
        _as_plain_text(ax.legend(lines, labels.values(), loc="lower right"))
        figure = ax.figure
    else:
        figure = _own_figure(curves, looks, size, is_shown=path is None)
    if path is not None:
        figures.save(figure, Path(path), dpi=figures.PRINT_DPI)
    return figure


def _own_figure(curves: Curves, looks: Looks, size: Size, is_shown: bool) -> Any:
    """A figure with its legend under the panel, where the legend covers no curve."""
    width, height = _inches(size)
    texts = [style.shortened(look["label"], int((width - _SAMPLE) / _LETTER)) for look in looks.values()]
    most_columns = max(1, int(width / (_SAMPLE + _LETTER * max(map(len, texts)))))
    rows = math.ceil(len(texts) / most_columns)
    height = height or min(_ASPECT * width, _TALLEST_PANEL) + _LINE * rows
    create = import_extra("matplotlib.pyplot", "study").figure if is_shown else style.Figure
    with style.styled(), style.matplotlib.rc_context({"font.size": _FONT_SIZE}):
        figure = create(figsize=(width, height), layout="constrained")
        axes = figure.subplots()
        lines = _draw(axes, curves, looks, linewidth=1.3)
        axes.grid(True)
        axes.tick_params(labelsize=_FONT_SIZE)
        legend = figure.legend(
            lines,
            texts,
            loc="outside lower center",
            ncols=math.ceil(len(texts) / rows),
            handlelength=2.6,
            handletextpad=0.5,
            columnspacing=1.2,
            borderpad=0,
            labelspacing=0.35,
        )
    _as_plain_text(legend)
    return figure


def _looks(analysis: Analysis, labels: Mapping[str, str]) -> Looks:
    """Where the colours would repeat, the base and the peers take the dark ones that are kept for them."""
    apart = [entry.name for entry in analysis.entries if entry.is_peer or entry == analysis.plan.base]
    apart = [name for name in apart if name in labels and len(labels) > len(style.CURVE_COLOURS)]
    numbers = {name: -number for number, name in enumerate(apart, 1)}
    numbers |= {name: number for number, name in enumerate(name for name in labels if name not in apart)}
    return {name: style.line(numbers[name]) | {"label": label} for name, label in labels.items()}


def _draw(axes: Any, curves: Curves, looks: Looks, **shared: Any) -> list[Any]:
    for name, look in looks.items():
        curves.draw(axes, name, **look | shared)
    curves.frame(axes)
    axes.set(xlabel=curves.axis_label, ylabel=curves.share_label)
    return list(axes.lines[-len(looks) :])


def _as_plain_text(legend: Any) -> None:
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False)


def _labels(analysis: Analysis, solvers: Solvers, cost: str) -> dict[str, str]:
    """The label of each solver that is to be drawn, by the solver's name in the study."""
    if not (having := analysis._having(cost) if cost in analysis.runs else []):
        raise InputError(f"no run has counted its {name_of(cost)}: peers and earlier releases count none")
    chosen = having if solvers is None else [solvers] if isinstance(solvers, str) else solvers
    labels = {}
    for typed in chosen:
        entry = analysis.plan.entry(str(typed))
        if entry.name not in having:
            raise InputError(
                f"the runs of {brief(entry.name)} do not tell their {name_of(cost)}: leave it out"
            )
        labels[entry.name] = str(chosen[typed]) if isinstance(chosen, Mapping) else entry.name
    if not 0 < len(labels) <= MOST_SOLVERS:
        raise InputError(
            f"one figure shows 1 to {MOST_SOLVERS} solvers, not {len(labels)}: "
            "pick them with --solver, or with solvers=[...] from Python"
        )
    return labels


def _inches(size: Any) -> tuple[float, float | None]:
    """The width, and the height if the size gives one."""
    text = "x".join(map(str, size)) if isinstance(size, tuple | list) else str(size)
    if (name := find_name(text, _WIDTHS)) is not None:
        return _WIDTHS[name], None
    if match := _SIZE.fullmatch(text.strip().lower().replace("\N{MULTIPLICATION SIGN}", "x")):
        width, *height = sides = [float(side) / _PER_INCH[match[3]] for side in match.groups()[:2] if side]
        if all(_SIDES[0] <= side <= _SIDES[1] for side in sides):
            return width, height[0] if height else None
    raise InputError(
        "a size is column, page, a width such as 3.5, or a width and a height such as 3.5x2.5 or 8.8x6cm. "
        f"Each side must be from {_SIDES[0]:g} to {_SIDES[1]:g} inches, and {brief(size)} is not such a size"
    )
