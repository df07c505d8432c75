"""The cells of the tables that every display shares, and the runs as CSV, with every name kept as text."""

import math
import re
from collections.abc import Sequence
from typing import Any

from nlpkit.study.analysis import Analysis
from nlpkit.study.credit import UNKNOWN
from nlpkit.study.measures import name_of

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def as_csv(runs: Any) -> bytes:
    """The runs as a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    text = runs.select_dtypes(exclude=["number", "bool"])
    guarded = {name: text[name].map(_guarded, na_action="ignore") for name in text}
    content: str = runs.assign(**guarded).to_csv(index=False, lineterminator="\r\n")
    return content.encode(errors="replace")


def _guarded(cell: Any) -> Any:
    if not isinstance(cell, str) or not _FORMULA.match(cell):
        return cell
    return cell if re.fullmatch(r"-[\d.]+(e[-+]?\d+)?", cell) else f"'{cell}"


def rounded(value: float, missing: str = "\N{EN DASH}") -> str:
    """A number with at least three significant digits, and never an exponent."""
    if not math.isfinite(value):
        return missing
    exponent = int(f"{value:.2e}".partition("e")[2])  # After rounding, so that 9.999 is 10.0.
    return f"{value:.{max(0, 2 - exponent) if abs(value) > 1e-6 else 0}f}"


def heading_of(cost: str) -> str:
    """The heading of a column of means."""
    return "ms" if cost == "seconds" else name_of(cost)


def shown_means(row: Any, costs: Sequence[str], forms: Sequence[str] = ("", "_all")) -> list[float]:
    """Some means of a summary's row, with times in milliseconds."""
    return [row[cost + form] * (1000 if cost == "seconds" else 1) for form in forms for cost in costs]


def further_counts(analysis: Analysis, summary: Any) -> dict[str, list[str]]:
    """The columns that stand beside the solved count where a handover or a limit played a part."""
    columns = {}
    whole, alone = summary["solved_with_handover"], summary["solved_without_handover"]
    if alone.hasnans or (whole != alone).any():
        is_whole = analysis._counts_handover or alone.hasnans
        columns["without handover" if is_whole else "with handover"] = alone if is_whole else whole
    if summary["at_limit"].any():
        columns["at a limit"] = summary["at_limit"]
    return {title: list(counts.astype("string").fillna(UNKNOWN)) for title, counts in columns.items()}


def brief_summary(analysis: Analysis, costs: Sequence[str]) -> list[list[str]]:
    """The summary for a terminal or a notebook: the headings, and then a row for each solver."""
    summary = analysis.summary()
    further = further_counts(analysis, summary)
    table = [["solver", "solved", *further, "false claims", "crashes", *map(heading_of, costs)]]
    for place, (name, row) in enumerate(summary.to_dict("index").items()):
        counts = [*(column[place] for column in further.values()), row["false_claims"], row["crashes"]]
        means = [rounded(mean, "-") for mean in shown_means(row, costs, ["_all"])]
        table.append([name, f"{row['solved']} of {row['runs']}", *map(str, counts), *means])
    return table
