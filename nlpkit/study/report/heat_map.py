"""A grid's solved counts and iterations, by step and globalization or else by its first two factors."""

import math
import re
from typing import Any

import numpy as np

from nlpkit.errors import import_extra
from nlpkit.study.analysis import Analysis
from nlpkit.study.report import style
from nlpkit.study.report.curves import share_label
from nlpkit.study.report.tables import rounded

colors = import_extra("matplotlib.colors", "study")

#: With more settings of the other factors than this, the map shows their mean in one row.
_MOST_ROWS = 4
#: With more cells than this, their numbers could not be read, so there is no map.
_MOST_CELLS = 400
#: One hue from light to dark can be read by colour-blind readers, and when it is printed in grey.
_SHADES = colors.LinearSegmentedColormap.from_list("", ["#eef5fa", "#6fb0d8", "#004f7c"]).with_extremes(
    bad="white"
)


def draw_heat_map(analysis: Analysis) -> Any:
    """A row of panels for each setting of the other factors, or one row of their means. Darker is better."""
    factors = analysis.plan.factors
    if len(factors) < 2 or not analysis.plan.is_grid or not analysis.instances:
        return None
    down, across, *rest = sorted(factors, key=lambda name: {"step": 0, "globalization": 1}.get(name, 2))
    height, width = len(factors[down]), len(factors[across])
    if height * width > _MOST_CELLS or not (rows := _cells(analysis, down, across, rest)):
        return None
    solved, iterations = np.moveaxis(np.array(list(rows.values())), -1, 0)
    # Each scale spans a least range, so that a trifling difference does not look like a large one.
    fewest = min(np.nanmin(solved), 0.9 * analysis.instances)
    solved_shades = (solved - fewest) / (analysis.instances - fewest)
    excess = np.log1p(iterations) - np.fmin.reduce(np.log1p(iterations), axis=None)
    iteration_shades = 1 - excess / np.fmax.reduce(excess, axis=None, initial=math.log(2))

    names = [style.shortened(level, 28) for level in factors[across]]
    room = 56 // width  # This many characters fit under a cell.
    folded = [name if len(name) <= room else re.sub("(?<=[_ ])", "\n", name, count=1) for name in names]
    is_slanted = any(len(line) > room for name in folded for line in name.splitlines())
    figure = style.new_figure(0.6 + 0.4 * is_slanted + len(rows) * (0.4 + 0.42 * height))
    panels = figure.subplots(len(rows), 2, squeeze=False, sharex=True, sharey=True)
    figure.get_layout_engine().set(wspace=0.06)
    solved_title = share_label(analysis).removeprefix("share ").capitalize()
    for k, ((left, right), title) in enumerate(zip(panels, rows, strict=True)):
        _draw_cells(left, solved_shades[k], solved[k], solved[k], lambda count: f"{round(count, 1):g}")
        _draw_cells(right, iteration_shades[k], iterations[k], solved[k], rounded)
        setting = title and f" ({style.shortened(title, 40)})"
        left.set(title=f"{solved_title}, of {analysis.instances}{setting}", ylabel=style.shortened(down))
        right.set(title=f"Iterations{setting}")
    panels[0, 0].set_yticks(np.arange(height) + 0.5, [style.shortened(level, 28) for level in factors[down]])
    panels[0, 0].set_ylim(height, 0)
    slant = {"rotation": 20, "ha": "right", "rotation_mode": "anchor"} if is_slanted else {}
    for axes in panels[-1]:
        axes.set_xticks(np.arange(width) + 0.5, names if is_slanted else folded, **slant)
        axes.set_xlabel(style.shortened(across))
    return figure


def _cells(analysis: Analysis, down: str, across: str, rest: list[str]) -> dict[str, Any]:
    """By each row's title, the solved count and the mean iterations of each cell: NaN if it was refused."""
    factors = analysis.plan.factors
    apart = math.prod(len(factors[name]) for name in rest) <= _MOST_ROWS
    shape = len(factors[down]), len(factors[across]), 3
    sums: dict[str, Any] = {}
    for entry, row in zip(analysis.entries, analysis.summary().itertuples(), strict=True):
        if levels := entry.levels:
            title = ", ".join(f"{f}: {levels[f]}" for f in rest) if apart else f"mean over {', '.join(rest)}"
            cell = factors[down].index(levels[down]), factors[across].index(levels[across])
            sums.setdefault(title, np.zeros(shape))[cell] += row.solved, row.iterations_all, 1
    with np.errstate(invalid="ignore"):
        return {title: cells[..., :2] / cells[..., 2:] for title, cells in sums.items()}


def _draw_cells(axes: Any, shades: Any, values: Any, solved: Any, shown: Any) -> None:
    axes.pcolormesh(shades, cmap=_SHADES, vmin=0, vmax=1, edgecolors="white", linewidth=1.5)
    size = 10 if values.shape[1] <= 7 else 70 / values.shape[1]
    for (row, column), value in np.ndenumerate(values):
        text = "refused" if np.isnan(solved[row, column]) else shown(value)
        ink = "white" if shades[row, column] > 0.7 else "black"
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=ink, fontsize=size)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
