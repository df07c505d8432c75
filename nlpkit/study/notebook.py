"""A study's results as HTML, which a notebook shows in place of their `repr`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.display.notebook import MOST_ROWS, Html, block, escaped, heading, rest, table
from nlpkit.study.notices import notices, remarks
from nlpkit.study.report.tables import brief_summary

if TYPE_CHECKING:
    from nlpkit.study.results import StudyResults


def study_html(results: StudyResults) -> str:
    """The summary of a study, with its notices and each config's warnings."""
    plan, analysis = results.plan, results.analysis
    headings, *cells = brief_summary(analysis, analysis._measures)
    rows = []
    for name, *figures in cells[:MOST_ROWS]:
        notes = "".join(f"<br><small>{escaped(remark)}</small>" for remark in remarks(analysis, name))
        rows.append((Html(escaped(name) + notes), *figures))
    refused = [f"{entry.name} was refused: {entry.refusal}" for entry in plan.entries if entry.refusal]
    return block(
        heading(plan.title, plan.description),
        f"The study is unfinished: {results.missing} runs are missing." if results.missing else "",
        *notices(analysis)[:MOST_ROWS],
        table(headings, rows),
        rest(len(analysis.names)),
        *refused[:MOST_ROWS],
        "Costs are shifted geometric means, with a failure charged as the costliest solved run. "
        f"The runs are in .runs, and in the folder {results.folder}.",
    )
