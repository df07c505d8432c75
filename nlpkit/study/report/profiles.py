"""Performance profiles. Many solvers get a row of panels for each few, before a grey band of all."""

from typing import Any

import numpy as np

from nlpkit.linalg.vectors import Vector
from nlpkit.study.analysis import Analysis
from nlpkit.study.report import style

_MOST_CURVES = 6
#: Beyond this many rows of panels, those with the most solved runs are drawn.
MOST_ROWS = 12
_MOST_POINTS = 150
# A longer axis would let a few outliers squeeze the part where the curves differ.
_LARGEST_RATIO = 32.0

# A row's title, and each solver in it with its label and the number of its colour.
Group = tuple[str, list[tuple[str, str, int]]]


def profile_groups(analysis: Analysis) -> list[Group]:
    """The solvers of each row. In a grid, the curves of a row differ in one factor alone."""
    factors = analysis.plan.factors
    if len(analysis.names) <= _MOST_CURVES or not factors:
        return _chunks("", [(name, name) for name in analysis.names])
    outsiders = [entry.name for entry in analysis.entries if not entry.levels]
    # One solver beside the varied ones is what they are all to be compared with, so it is in every row.
    yardstick = [(name, name, style.YARDSTICK) for name in outsiders if len(outsiders) == 1]
    coloured = max(list(factors)[::-1], key=lambda factor: len(factors[factor]))
    rows: dict[str, list[tuple[str, str]]] = {}
    for entry in analysis.entries:
        if not entry.levels:
            if yardstick:
                continue
            title, label = "", entry.name
        elif analysis.plan.is_grid:
            title = "\n".join(f"{f}: {level}" for f, level in entry.levels.items() if f != coloured)
            label = entry.levels[coloured]
        else:
            changed = [f for f, level in entry.levels.items() if level != factors[f][0]]
            title, label = (changed[0], entry.levels[changed[0]]) if changed else ("", entry.name)
        rows.setdefault(title, []).append((entry.name, label))
    order = factors[coloured] if analysis.plan.is_grid and len(factors[coloured]) <= _MOST_CURVES else []
    groups = [group for title, members in rows.items() for group in _chunks(title, members, order)]
    return [(title, members + yardstick) for title, members in groups]


def _chunks(title: str, members: list[tuple[str, str]], order: list[str] | None = None) -> list[Group]:
    """Rows of even size. A label in `order` has the same colour in every row."""
    rows = np.array_split(np.arange(len(members)), -(-len(members) // _MOST_CURVES))
    fixed = order if order and all(label in order for _, label in members) else None
    return [
        (title, [(name, label, fixed.index(label) if fixed else k) for k, (name, label) in enumerate(row)])
        for row in ([members[i] for i in indices] for indices in rows)
    ]


def draw_profiles(analysis: Analysis) -> Any:
    """Dolan and Moré's profiles of the three costs."""
    solved = dict(zip(analysis.names, analysis.solved.sum(axis=0), strict=True))
    groups = profile_groups(analysis)
    best = sorted(
        groups, key=lambda group: -max(solved[name] for name, _, k in group[1] if k != style.YARDSTICK)
    )[:MOST_ROWS]
    groups = [group for group in groups if group in best]
    figure = style.new_figure(3.1 if len(groups) == 1 else 0.6 + 1.9 * len(groups))
    panels = figure.subplots(len(groups), 3, squeeze=False, sharey=True)
    for column, (cost, title) in zip(panels.T, style.COST_TITLES.items(), strict=True):
        curves = analysis.profiles(cost)
        end = _last_ratio(list(curves.values()))
        band = _band(list(curves.values()), end)
        for axes, (_, members) in zip(column, groups, strict=True):
            if len(groups) > 1:
                axes.fill_between(*band, step="post", color="#e6e9ed", linewidth=0)
            for name, _, k in members:
                axes.plot(*_stairs(*curves[name], end).T, **style.line(k))
                axes.scatter(end, curves[name][1][-1], 12, style.line(k)["color"], clip_on=False, zorder=3)
            style.ratio_axis(axes, 1, end)
            axes.grid(True)
        column[0].set_title(title)
        column[-1].set_xlabel("ratio to the best solver")
    for row, (title, members) in zip(panels, groups, strict=True):
        row[0].set(ylim=(0, 1.02), ylabel="share solved")
        row[-1].legend(
            row[-1].lines,
            [style.shortened(label, 40) for _, label, _ in members],
            title="\n".join(style.shortened(line, 40) for line in title.splitlines()[:4]),
            title_fontproperties={"weight": "bold", "size": 8.5},
            alignment="left",
            handlelength=2.8,
            loc="center left",
            bbox_to_anchor=(1.02, 0.5),
        )
    return figure


def _last_ratio(curves: list[tuple[Vector, Vector]]) -> float:
    return 1.1 * min(_LARGEST_RATIO, max(2.0, *(float(ratios[-1]) for ratios, _ in curves)))


def _band(curves: list[tuple[Vector, Vector]], end: float) -> tuple[Vector, Vector, Vector]:
    """Ratios, with the lowest and the highest curve at each."""
    grid = np.geomspace(1, end, 2 * _MOST_POINTS)
    heights = [shares[ratios.searchsorted(grid, side="right") - 1] for ratios, shares in curves]
    return grid, np.min(heights, axis=0), np.max(heights, axis=0)


def _stairs(ratios: Vector, shares: Vector, end: float) -> Vector:
    """The corners of a curve, thinned to what the eye can tell apart."""
    ratios, shares = ratios[ratios < end], shares[ratios < end]
    if len(ratios) > _MOST_POINTS:
        kept = np.unique(shares.searchsorted(np.linspace(shares[0], shares[-1], _MOST_POINTS)))
        ratios, shares = ratios[kept], shares[kept]
    return np.column_stack([np.append(ratios, end).repeat(2)[1:-1], shares.repeat(2)])
