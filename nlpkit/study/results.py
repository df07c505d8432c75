"""A study's results, read from its folder."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nlpkit.core.result import Progress
from nlpkit.errors import InputError, import_extra
from nlpkit.study import store
from nlpkit.study.credit import UNKNOWN
from nlpkit.study.limits import limit_met
from nlpkit.study.measures import COUNT
from nlpkit.study.plan import Plan
from nlpkit.study.reading import Plugins, load_plugins
from nlpkit.study.replay import Replay, check_start, run_again
from nlpkit.study.stored import Stored
from nlpkit.support.names import find_name, unknown_name

if TYPE_CHECKING:
    from nlpkit.study.analysis import Analysis
    from nlpkit.study.effects import Effect

#: Each measured column, with its pandas type. `Int64` and `boolean` allow for a missing value.
_COLUMNS = {
    "solved": "bool",
    "status": "object",
    "claimed": "bool",
    "false_claim": "bool",
    "kkt_error": "float64",
    "objective": "float64",
    "iterations": "Int64",
    "evaluations": "Int64",
    "seconds": "float64",
    "n": "Int64",
    "m": "Int64",
    "maximize": "boolean",
    "message": "object",
    "finished_by": "object",
    "limit": "object",
}
_UNSOLVED = {"solved": False, "claimed": False, "false_claim": False}


class StudyResults:
    """The runs that a folder holds for its study, finished or not."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        manifest = store.read_manifest(self.folder)
        try:
            self.plan = Plan.from_dict(manifest["plan"])
            #: The machines that took part, each with its library versions.
            self.machines: list[dict[str, Any]] = list(manifest["machines"])
        except (KeyError, TypeError):
            raise InputError(f"{self.folder / 'study.json'} is damaged") from None
        self._journal = store.read_journal(self.folder)

    @functools.cached_property
    def runs(self) -> Any:
        """A pandas data frame with a row for each run, as in `runs.csv`."""
        rows = list(self._rows())
        # One of our solves that never made a count has made it 0 times. Of any other run, it is unknown.
        zeros = dict.fromkeys((name for name in set().union(*rows) if name.startswith(COUNT)), 0)
        rows = [row if row.get("finished_by", UNKNOWN) == UNKNOWN else zeros | row for row in rows]
        frame = import_extra("pandas", "study").DataFrame(rows)
        known = ["problem", "start", "solver", *self.plan.factors, *_COLUMNS]
        return frame.reindex(columns=known + sorted(set(frame.columns) - set(known))).astype(_COLUMNS)

    def _rows(self) -> Iterator[store.Row]:
        for key, problem, start, entry in self.plan.runs():
            row = {"status": "refused", "message": entry.refusal} if entry.refusal else self._journal.get(key)
            if row is not None:
                labels = {"problem": problem, "start": start, "solver": entry.name, **entry.levels}
                phase = {"finished_by": UNKNOWN} if "iterations" in row and not entry.is_peer else {}
                yield labels | _UNSOLVED | phase | row | {"limit": limit_met(entry, row)}

    @property
    def missing(self) -> int:
        """How many runs are still to be made."""
        plan = self.plan
        return len(plan.problems) * len(plan.starts.numbers) * len(plan.entries) - len(self.runs)

    @functools.cached_property
    def analysis(self) -> "Analysis":
        """The profiles, effects and other comparisons behind the report."""
        from nlpkit.study.analysis import Analysis

        return Analysis(self.plan, self.runs)

    def summary(self) -> Any:
        """A data frame with each solver's counts and shifted geometric means."""
        return self.analysis.summary()

    def contrast(self, solver: str, reference: str, *, count_handover: bool | None = None) -> "Effect":
        """What changes when a solver takes the place of any other, with 95% intervals.

        Args:
            solver: The solver's name in the study, or `base`.
            reference: The solver that it is set against.
            count_handover: Whether a run that a handover finished counts as solved. By default, as in the
                report.
        """
        return self.analysis.between(
            self.plan.entry(solver).name, self.plan.entry(reference).name, count_handover
        )

    def plot_profile(
        self,
        solvers: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        measure: str = "iterations",
        kind: str = "performance",
        size: str | float | tuple[float, float] = "column",
        path: str | os.PathLike[str] | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw one panel of profiles, for a paper. Returns the Matplotlib figure.

        Args:
            solvers: The solvers' names, or a mapping from their names to labels. By default, all.
            measure: `iterations`, `evaluations`, `time`, or a count such as `factorizations`.
            kind: `performance` for Dolan and Moré's profile, with ratios to the best of these solvers, or
                `data` for Moré and Wild's, with the share solved within a budget.
            size: `column`, `page`, a width or a pair `(width, height)` in inches, or text such as `8.8x6cm`.
                The text is 8 points at this size.
            path: Where to save it, in the format of the suffix. Without a path, the figure belongs to
                pyplot, so that `pyplot.show()` or a notebook shows it.
            ax: Your own axes to draw on, in your own style, in place of a new figure.
        """
        from nlpkit.study.report.single import plot_profile

        return plot_profile(self.analysis, solvers, measure, kind, size, path, ax)

    def save_figure(self, name: str, path: str | os.PathLike[str]) -> None:
        """Save a figure of the report, in the format of the path's suffix.

        The names are `profiles`, `class_profiles`, `data_profiles`, `effects`, `count_effects`, `heat_map`
        and `time`.
        """
        from nlpkit.study.report import figures

        drawn = figures.draw_all(self.analysis, self.analysis.effects())
        names = [key for key in drawn if drawn[key] is not None]
        if (found := find_name(name, names)) is None:
            raise InputError(unknown_name("figure", name, names))
        figures.save(drawn[found], Path(path), figures.SCREEN_DPI)

    def replay(
        self,
        problem: str,
        solver: str,
        start: int = 0,
        *,
        plugins: Plugins = (),
        allow_code: bool = False,
        callback: Callable[[Progress], object] | None = None,
    ) -> Replay:
        """Make one run again, in this process, from the stored problem, start and config.

        Args:
            problem: The problem's name in the study.
            solver: The solver's name in the study, or `base`.
            start: The number of the start. 0 is the problem's own.
            plugins: Python files or modules with the strategies that the config names.
            allow_code: Let the replay run the Python models and strategies that the study stored.
            callback: Called with each iterate, as the solve reaches it.
        """
        stored, entry = Stored(self.folder, self.plan, allow_code), self.plan.entry(solver)
        name = stored.problem_name(problem)
        check_start(self.plan, start)
        load_plugins(plugins)
        method = stored.solver(entry, prefer_copy=not plugins)
        model = self.plan.starts.applied(stored.problem(problem), name, int(start))
        row = self._journal.get(self.plan.run(name, int(start), entry).key, {})
        return run_again(model, method, callback, problem=name, start=start, solver=entry.name, stored=row)

    def __repr__(self) -> str:
        counts = f"{len(self.plan.entries)} solvers on {len(self.plan.problems)} problems"
        return f"<StudyResults {self.plan.title!r} in {self.folder}: {counts}>"

    def _repr_html_(self) -> str:
        from nlpkit.study.notebook import study_html

        return study_html(self)

    def write_report(self) -> Path:
        """Write `runs.csv`, the page, its figures and `summary.tex` again. Returns the page's path."""
        from nlpkit.study.report import write_report

        with store.locked(self.folder):
            return write_report(self)


def load_results(folder: str | os.PathLike[str]) -> StudyResults:
    """The results in a study's folder."""
    return StudyResults(folder)
