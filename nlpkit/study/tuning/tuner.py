"""A search from start to end: read the file, search on some instances, and judge on the others."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from nlpkit.config.advice import warn
from nlpkit.config.draft import located
from nlpkit.core.strategy import option
from nlpkit.errors import ConfigError, InputError, import_extra
from nlpkit.study import credit, store
from nlpkit.study.comparisons import tolerance_warnings
from nlpkit.study.limits import limit_met
from nlpkit.study.loading import MAX_SOLVERS, Study, assemble, reset_warnings
from nlpkit.study.measures import COMMON_COSTS, COUNT, planned_cost
from nlpkit.study.reading import Plugins, Reading, StudyFile
from nlpkit.study.results import StudyResults
from nlpkit.study.runner import check_report_libraries, finish
from nlpkit.study.session import Progress, Session, check_workers, open_session
from nlpkit.study.settings import Settings
from nlpkit.study.tuning import best_config
from nlpkit.study.tuning.advisor import quiet_optuna
from nlpkit.study.tuning.holdout import Part, split
from nlpkit.study.tuning.outcome import BEST, Comparison, Tuning
from nlpkit.study.tuning.scoring import Candidate, Scorer
from nlpkit.study.tuning.search import Search
from nlpkit.study.tuning.space import Space, describe
from nlpkit.study.variants import Variant
from nlpkit.support.names import unknown_name

_TRIALS = "trials.csv"


class TuneSettings(Settings):
    """The plain keys of a study file, and those that a search adds."""

    budget: int | None = option(None, "The most configs to try, the base included.", ge=1, le=MAX_SOLVERS)


def tune(
    study: StudyFile,
    out: str | os.PathLike[str],
    *,
    measure: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    plugins: Plugins = (),
    allow_code: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Tuning:
    """Find the config that does best on a study's problems, and write it to `out/best.yaml`.

    Args:
        study: A study file or a mapping, with a `budget`. Its `vary` may also give ranges.
        out: The folder for the results. Runs that it already holds are not made again.
        measure: `iterations`, `evaluations`, `time` or a count, in place of the file's `measure`.
        jobs: How many runs are made at once. By default, one for each core.
        scheduler: The address of a Dask scheduler, to run on its workers instead.
        plugins: Python files or modules with your own strategies.
        allow_code: Let the study run the Python code that it names as problems or plugins.
        report: Write a study's report on the held-out instances at the end.
        progress: Called with the number of configs that have been tried, and the budget.
    """
    check_workers(jobs, scheduler)
    import_extra("optuna", "tune")
    check_report_libraries()
    reading = Reading(study, TuneSettings, plugins, allow_code, more_keys=["holdout", "measure"])
    tuner = _Tuner(reading, measure, Path(out).expanduser())
    with open_session(out, jobs, scheduler, (best_config.FILE_NAME, _TRIALS)) as session:
        tuning = tuner.run(session, progress or (lambda tried, budget: None))
        return attrs.evolve(tuning, results=finish(session, report))


class _Tuner:
    """One search. Making it checks the whole file, so that every error shows before the first run."""

    def __init__(self, reading: Reading[TuneSettings], measure: str | None, out: Path) -> None:
        if reading.settings.budget is None:
            problem = "a search needs the key 'budget', which is the most configs to try, as in budget: 60"
            raise located(reading.source, (), problem)
        self._reading, self._budget = reading, reading.settings.budget
        self._base = reading.builder.unchanged()
        if self._base.entry.refusal:
            raise ConfigError(self._base.entry.refusal)
        self._extends = best_config.base_reference(reading, out)
        self._searched, self._held_out = split(reading)
        self._others = list(reading.listed())
        if self._base.entry.name == BEST:
            self._base = self._base.with_entry(name=f"{BEST} (the base)")
        self._space = Space(reading)
        has_own_code = self._space.has_own_code or self._base.entry.has_own_code
        try:
            self._cost = planned_cost(measure or reading.keys.text("measure", "iterations"), has_own_code)
        except InputError as error:
            raise (error if measure else reading.keys.error("measure", error)) from None
        self._warnings = tolerance_warnings([self._base, *self._others], reading.settings.solved_at)
        self._study_of(self._held_out, [self._base, self._base.with_entry(name=BEST), *self._others])
        warn([*reset_warnings(self._space.factors), *self._warnings, *self._base.entry.warnings])

    def run(self, session: Session, progress: Progress) -> Tuning:
        """Search, judge the best config on the held-out instances, and write the files."""
        progress(0, self._budget)
        search, scorer = self._search(session, progress)
        progress(self._budget, self._budget)
        self._check_rows([row for one in search.tried.values() for row in one.rows])
        best, _ = self._space.build(BEST, search.best.changes, self._reading.builder)
        assert best.solver and self._base.solver
        rivals = self._rivals(search)
        finalists = [self._base, best, *rivals.values()] if search.best.changes else [self._base]
        distinct = {variant.entry.name: variant for variant in finalists if variant}
        study = self._study_of(self._held_out, [*distinct.values(), *self._others])
        session.complete(study)
        results = StudyResults(session.folder)

        def against(variant: Variant | None) -> Comparison | None:
            return Comparison.of(results, variant.entry.name, self._cost) if variant else None

        tuning = Tuning(
            solver=best.solver,
            path=session.folder / best_config.FILE_NAME,
            gain=against(self._base if search.best.changes else None),
            changes={change: against(rival) for change, rival in rivals.items()},
            trials=self._trials(search, scorer),
            results=results,
            cost=self._cost,
        )
        self._write(tuning, best, session.folder)
        description = (
            f"{study.plan.description}\n{tuning}\nThis report shows the held-out runs alone.".strip()
        )
        session.record(attrs.evolve(study, plan=attrs.evolve(study.plan, description=description)), False)
        return tuning

    def _search(self, session: Session, progress: Progress) -> tuple[Search, Scorer]:
        builder, settings = self._reading.builder, self._reading.settings
        if self._cost != "seconds":  # A count is the same in every repeat.
            builder = attrs.evolve(builder, repeats=0)
        base = Candidate(builder.unchanged(), {})
        study = self._study_of(self._searched, [base.variant])
        session.record(study, will_run=True)
        counts_handover = settings.count_handover
        if counts_handover is None:
            paths = [one.path for one in self._space.factors] + [one.path for one in self._space.ranges]
            counts_handover = not credit.are_replaced(paths)
        scorer = Scorer(session, study, self._cost, base, counts_handover)
        with quiet_optuna():
            search = Search(self._space, builder, scorer, base, self._budget, settings.seed)
            search.run(progress)
        return search, scorer

    def _check_rows(self, rows: list[store.Row]) -> None:
        """Raise if the search ranked by a count that nothing made, and warn if it mixed kernels."""
        counts = sorted(name for name in set().union(*rows) if name.startswith(COUNT))
        if counts and self._cost.startswith(COUNT) and self._cost not in counts:
            raise InputError(
                f"no run of the search has its measure: {unknown_name('count', self._cost, counts)}"
            )
        if len({row["kernels"] for row in rows if "kernels" in row}) > 1:
            self._warnings.append("The search mixed runs of the compiled kernels and of their NumPy twins.")
            warn(self._warnings[-1:])

    def _rivals(self, search: Search) -> Mapping[str, Variant | None]:
        """For each change of the best config, the config without it, if the search has tried that one."""
        rivals: dict[str, Variant | None] = {}
        for change, (path, rest) in zip(describe(search.best.changes), search.undone().items(), strict=True):
            variant, made = self._space.build(f"{BEST} without {path}", rest, self._reading.builder)
            rivals[change] = (variant if made else self._base) if search.has_tried(rest) else None
        return rivals

    def _study_of(self, part: Part, variants: list[Variant]) -> Study:
        measures = (*COMMON_COSTS, self._cost) if self._cost.startswith(COUNT) else ()
        return assemble(
            self._reading,
            variants,
            part.sources,
            starts=part.starts,
            warnings=self._warnings,
            measures=measures,
        )

    def _trials(self, search: Search, scorer: Scorer) -> Any:
        rows = [
            {
                "config": number,
                "changes": "; ".join(describe(one.changes)),
                "runs": len(one.rows),
                "failures": one.failures(scorer.counts_handover),
                "ratio": scorer.ratio(one),
                "dropped": len(one.rows) < len(scorer.instances),
                "best": one is search.best,
                "unsolved": one.failures(count_handover=True),
                "by_handover": one.failures(count_handover=False) - one.failures(count_handover=True),
                "at_limit": sum(limit_met(one.variant.entry, row) is not None for row in one.rows),
            }
            for number, one in enumerate(search.tried.values())
        ]
        return import_extra("pandas", "study").DataFrame(rows)

    def _write(self, tuning: Tuning, best: Variant, folder: Path) -> None:
        from nlpkit.study.report.tables import as_csv

        changes = best_config.settings_between(self._base.solver, tuning.solver)
        used, unused = (changes, None) if tuning.has_gain else ({}, changes)
        warnings = (best if tuning.has_gain else self._base).entry.warnings
        comments = str(tuning).splitlines() + [f"Warning: {warning}" for warning in warnings]
        if best.entry.has_own_code:
            comments.append(
                "The winner has strategies that are not nlpkit's own, so load their file with --plugin."
            )
        text = best_config.as_yaml({"extends": self._extends, **used}, comments, unused)
        store.write_whole(tuning.path, text.encode(errors="replace"))
        store.write_whole(folder / _TRIALS, as_csv(tuning.trials))
