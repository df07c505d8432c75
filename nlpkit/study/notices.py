"""What a reader must know before trusting a study's comparisons, in the words that every display uses."""

from collections.abc import Iterator, Sequence

from nlpkit.study import credit
from nlpkit.study.analysis import Analysis
from nlpkit.study.effects import Mask
from nlpkit.support.names import unknown_name

#: A notice names this many configs of a group, and counts the rest.
_MOST_NAMED = 8
#: A phase such as restoration is named where it finished at least this fraction of a solver's solved runs.
_NOTABLE_SHARE = 0.1


def notices(analysis: Analysis) -> list[str]:
    """The study's own warnings, and a few sentences on each thing in its runs that could mislead."""
    found = (_handover, _other_phases, _limits, _kernels, _absent_measures)
    return [
        *analysis.plan.warnings,
        *(notice for find in found for notice in find(analysis)),
        *map(_identical, analysis.identical),
    ]


def remarks(analysis: Analysis, name: str) -> list[str]:
    """What stands beside a solver's row: its identical twins, and the warnings of its config."""
    twins = analysis.twins(name)
    warnings = analysis.entries[analysis.names.index(name)].warnings
    return [
        *([f"Identical to {_listed(twins)}."] if twins else []),
        *(f"Warning: {text}" for text in warnings),
    ]


def _identical(names: list[str]) -> str:
    return (
        f"{_listed(names)} are identical: they give the same iterates on every problem. "
        "A difference in their times is not counted as an effect."
    )


def _handover(analysis: Analysis) -> Iterator[str]:
    if unknown := [
        name for name, flag in zip(analysis.names, analysis._handover_unknown, strict=True) if flag
    ]:
        yield (
            f"It is unknown how many runs of {_listed(unknown)} a handover finished, since the release that "
            "made them did not record it. Any that it did count as solved. To find out, run the study again."
        )
    if (runs := analysis._by_handover & analysis._passed).any():
        slots = _joined(credit.REPLACED)
        verdict = (
            f"They count as solved, as a credit to the whole solver and not to its own {slots}."
            if analysis._counts_handover
            else f"They do not count as solved, since the handover replaces {slots}. "
            "The count 'with handover' includes them. To compare whole solvers, set count_handover: true."
        )
        yield f"A handover to a second method finished {_runs_of(analysis, runs)}. {verdict}"


def _other_phases(analysis: Analysis) -> Iterator[str]:
    phases = analysis._table(analysis.runs["finished_by"].fillna("main"), object)
    own = analysis._credited(count_handover=False)
    for phase in sorted(set(phases[own]) - {"main", credit.UNKNOWN}):
        runs = own & (phases == phase)
        if (runs.sum(axis=0) > _NOTABLE_SHARE * own.sum(axis=0)).any():
            yield (
                f"The phase '{phase}' finished {_runs_of(analysis, runs)}. "
                "They count as solved, since that recovery is part of the configured method."
            )


def _limits(analysis: Analysis) -> Iterator[str]:
    if not (runs := analysis._at_limit).any():
        return
    kinds = " or ".join(sorted(analysis.runs["limit"].dropna().unique()))
    passed = int((runs & analysis.solved).sum())
    yield (
        f"The limit on {kinds} ended {_runs_of(analysis, runs)}. "
        + f"Of those, {passed} passed the test all the same, at a cost that the limit set. " * bool(passed)
        + "A higher limit may change the solved counts, means and profiles. An effect that depends on the "
        "limit says so."
    )


def _kernels(analysis: Analysis) -> Iterator[str]:
    counts = analysis.runs.reindex(columns=["kernels"])["kernels"].value_counts()
    if len(counts) > 1:
        yield (
            f"The runs are mixed: {counts.get('compiled', 0)} used the compiled kernels, and "
            f"{counts.get('numpy', 0)} their NumPy twins, which are slower and round differently. "
            "The column 'kernels' of runs.csv tells them apart."
        )


def _absent_measures(analysis: Analysis) -> Iterator[str]:
    for cost in analysis.plan.measures:
        if cost not in analysis.runs:
            yield f"A listed measure is left out: {unknown_name('count', cost, analysis._counts)}"


def _runs_of(analysis: Analysis, runs: Mask) -> str:
    """Such as `5 runs (4 of 'a' and 1 of 'b')`, with the solvers that have the most first."""
    counts = sorted(zip(analysis.names, runs.sum(axis=0), strict=True), key=lambda pair: -pair[1])
    parts = [f"{count} of '{name}'" for name, count in counts if count]
    total = f"{runs.sum():,} run{'s' * int(runs.sum() != 1)}"
    return f"{total} of '{counts[0][0]}'" if len(parts) == 1 else f"{total} ({_joined(parts)})"


def _listed(names: list[str]) -> str:
    return _joined([f"'{name}'" for name in names])


def _joined(parts: Sequence[str]) -> str:
    *others, last = parts[:_MOST_NAMED]
    if len(parts) > _MOST_NAMED:
        others, last = [*others, last], f"{len(parts) - _MOST_NAMED} more"
    return f"{', '.join(others)} and {last}" if others else last
