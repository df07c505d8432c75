"""The report's figures."""

import io
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from nlpkit.errors import InputError
from nlpkit.study.analysis import Analysis
from nlpkit.study.effects import Effect
from nlpkit.study.measures import COUNT
from nlpkit.study.report import style
from nlpkit.study.report.heat_map import draw_heat_map
from nlpkit.study.report.profiles import draw_class_profiles, draw_profiles
from nlpkit.study.statistics import Estimate

#: A figure shows the first so many effects or solvers. The tables hold them all.
MOST_BARS = 48
#: The figure of the effects on counts has the first so many counts. The table holds them all.
_MOST_COUNTS = 4
#: An axis ends at most this factor beyond the outermost effect. An interval on two problems can be vast.
_LONGEST_BAR = 4.0
#: The dots per inch of a picture for a screen, and of one for print.
SCREEN_DPI, PRINT_DPI = 130, 600


def draw_all(analysis: Analysis, effects: list[Effect]) -> dict[str, Any]:
    """Each figure by name, or None where the study has nothing for it."""
    has_sizes = analysis.runs["n"].notna().any()
    counts, counted = other_counts(analysis)[:_MOST_COUNTS], with_counts(analysis, effects)
    with style.styled():
        return {
            "profiles": draw_profiles(analysis) if analysis.instances else None,
            "data_profiles": draw_profiles(analysis, "data") if has_sizes else None,
            "class_profiles": draw_class_profiles(analysis),
            "effects": _draw_effects(effects, analysis._measures) if effects and analysis.instances else None,
            "count_effects": _draw_effects(counted, counts) if counted else None,
            "heat_map": draw_heat_map(analysis),
            "time": _draw_time(analysis.time_shares().head(MOST_BARS)),
        }


def other_counts(analysis: Analysis) -> list[str]:
    """The counts that the report's main tables and figures do not show."""
    shown = {*analysis._measures, *(COUNT + cost for cost in analysis._measures)}
    return [cost for cost in analysis.costs if cost.startswith(COUNT) and cost not in shown]


def with_counts(analysis: Analysis, effects: list[Effect]) -> list[Effect]:
    """The effects for which those counts are known."""
    counts = other_counts(analysis)
    return [effect for effect in effects if any(effect.ratios[cost].count for cost in counts)]


def render(figure: Any, format: str) -> bytes:
    """The figure as the contents of a `pdf` or `svg` file of the report."""
    content = io.BytesIO()
    with style.styled():
        figure.savefig(content, format=format)
    figure.set_layout_engine("none")  # Laying out takes half the time, and once is enough.
    return content.getvalue()


def save(figure: Any, path: Path, dpi: int) -> None:
    """Write a figure for the user, in the format of the path's suffix."""
    content = io.BytesIO()
    try:
        with style.styled():
            figure.savefig(content, format=path.suffix[1:] or "png", dpi=dpi)
        path.expanduser().write_bytes(content.getvalue())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot save {path}: {getattr(error, 'strerror', None) or error}") from None


def _draw_effects(effects: list[Effect], costs: list[str]) -> Any:
    effects = effects[:MOST_BARS]
    labels: list[str] = []
    headings, places = [], []
    for (factor, reference), group in itertools.groupby(effects, lambda e: (e.factor, e.reference)):
        headings.append(len(labels))
        labels.append(style.shortened(f"{factor}, against {reference}"))
        for effect in group:
            places.append(len(labels))
            labels.append(style.shortened(effect.level) + (effect.caveat and f" ({effect.caveat})"))
    figure = style.new_figure(1.0 + 0.25 * len(labels))
    first, *others = figure.subplots(1, 1 + len(costs), sharey=True)
    _draw_intervals(first, places, [effect.solved for effect in effects], neutral=0, unit=100)
    first.set(title="Solved", xlabel="percentage points", ylim=(len(labels) - 0.4, -0.6))
    first.set_xlim(min(first.get_xlim()[0], -1), max(first.get_xlim()[1], 1))
    first.locator_params(axis="x", nbins=4, integer=True)
    first.set_yticks(range(len(labels)), labels)
    for heading in headings:
        first.get_yticklabels()[heading].set_fontweight("bold")
    for axes, cost in zip(others, costs, strict=True):
        ratios = [effect.ratios[cost] for effect in effects]
        _draw_intervals(axes, places, ratios, neutral=1, unit=1)
        values = [1.0, *(ratio.value for ratio in ratios)]
        ends = [*values, *(end for ratio in ratios for end in (ratio.low, ratio.high))]
        low = max(np.nanmin(ends), np.nanmin(values) / _LONGEST_BAR)
        high = min(np.nanmax(ends), np.nanmax(values) * _LONGEST_BAR)
        style.ratio_axis(axes, low / 1.12, high * 1.12)
        axes.set(title=style.title_of(cost).replace(" eval", "\neval"), xlabel="ratio")
    return figure


def _draw_intervals(axes: Any, places: list[int], estimates: list[Estimate], neutral: int, unit: int) -> None:
    colour = style.COLOURS[0]
    values, lows, highs = unit * np.array([(e.value, e.low, e.high) for e in estimates]).T
    faces = [colour if estimate.excludes(neutral) else "white" for estimate in estimates]
    axes.axvline(neutral, color="#7a828c", linewidth=0.8)
    axes.hlines(places, lows, highs, color=colour, linewidth=1.5)
    axes.scatter(values, places, s=28, facecolors=faces, edgecolors=colour, zorder=3)
    axes.grid(True, axis="x")
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _draw_time(shares: Any) -> Any:
    if shares.empty:
        return None
    colours = style.COLOURS
    largest = [name for name in shares.columns if name != "other"][: len(colours)]
    parts = {name: shares[name].to_numpy() for name in largest}
    parts["the rest"] = shares.drop(columns=largest).sum(axis=1).to_numpy()
    figure = style.new_figure(1.1 + 0.24 * len(shares))
    axes = figure.subplots()
    places, left = np.arange(len(shares)), np.zeros(len(shares))
    for share, colour in zip(parts.values(), [*colours[: len(largest)], style.GREY], strict=True):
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
