"""The report's sheets of profiles. Many solvers are split into rows of panels, a few to each row."""

from typing import Any

import numpy as np

from nlpkit.study.analysis import Analysis
from nlpkit.study.plan import Entry
from nlpkit.study.report import style
from nlpkit.study.report.curves import Curves, Kind, share_label

#: A panel has at most this many curves, besides those that every panel has.
_MOST_CURVES = 6
#: Beyond this many rows of panels, those with the most solved runs are drawn.
MOST_ROWS = 12
#: The costs of the data profiles, unless the study lists its measures.
_BUDGETED = ["evaluations", "seconds"]

#: A row's title, and each solver in it with its label and the number of its look in `style.line`.
Group = tuple[str, list[tuple[str, str, int]]]


def profile_groups(analysis: Analysis) -> list[Group]:
    """The solvers of each row. In a grid, the curves of a row differ in one factor alone."""
    if len(analysis.names) <= _MOST_CURVES:
        return _chunks("", [(name, name) for name in analysis.names])
    plan, factors = analysis.plan, analysis.plan.factors
    yardsticks = _yardsticks(analysis)
    coloured = max(list(factors)[::-1], key=lambda factor: len(factors[factor]), default="")
    rows: dict[str, list[tuple[str, str]]] = {}
    for entry in analysis.entries:
        if entry in yardsticks:
            continue
        if not entry.levels:
            title, label = "", entry.name
        elif plan.is_grid:
            title = "\n".join(f"{f}: {level}" for f, level in entry.levels.items() if f != coloured)
            label = entry.levels[coloured]
        else:
            changed = (f for f, level in entry.levels.items() if level != plan.entries[0].levels[f])
            title = next(changed, coloured)
            label = entry.levels[title]
        rows.setdefault(title, []).append((entry.name, label))
    order = factors[coloured] if factors and plan.is_grid and len(factors[coloured]) <= _MOST_CURVES else []
    shared = [
        (entry.name, entry.name + " (the base)" * (entry == plan.base and entry.name != "base"), -number)
        for number, entry in enumerate(yardsticks, 1)
    ]
    groups = [group for title, members in rows.items() for group in _chunks(title, members, order)]
    return [(title, members + shared) for title, members in groups]


def _yardsticks(analysis: Analysis) -> list[Entry]:
    """The solvers that every panel shows: the base, the peers, and a lone config beside varied ones."""
    base = [entry for entry in analysis.entries if entry == analysis.plan.base]
    others = [entry for entry in analysis.entries if not entry.levels and entry not in base]
    listed = [entry for entry in others if not entry.is_peer]
    peers = [entry for entry in others if entry.is_peer]
    return base + peers + (listed if analysis.plan.factors and len(listed) == 1 else [])


def _chunks(title: str, members: list[tuple[str, str]], order: list[str] | None = None) -> list[Group]:
    """Rows of even size. A label in `order` has the same colour in every row."""
    rows = np.array_split(np.arange(len(members)), -(-len(members) // _MOST_CURVES))
    fixed = order if order and all(label in order for _, label in members) else None
    return [
        (title, [(name, label, fixed.index(label) if fixed else k) for k, (name, label) in enumerate(row)])
        for row in ([members[i] for i in indices] for indices in rows)
    ]


def draw_profiles(analysis: Analysis, kind: Kind = "performance") -> Any:
    """A sheet with a row of panels for each group of solvers, and a column for each cost."""
    groups = _best_groups(analysis)
    legend_lines = max(len(members) + len(title.splitlines()[:4]) for title, members in groups)
    row_height = max(2.5 if len(groups) == 1 else 1.9, 0.2 * legend_lines)
    figure = style.new_figure(0.6 + row_height * len(groups))
    costs = analysis._measures if kind == "performance" or analysis.plan.measures else _BUDGETED
    panels = figure.subplots(len(groups), len(costs), squeeze=False, sharey=True)
    for column, cost in zip(panels.T, costs, strict=True):
        curves = Curves(analysis, kind, cost, analysis.names)
        for axes, (_, members) in zip(column, groups, strict=True):
            if len(groups) > 1:
                curves.draw_band(axes)
            for name, _, number in members:
                curves.draw(axes, name, **style.line(number))
            curves.frame(axes)
            axes.grid(True)
        column[0].set_title(style.title_of(cost))
        column[-1].set_xlabel("ratio to the best solver" if kind == "performance" else curves.axis_label)
    for row, (title, members) in zip(panels, groups, strict=True):
        row[0].set_ylabel(share_label(analysis).replace(" without", "\nwithout"))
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


def draw_class_profiles(analysis: Analysis) -> Any:
    """A sheet with a row of performance profiles for each class of problems, or None if there are none.

    Among many solvers it shows the group that has the one with the most solved runs.
    """
    runs = analysis.runs
    parts = {
        title: Analysis(analysis.plan, runs[runs["problem"].isin(problems)])
        for title, problems in analysis.plan.classes.items()
    }
    if not (parts := {title: part for title, part in parts.items() if part.instances}):
        return None
    [(_, members)] = _best_groups(analysis, 1)
    figure = style.new_figure(0.9 + 1.9 * len(parts))
    panels = figure.subplots(len(parts), len(analysis._measures), squeeze=False, sharey=True)
    for row, (title, part) in zip(panels, parts.items(), strict=True):
        for axes, cost in zip(row, analysis._measures, strict=True):
            curves = Curves(part, "performance", cost, part.names)
            for name, _, number in members:
                curves.draw(axes, name, **style.line(number))
            curves.frame(axes)
            axes.grid(True)
        share = (
            share_label(part).replace("share", f"share of {part.instances}").replace(" without", "\nwithout")
        )
        row[0].set_ylabel(f"{style.shortened(title, 20)}\n{share}")
    for column, cost in zip(panels.T, analysis._measures, strict=True):
        column[0].set_title(style.title_of(cost))
        column[-1].set_xlabel("ratio to the best solver")
    labels = [style.shortened(name, 40) for name, _, _ in members]
    figure.legend(panels[0, 0].lines, labels, loc="outside upper center", ncols=3, handlelength=2.8)
    return figure


def _best_groups(analysis: Analysis, count: int = MOST_ROWS) -> list[Group]:
    """The `count` groups that have the solvers with the most solved runs, in their own order."""
    solved = dict(zip(analysis.names, analysis.solved.sum(axis=0), strict=True))
    groups = profile_groups(analysis)
    best = sorted(groups, key=lambda group: -max(solved[name] for name, _, number in group[1] if number >= 0))
    return [group for group in groups if group in best[:count]]
