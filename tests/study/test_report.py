"""The analysis and the report, on made-up runs whose right figures are known."""

import base64
import csv
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import attrs
import pytest
from made_up_studies import grid, solved, stored

from nlpkit.config import ConfigWarning
from nlpkit.errors import InputError
from nlpkit.study import load_study
from nlpkit.study.notices import notices
from nlpkit.study.plan import Entry, Plan, Published
from nlpkit.study.report.heat_map import draw_heat_map
from nlpkit.study.report.latex import as_latex_text
from nlpkit.study.report.page import render
from nlpkit.study.report.profiles import draw_profiles, profile_groups
from nlpkit.study.report.summary_tex import as_latex

ODD_NAME = '=1+1 </script><b id="odd">$\\alpha_{&%#~^ é'


def known_row(run):
    """Step b doubles the time. Globalization y fails on two problems, and finds another minimum on one."""
    levels = run.entry.levels
    if levels["globalization"] == "y" and run.problem in ("p0", "p1"):
        return {"status": "hung"} if run.problem == "p0" else {"status": "optimal", "false_claim": True}
    objective = (
        -1.0 if (levels["globalization"], run.problem) == ("y", "p2") else 1e-7 * (levels["step"] == "b")
    )
    return solved(20 if levels["step"] == "b" else 10, objective, seconds_in_step=3.0, seconds_in_barrier=1.0)


def test_the_figures_of_a_known_study(tmp_path):
    table = Published(solver="a / y", source="", iterations={"p0": 4, "p3": None})
    analysis = stored(tmp_path, grid("ab", "xy", published=(table,)), known_row).analysis

    summary = analysis.summary()
    assert summary[["solved", "false_claims", "crashes"]].values.tolist() == [[10, 0, 0], [8, 1, 1]] * 2
    assert list(summary["iterations"]) == pytest.approx([10, 10, 20, 20])
    assert summary["iterations_all"]["a / y"] == pytest.approx(20**0.8 * 30**0.2 - 10)

    step, globalization = analysis.effects()
    assert (step.level, step.reference, step.solved.value) == ("b", "a", 0)
    assert attrs.astuple(step.ratios["seconds"]) == pytest.approx((2, 2, 2, 10))
    assert globalization.solved.low < globalization.solved.value == pytest.approx(-0.2)
    assert attrs.astuple(globalization.ratios["seconds"]) == pytest.approx((1, 1, 1, 8))

    assert analysis.time_shares().loc["b / x"].to_dict() == {"step": 0.75, "barrier": 0.25}
    groups = [(-1, ["a / y", "b / y"]), (0, ["a / x", "b / x"])]
    assert list(analysis.different_objectives()) == [("p2", 0, groups)]
    beside = analysis.beside(table)
    assert (list(beside["solved"]), beside["published_iterations"]["p0"]) == ([False, True], 4)


def test_a_solve_with_no_iteration_does_not_fail_the_others(tmp_path):
    results = stored(tmp_path, grid("ab", "x"), lambda run: solved(3 * (run.entry.name == "b / x")))
    ratios, shares = results.analysis.profiles("iterations")["b / x"]
    assert (list(ratios), list(shares)) == ([1, 3], [0, 1])


def test_sixteen_configs_share_out_into_rows_that_keep_their_colours(tmp_path):
    groups = profile_groups(stored(tmp_path, grid("abcd", "wxyz"), lambda run: solved(1)).analysis)
    assert [title for title, _ in groups] == [f"step: {step}" for step in "abcd"]
    assert {tuple(member[1:] for member in members) for _, members in groups} == {
        (("w", 0), ("x", 1), ("y", 2), ("z", 3))
    }


def test_one_peer_is_in_every_row_and_a_far_outlier_does_not_stretch_the_axis(tmp_path):
    plan = grid("abc", "xy")
    plan = attrs.evolve(plan, entries=(*plan.entries, Entry(name="peer", key="peer", is_peer=True)))
    analysis = stored(tmp_path, plan, lambda run: solved(1000 if run.entry.key == "ax" else 1)).analysis
    assert [[label for _, label, _ in row] for _, row in profile_groups(analysis)] == [[*"abc", "peer"]] * 2
    panel = draw_profiles(analysis).axes[0]
    assert panel.get_xlim()[1] < 100
    assert max(panel.lines[0].get_ydata()) == 0
    assert [dot.get_offsets()[0][1] for dot in panel.collections[1:]] == [1] * 4


