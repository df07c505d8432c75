"""`summary.tex`: the summary, and the effects with their intervals, to be `\\input` into a paper."""

import math
from collections.abc import Iterator, Sequence

from nlpkit.study.analysis import Analysis
from nlpkit.study.effects import Effect
from nlpkit.study.notices import notices
from nlpkit.study.report.latex import as_latex_text
from nlpkit.study.report.tables import further_counts, heading_of, rounded, shown_means
from nlpkit.study.statistics import Estimate

_SHORT = {"iterations": "Iter.", "evaluations": "Eval.", "seconds": "ms", "count_factorizations": "Fact."}


def as_latex(analysis: Analysis, effects: Sequence[Effect]) -> str:
    """A `tabular` of the summary, and one of the effects if there are any."""
    lines = [
        r"% Needs \usepackage{booktabs}. The costs are shifted geometric means. Under 'All', a failure",
        "% costs as much as the costliest solved run.",
        f"% A run is solved if its KKT error is at most {analysis.plan.solved_at:g}.",
        *(f"% {' '.join(ascii(notice)[1:-1].split())}" for notice in notices(analysis)),
        *_summary(analysis),
    ]
    if effects and analysis.instances:
        lines += [
            "% Each effect has its 95% interval, and is bold where that stays clear of no effect.",
            "% The costs are ratios, on what both sides solved.",
            r"\par\bigskip",
            *_effects(analysis._measures, effects),
        ]
    return "\n".join([*lines, ""])


def _summary(analysis: Analysis) -> Iterator[str]:
    summary, costs = analysis.summary(), analysis._measures
    further = further_counts(analysis, summary)
    above, below = zip(
        *(title.capitalize().rsplit(" ", 1) for title in [*further, "false claims"]), strict=True
    )
    width = len(costs)
    first, second = 3 + len(above), 3 + len(above) + width  # Where each group of means begins.
    spans = f"Solved by all ({analysis.solved_by_all.sum()})", f"All ({analysis.instances})"
    yield rf"\begin{{tabular}}{{l{'r' * (1 + len(above) + 2 * width)}}}"
    yield r"\toprule"
    yield " & " + _row(["", *above, *(rf"\multicolumn{{{width}}}{{c}}{{{span}}}" for span in spans)]).lstrip()
    yield rf"\cmidrule(lr){{{first}-{second - 1}}} \cmidrule(l){{{second}-{second + width - 1}}}"
    yield _row(["Solver", "Solved", *below, *map(_heading, costs), *map(_heading, costs)])
    yield r"\midrule"
    for place, (name, row) in enumerate(summary.to_dict("index").items()):
        counts = [row["solved"], *(column[place] for column in further.values()), row["false_claims"]]
        means = [rounded(mean, "--") for mean in shown_means(row, costs)]
        yield _row([as_latex_text(name), *map(str, counts), *means])
    yield from (r"\bottomrule", r"\end{tabular}")


def _effects(costs: Sequence[str], effects: Sequence[Effect]) -> Iterator[str]:
    yield rf"\begin{{tabular}}{{l{'r' * (1 + len(costs))}}}"
    yield r"\toprule"
    yield _row(["Effect", "Solved, points", *("Time" if c == "seconds" else _heading(c) for c in costs)])
    caveats = list(dict.fromkeys(effect.caveat for effect in effects if effect.caveat))
    group = None
    for effect in effects:
        if group != (group := f"{effect.factor}, against {effect.reference}"):
            yield from (r"\midrule", _across(2 + len(costs), rf"\emph{{{as_latex_text(group)}}}"))
        mark = effect.caveat and rf"\textsuperscript{{{caveats.index(effect.caveat) + 1}}}"
        ratios = [_interval(effect.ratios[cost], ".2f", 1) for cost in costs]
        yield _row([as_latex_text(effect.level) + mark, _interval(effect.solved, "+.1f", 0, 100), *ratios])
    yield r"\bottomrule"
    for number, caveat in enumerate(caveats, 1):
        yield _across(2 + len(costs), rf"\footnotesize\textsuperscript{{{number}}}{caveat}")
    yield r"\end{tabular}"


def _interval(estimate: Estimate, form: str, neutral: float, unit: float = 1) -> str:
    value, low, high = (format(unit * end, form) for end in (estimate.value, estimate.low, estimate.high))
    value = rf"\mathbf{{{value}}}" if estimate.excludes(neutral) else value
    interval = "" if math.isnan(estimate.low) else rf" {{\scriptsize$[{low}, {high}]$}}"
    return f"${value}${interval}" if estimate.count else "--"


def _heading(cost: str) -> str:
    return _SHORT.get(cost) or as_latex_text(heading_of(cost).capitalize())


def _across(columns: int, text: str) -> str:
    return _row([rf"\multicolumn{{{columns}}}{{l}}{{{text}}}"])


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
