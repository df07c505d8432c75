"""The report's figures."""

import contextlib
import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from nlpkit.errors import import_extra
from nlpkit.study.analysis import Analysis, Effect
from nlpkit.study.report import style
from nlpkit.study.report.profiles import draw_profiles
from nlpkit.study.statistics import Estimate

matplotlib = import_extra("matplotlib", "study")

#: A figure shows the first so many effects or solvers. The tables hold them all.
MOST_BARS = 48
_MOST_PANELS = 4
_MOST_CELLS = 400


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(style.SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout not applied")
        yield


def draw_all(analysis: Analysis, effects: list[Effect]) -> dict[str, Any]:
    """Each figure by name, or None where the study has nothing for it."""
    with _styled():
        return {
            "profiles": draw_profiles(analysis) if analysis.instances else None,
            "effects": _draw_effects(effects[:MOST_BARS]) if effects and analysis.instances else None,
            "heat_map": _draw_heat_map(analysis),
            "time": _draw_time(analysis.time_shares().head(MOST_BARS)),
        }


def render(figure: Any, format: str) -> bytes:
    """The figure as the contents of a `pdf`, `svg` or `png` file."""
    content = io.BytesIO()
    with _styled():
        figure.savefig(content, format=format, dpi=130)
    figure.set_layout_engine("none")  # Laying out takes half the time, and once is enough.
    return content.getvalue()


def _draw_effects(effects: list[Effect]) -> Any:
    labels, headings, places = [], [], []
    for (factor, reference), group in itertools.groupby(effects, lambda e: (e.factor, e.reference)):
        headings.append(len(labels))
        labels.append(style.shortened(f"{factor}, against {reference}"))
        for effect in group:
            places.append(len(labels))
            labels.append(style.shortened(effect.level))
    figure = style.new_figure(1.0 + 0.25 * len(labels))
    first, *others = figure.subplots(1, 4, sharey=True)
    _draw_intervals(first, places, [effect.solved for effect in effects], neutral=0, unit=100)
    first.set(title="Solved", xlabel="percentage points", ylim=(len(labels) - 0.4, -0.6))
    first.set_yticks(range(len(labels)), labels)
    for heading in headings:
        first.get_yticklabels()[heading].set_fontweight("bold")
    for axes, (cost, title) in zip(others, style.COST_TITLES.items(), strict=True):
        ratios = [effect.ratios[cost] for effect in effects]
        _draw_intervals(axes, places, ratios, neutral=1, unit=1)
        ends = [1.0, *(end for ratio in ratios for end in (ratio.low, ratio.value, ratio.high))]
        style.ratio_axis(axes, np.nanmin(ends) / 1.12, np.nanmax(ends) * 1.12)
        axes.set(title=title, xlabel="ratio")
    return figure


def _draw_intervals(axes: Any, places: list[int], estimates: list[Estimate], neutral: int, unit: int) -> None:
    colour = style.COLOURS[0]
    values, lows, highs = unit * np.array([(e.value, e.low, e.high) for e in estimates]).T
    faces = np.where((lows > neutral) | (highs < neutral), colour, "white")
    axes.axvline(neutral, color="#7a828c", linewidth=0.8)
    axes.hlines(places, lows, highs, color=colour, linewidth=1.5)
    axes.scatter(values, places, s=28, facecolors=faces, edgecolors=colour, zorder=3)
    axes.grid(True, axis="x")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _draw_heat_map(analysis: Analysis) -> Any:
    """Solved counts by two factors, with a panel for each setting of the others, or else their mean."""
    factors = analysis.plan.factors
    if len(factors) < 2 or not analysis.plan.is_grid or not analysis.instances:
        return None
    down, across, *rest = sorted(factors, key=lambda name: {"step": 0, "globalization": 1}.get(name, 2))
    shape = len(factors[down]), len(factors[across])
    if shape[0] * shape[1] > _MOST_CELLS:
        return None
    apart = np.prod([len(factors[name]) for name in rest]) <= _MOST_PANELS
    sums: dict[str, Any] = {}
    for entry, solved in zip(analysis.entries, analysis.solved.sum(axis=0), strict=True):
        if levels := entry.levels:
            title = ", ".join(f"{f}: {levels[f]}" for f in rest) if apart else f"mean over {', '.join(rest)}"
            cell = factors[down].index(levels[down]), factors[across].index(levels[across])
            sums.setdefault(title, np.zeros((*shape, 2)))[cell] += solved, 1
    if not sums:
        return None
    with np.errstate(invalid="ignore"):
        means = {title: cells[..., 0] / cells[..., 1] for title, cells in sums.items()}
    least = min(np.nanmin(list(means.values())), 0.9 * analysis.instances)
    columns, rows = min(len(means), 2), -(-len(means) // 2)
    width = min(style.WIDTH, 2.8 + 1.1 * shape[1] * columns)
    figure = style.new_figure(rows * (1.4 + 0.48 * shape[0]), width)
    panels = figure.subplots(rows, columns, squeeze=False, sharey=True)
    for axes, (title, counts) in zip(panels.flat, means.items(), strict=False):
        mesh = _draw_cells(axes, counts, least, analysis.instances)
        labels = [style.shortened(level, 28) for level in factors[across]]
        axes.set_xticks(np.arange(shape[1]) + 0.5, labels, rotation=20, ha="right", rotation_mode="anchor")
        axes.set(title=style.shortened(title), xlabel=style.shortened(across))
    for axes in panels[:, 0]:
        axes.set_yticks(np.arange(shape[0]) + 0.5, [style.shortened(level, 28) for level in factors[down]])
        axes.set(ylabel=style.shortened(down), ylim=(shape[0], 0))
    for axes in panels.flat[len(means) :]:
        axes.remove()
    bar = figure.colorbar(mesh, ax=figure.axes, label=f"solved, of {analysis.instances}", pad=0.02)
    bar.outline.set_visible(False)
    return figure


def _draw_cells(axes: Any, counts: Any, least: float, most: int) -> Any:
    mesh = axes.pcolormesh(counts, cmap="cividis", vmin=least, vmax=most, edgecolors="white", linewidth=1.5)
    for (row, column), count in np.ndenumerate(counts):
        text = "refused" if np.isnan(count) else f"{round(count, 1):g}"
        colour = "white" if count < (least + most) / 2 else "black"
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, fontsize=10)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return mesh


def _draw_time(shares: Any) -> Any:
    if shares.empty:
        return None
    colours = [colour for colour in style.COLOURS if colour != "#000000"]
    parts = {name: shares[name].to_numpy() for name in shares.columns[: len(colours)]}
    if shares.shape[1] > len(colours):
        parts["the rest"] = shares.iloc[:, len(colours) :].sum(axis=1).to_numpy()
    figure = style.new_figure(1.1 + 0.24 * len(shares))
    axes = figure.subplots()
    places, left = np.arange(len(shares)), np.zeros(len(shares))
    for share, colour in zip(parts.values(), [*colours, style.GREY], strict=False):
        bars = axes.barh(places, 100 * share, 0.82, left, color=colour, edgecolor="white", linewidth=0.8)
        labels = [f"{100 * value:.0f}" if value >= 0.04 else "" for value in share]
        ink = "white" if colour in colours[:3] else "black"
        axes.bar_label(bars, labels, label_type="center", color=ink, fontsize=8)
        left = left + 100 * share
    axes.set_yticks(places, [style.shortened(name) for name in shares.index])
    axes.set(xlim=(0, 100), ylim=(len(shares) - 0.5, -0.5), xlabel="share of the solve's time, %")
    axes.tick_params(axis="y", length=0)
    names = [style.shortened(name, 20) for name in parts]
    figure.legend(
        axes.containers, names, loc="outside upper right", ncols=8, handlelength=1, columnspacing=1.2
    )
    return figure
