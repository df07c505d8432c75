"""One panel of profiles: Dolan and Moré's performance profiles, or Moré and Wild's data profiles."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from nlpkit.linalg.vectors import Vector
from nlpkit.study.analysis import Analysis
from nlpkit.study.measures import name_of
from nlpkit.study.report import style

Kind = Literal["performance", "data"]

#: A curve is thinned to this many steps, which is as many as the eye can tell apart.
_MOST_POINTS = 150
#: A performance profile ends near this ratio. On a longer axis, a few outliers would squeeze the rest.
_LARGEST_RATIO = 32.0
#: An axis reaches this factor beyond the last step, so that the step can be seen.
_MARGIN = 1.1

_BUDGETS = {"evaluations": "evaluations / (n + 1)", "seconds": "seconds"}


def share_label(analysis: Analysis) -> str:
    """What the vertical axis shows. A figure may be seen alone, so it says if runs are left out."""
    return "share solved" + " without handover" * bool((analysis.solved != analysis._passed).any())


class Curves:
    """The profiles of some solvers in one cost, and the range of the axis that shows them."""

    def __init__(self, analysis: Analysis, kind: Kind, cost: str, names: Sequence[str]) -> None:
        self._kind, self._cost, self.share_label = kind, cost, share_label(analysis)
        self._curves = (analysis.profiles if kind == "performance" else analysis.data_profiles)(cost, names)
        steps = np.concatenate([np.zeros(1), *(steps for steps, _ in self._curves.values())])
        if kind == "performance":
            self._start, self._end = 1.0, _MARGIN * float(np.clip(steps.max(), 2, _LARGEST_RATIO))
        else:
            budgets = steps[steps > 0] if steps.any() else np.ones(1)
            self._start = float(budgets.min()) / _MARGIN
            self._end = _MARGIN * max(float(budgets.max()), 10 * self._start)

    @property
    def axis_label(self) -> str:
        """What the horizontal axis shows."""
        if self._kind == "data":
            return f"budget of {_BUDGETS.get(self._cost) or name_of(self._cost)}"
        return f"{name_of(self._cost)}, as a ratio to the best solver's"

    def draw(self, axes: Any, name: str, **look: Any) -> None:
        """Draw one solver's curve, and a dot at the right edge for the share that it solves at any cost."""
        if name not in self._curves:  # It lacks this cost. The empty line keeps its place in the legend.
            axes.plot([], [], **look)
            return
        steps, shares = self._curves[name]
        [line] = axes.plot(*self._corners(steps, shares).T, **look)
        axes.scatter(self._end, shares[-1], 12, [line.get_color()], clip_on=False, zorder=3)

    def draw_band(self, axes: Any) -> None:
        """Shade the area between the lowest and the highest of all the curves."""
        if not self._curves:
            return
        grid = np.geomspace(self._start, self._end, 2 * _MOST_POINTS)
        heights = [shares[steps.searchsorted(grid, "right") - 1] for steps, shares in self._curves.values()]
        low, high = np.min(heights, axis=0), np.max(heights, axis=0)
        axes.fill_between(grid, low, high, step="post", color="#e6e9ed", linewidth=0)

    def frame(self, axes: Any) -> None:
        """Set the scales and the limits of both axes."""
        (style.ratio_axis if self._kind == "performance" else style.budget_axis)(axes, self._start, self._end)
        axes.set_ylim(0, 1.02)

    def _corners(self, steps: Vector, shares: Vector) -> Vector:
        steps, shares = np.maximum(steps[steps < self._end], self._start), shares[steps < self._end]
        if len(steps) > _MOST_POINTS:
            kept = np.unique(shares.searchsorted(np.linspace(shares[0], shares[-1], _MOST_POINTS)))
            steps, shares = steps[kept], shares[kept]
        return np.column_stack([np.append(steps, self._end).repeat(2)[1:-1], shares.repeat(2)])