def test_the_heat_map_shows_the_summary(tmp_path):
    plan = grid("ab", "xy")
    plan = attrs.evolve(plan, entries=(*plan.entries[:3], attrs.evolve(plan.entries[3], refusal="no")))
    panels = draw_heat_map(stored(tmp_path, plan, known_row).analysis).axes
    assert [[text.get_text() for text in panel.texts] for panel in panels] == [
        ["10", "8", "10", "refused"],
        ["10.0", f"{20**0.8 * 30**0.2 - 10:.1f}", "20.0", "refused"],
    ]


def test_a_figure_is_saved_or_gets_a_message(tmp_path):
    results = stored(tmp_path, grid("ab", "xy"), known_row)
    results.save_figure("heat-map", tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes()[1:4] == b"PNG"
    with pytest.raises(InputError, match=r"cannot save .*map\.docx"):
        results.save_figure("time", tmp_path / "map.docx")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.attributes, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)


def test_the_report_stands_alone_and_keeps_names_as_text(tmp_path):
    plan = grid("ab", "xy", published=(Published(solver="a / x", source=ODD_NAME, iterations={"p0": 4}),))
    refused = attrs.evolve(plan.entries[3], refusal=ODD_NAME)
    odd = attrs.evolve(plan.entries[2], name=ODD_NAME)
    problems = {**plan.problems, ODD_NAME: "odd"}
    plan = attrs.evolve(plan, title=ODD_NAME, problems=problems, entries=(*plan.entries[:2], odd, refused))
    page = Page(stored(tmp_path, plan, known_row).write_report())

    assert ("id", "odd") not in page.attributes
    assert page.texts.count(ODD_NAME) >= 4
    links = [value for name, value in page.attributes if name in ("src", "href")]
    assert all(link.startswith(("#", "data:")) for link in links)
    pictures = [ElementTree.fromstring(base64.b64decode(link.split(",")[1])) for link in links if "," in link]
    assert len(pictures) == 4
    assert ODD_NAME in pictures[-1].itertext()
    [runs] = [json.loads(text) for text in page.texts if text.startswith('{"columns"')]
    assert (len(runs["rows"]), runs["rows"][-1][0]) == (44, ODD_NAME)

    with (tmp_path / "runs.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (rows[-1]["problem"], rows[-1]["status"]) == (f"'{ODD_NAME}", "refused")
    assert rows[9]["objective"] == "-1.0"

    latex = (tmp_path / "summary.tex").read_text(encoding="utf-8")
    assert (
        r"\$\textbackslash{}alpha\_\{\&\%\#\textasciitilde{}\textasciicircum{} é & 11 & 0 & 0 & 20.0" in latex
    )
    assert len(re.findall(r"(?<!\\)&", latex.partition("\\bottomrule")[0].splitlines()[-1])) == 9
    assert [path.read_bytes()[:4] for path in (tmp_path / "figures").iterdir()] == [b"%PDF"] * 4


@pytest.mark.parametrize(
    ("row_of", "text"),
    [
        (lambda run: None, "40 runs are missing"),
        (lambda run: {"status": "died"} if run.problem == "p0" or run.entry.key == "ax" else None, "27 runs"),
    ],
)
def test_an_unfinished_study_with_nothing_solved_has_a_report(tmp_path, row_of, text):
    assert text in stored(tmp_path, grid("ab", "xy"), row_of).write_report().read_text(encoding="utf-8")


def test_identical_configs_are_named_and_get_no_effect_on_time(tmp_path):
    def row(run):
        step, rule = run.entry.levels.values()
        if run.problem == "p0":  # The clock ends these at different iterates.
            return {"status": "time_limit", "iterations": ord(step), "iterates": step}
        # All reach the same end, and y by another path on one problem. The machine was slow for step b.
        path = rule if run.problem == "p9" else ""
        return solved(10, iterates=path) | {"seconds": 1.2 if step == "b" else 1.0}

    analysis = stored(tmp_path, grid("ab", "xy"), row).analysis
    assert analysis.identical == [["a / x", "b / x"], ["a / y", "b / y"]]
    step, rule = analysis.effects()
    assert (step.caveat, rule.caveat) == ("identical", "")
    assert step.ratios["seconds"].value == pytest.approx(1.2)
    assert not step.ratios["seconds"].excludes(1)
    assert "'a / x' and 'b / x' are identical" in notices(analysis)[-2]


def test_solvers_that_crash_alike_are_not_identical(tmp_path):
    assert stored(tmp_path, grid("ab", "x"), lambda run: {"status": "died"}).analysis.identical == []


@pytest.mark.parametrize(("spread", "is_clear"), [(0.01, True), (0.2, False)])
def test_an_effect_on_time_must_exceed_the_spread_of_repeats(tmp_path, spread, is_clear):
    def row(run):
        is_slow = run.entry.name == "b / x"
        return solved(10 + is_slow) | {"seconds": 1 + 0.1 * is_slow, "seconds_spread": spread}

    [effect] = stored(tmp_path, grid("ab", "x"), row).analysis.effects()
    assert effect.ratios["seconds"].excludes(1) == is_clear


@pytest.mark.parametrize("design", ["grid", "one_at_a_time"])
def test_the_base_and_the_peers_are_in_every_panel(tmp_path, design):
    vary = {"hessian": ["base", "bfgs", "sr1"], "step": ["base", "cubic", "composite"]}
    study = {"problems": "hs71", "base": "filter", "vary": vary, "design": design}
    plan = load_study(study | {"peers": ["ipopt", "slsqp"], "configs": ["pdb", "arcbip"]}).plan
    groups = profile_groups(stored(tmp_path, plan, lambda run: solved(1)).analysis)
    shared = {plan.base.name, "ipopt", "slsqp"}
    names = [[name for name, _, _ in members] for _, members in groups]
    assert len(names) > 2
    assert all(shared < set(row) for row in names)
    assert sorted(name for row in names for name in set(row) - shared) == sorted(
        {entry.name for entry in plan.entries} - shared
    )


def test_a_warning_stands_beside_its_row_and_its_effect(tmp_path):
    study = {"problems": "hs71", "base": "pdb", "vary": {"barrier": "shifted"}, "design": "one_at_a_time"}
    with pytest.warns(ConfigWarning):
        plan = load_study(study).plan
    results = stored(tmp_path, plan, lambda run: solved(len(run.entry.name)))
    html = render(results, results.analysis.effects(), {})
    rows = html.partition("<tbody>")[2].partition("</tbody>")[0].split("<tr>")[1:]
    assert ["a bare name resets" in row for row in rows] == [False, True]
    assert "The base itself is run too" in html.partition("</header>")[0]
    assert results.analysis.effects()[0].caveat == "see the warnings"


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("μ=1", r"$\mu$=1"),
        ("\N{MICRO SIGN}", r"{$\mu$}"),
        ("Δ≤x²", r"$\mathrm{\Delta}$$\leq$x\textsuperscript{2}"),
        ("Erdo\u030bs", r"Erd\H{o}s"),
        ("中", "{[U+4E2D]}"),
    ],
)
def test_a_name_in_latex(name, latex):
    assert as_latex_text(name) == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs")
def test_the_summary_compiles_whatever_the_names(tmp_path):
    characters = "".join(map(chr, [*range(0x500), *range(0x2000, 0x2300), 0x4E2D, 0xFF3C, 0x1F600]))
    names = [
        ODD_NAME,
        "[a]",
        "*",
        "x" * 9000,
        *(characters[i : i + 40] for i in range(0, len(characters), 40)),
    ]
    plan = Plan(title="", problems={"p": ""}, entries=tuple(Entry(name=name, key=name) for name in names))
    plan = attrs.evolve(plan, problems={"p": "p", "q": "q"}, measures=("seconds", "count_μ_cuts"))
    row = solved(1, finished_by="handover", status="time_limit", count_μ_cuts=2)
    analysis = stored(tmp_path, plan, lambda run: row).analysis
    table = as_latex(analysis, analysis.effects())
    paper = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "paper.tex").write_text(paper, encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    compiled = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert compiled.returncode == 0, compiled.stdout
