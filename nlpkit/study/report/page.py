"""The report as one page that needs no other file."""

import base64
import itertools
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nlpkit.errors import import_extra
from nlpkit.study.analysis import Analysis
from nlpkit.study.effects import Effect
from nlpkit.study.judge import false_claim_above
from nlpkit.study.measures import name_of, shift_of
from nlpkit.study.notices import notices, remarks
from nlpkit.study.objectives import OBJECTIVE_GAP
from nlpkit.study.replay import replay_command
from nlpkit.study.report import figures, profiles, tables
from nlpkit.study.results import StudyResults
from nlpkit.study.statistics import FEWEST_PROBLEMS

jinja2 = import_extra("jinja2", "study")

#: The page lists this many of the instances on which solvers reach different objectives.
_MOST_DISAGREEMENTS = 300
#: With up to this many solvers, the page compares every pair. With more, it has those that the study lists.
_MOST_PAIRED = 8
_RUN_COLUMNS = [
    *("problem", "start", "solver", "solved", "status", "finished_by", "limit", "kkt_error", "objective"),
    *("iterations", "evaluations", "seconds", "message"),
]


def render(results: StudyResults, effects: list[Effect], pictures: Mapping[str, bytes]) -> str:
    """The page's HTML. `pictures` holds each figure as SVG."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "rounded": tables.rounded,
        "indented": lambda value: json.dumps(value, indent=2),
        "power": lambda value: np.format_float_scientific(value, 2, trim="-", exp_digits=1),
        "heading": lambda cost: "ms" if cost == "seconds" else name_of(cost).capitalize(),
        "named": lambda cost: name_of(cost).capitalize(),
        "means": tables.shown_means,
    }
    environment.tests["known"] = math.isfinite
    plan, analysis = results.plan, results.analysis
    disagreements = list(analysis._disagreements())
    spreads = analysis.spreads.groupby("solver").median()
    summary = analysis.summary()
    page: str = environment.get_template("report.html").render(
        plan=plan,
        results=results,
        analysis=analysis,
        false_claim=false_claim_above(plan.solved_at),
        shift_of=shift_of,
        measures=analysis._measures,
        counts=figures.other_counts(analysis),
        counted=figures.with_counts(analysis, effects),
        further=tables.further_counts(analysis, summary),
        objective_gap=OBJECTIVE_GAP,
        fewest_problems=FEWEST_PROBLEMS,
        notices=notices(analysis),
        summary=[
            (entry, row, spreads.get(name, math.nan), remarks(analysis, name))
            for entry, (name, row) in zip(analysis.entries, summary.to_dict("index").items(), strict=True)
        ],
        refused=[entry for entry in plan.entries if entry.refusal],
        effects=effects,
        pairs=_every_pair(analysis),
        pictures={name: base64.b64encode(svg).decode() for name, svg in pictures.items()},
        most_bars=figures.MOST_BARS,
        profile_rows=len(profiles.profile_groups(analysis)) if analysis.instances else 0,
        most_profile_rows=profiles.MOST_ROWS,
        disagreements=disagreements[:_MOST_DISAGREEMENTS],
        disagreement_count=len(disagreements),
        published=[(table, *_beside(analysis.beside(table))) for table in plan.published],
        runs=_runs(results),
    )
    return page


def _every_pair(analysis: Analysis) -> list[Effect]:
    pairs = itertools.combinations(analysis.names if 2 < len(analysis.names) <= _MOST_PAIRED else (), 2)
    return [analysis.between(name, reference) for reference, name in pairs]


def _beside(table: Any) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    ours, theirs = table["iterations"].astype(float), table["published_iterations"].astype(float)
    both = table["solved"] & theirs.notna()
    totals = {
        "ours": table["solved"].sum(),
        "theirs": theirs.notna().sum(),
        "both": both.sum(),
        "ratio": math.exp(np.log((ours[both] + 1) / (theirs[both] + 1)).mean()),
    }
    return table.assign(iterations=ours, published_iterations=theirs).reset_index().to_dict("records"), totals


def _runs(results: StudyResults) -> dict[str, Any]:
    is_wanted = {"start": results.plan.starts.count, "limit": results.runs["limit"].notna().any()}
    columns = [name for name in _RUN_COLUMNS if is_wanted.get(name, True)]
    runs = results.runs[columns].replace([np.inf, -np.inf], np.nan).astype(object)
    entries = {entry.name: entry for entry in results.plan.entries}
    runs["command"] = [
        replay_command(results.folder, results.plan, problem, start, entries[solver])
        for problem, start, solver in results.runs[["problem", "start", "solver"]].itertuples(index=False)
    ]
    return {"columns": list(runs), "rows": runs.where(runs.notna(), None).to_numpy().tolist()}
