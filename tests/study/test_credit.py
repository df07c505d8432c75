"""A run that a handover finished is no credit to the slots that the handover replaced."""

import re

import pandas as pd
import pytest
from made_up_studies import solved, stored

from nlpkit.cli import main
from nlpkit.study import load_results, load_study
from nlpkit.study.notices import notices
from nlpkit.study.report.heat_map import draw_heat_map

PROBLEMS = ["hs71", "hs35", "hs6", "rosenbrock", "maratos", "dice", "production"]
BROKEN = """
from nlpkit.core import Stall
from nlpkit.steps import Newton

class Broken(Newton, name="broken"):
    def compute(self, *arguments):
        self.run.count("attempts", 2)
        raise Stall("it never works")
"""


def made_up(folder, **study):
    """A study in which a handover finishes each run of the cubic step, and with no recovery those fail."""

    def row(run):
        config = run.entry.config
        if run.entry.is_peer:
            return solved(10)
        if "cubic" not in str(config["step"]):
            return solved(10, finished_by="restoration" if run.problem == "hs6" else "main")
        if config["recovery"] == "none":
            return {"status": "stalled", "finished_by": "main"}
        return solved(5, finished_by="handover.restoration")

    return stored(folder, load_study({"problems": PROBLEMS, **study}).plan, row)


def test_a_step_that_only_stalls_solves_nothing(user_folder, capsys):
    (user_folder / "broken.py").write_text(BROKEN)
    (user_folder / "s.yaml").write_text(
        "problems: [hs71, hs35]\nvary: {step: [base, broken]}\npeers: ipopt\nrepeats: 0\n"
        "measures: [iterations, attempts]\ncontrasts: [[broken, ipopt]]"
    )
    assert main(["study", "s.yaml", "--plugin", "broken.py", "--out", "out", "--jobs", "1"]) == 0
    out = capsys.readouterr().out
    assert [line.split()[:5] for line in out.splitlines()[:3]] == [
        ["solver", "solved", "with", "handover", "false"],
        ["base", "2", "of", "2", "2"],
        ["broken", "0", "of", "2", "2"],
    ]
    assert "solved: 0 of 2 (2 with the handover) against 2 of 2" in out
    notice = "A handover to a second method finished 2 runs of"
    texts = [
        (user_folder / "out" / name).read_text(encoding="utf-8") for name in ("report.html", "summary.tex")
    ]
    assert all(notice in text for text in (out, *texts, load_results("out")._repr_html_()))
    assert "broken & 0 & 2 & 0 &" in texts[1]

    base, broken, ipopt = (row for _, row in pd.read_csv("out/runs.csv").head(3).iterrows())
    assert (base["finished_by"], broken["finished_by"]) == ("main", "handover")
    assert (base["count_attempts"], base["kernels"] in ("compiled", "numpy")) == (0, True)
    assert broken["count_attempts"] >= 2 and base["count_factorizations"] >= base["iterations"]
    assert ipopt[["finished_by", "count_attempts", "count_factorizations", "kernels"]].isna().all()

    for options in ([], ["--explain"]):
        assert main(["replay", "out", "hs71", "broken", "--allow-code", *options]) == 0
        table = capsys.readouterr().out.partition("\nstatus")[0]
        phases = re.findall(r"^ *\d+ +\S+ +\S+ +\S+ +(\S+)", table, re.MULTILINE)
        assert (phases[0], phases[-1], len(phases)) == ("main", "handover", broken["iterations"] + 1)
        assert ("it never works" in table) == bool(options)


def test_each_comparison_gives_the_credit_to_what_it_varies(tmp_path):
    results = made_up(tmp_path, vary={"step": ["base", "cubic"], "recovery": ["base", "none"]}, peers="ipopt")
    summary, analysis = results.summary(), results.analysis
    assert list(summary["solved"]) == list(summary["solved_without_handover"]) == [7, 7, 0, 0, 7]
    assert list(summary["solved_with_handover"]) == [7, 7, 7, 0, 7]
    assert analysis.profiles("iterations")["cubic / base"][1].max() == 0
    panel = draw_heat_map(analysis).axes[0]
    assert [text.get_text() for text in panel.texts] == ["7", "7", "0", "0"]
    assert "without handover" in panel.get_title()

    step, recovery, _ = analysis.effects()
    assert (step.solved.value, step.ratios["iterations"].count, step.caveat) == (
        -1,
        0,
        "handover not counted",
    )
    assert (recovery.solved.value, recovery.caveat) == (-0.5, "handover counted")
    assert results.contrast("cubic/base", "ipopt").solved.value == -1
    assert results.contrast("cubic/base", "ipopt", count_handover=True).solved.value == 0
    assert "The phase 'restoration' finished 2 runs (1 of 'base / base' and" in notices(analysis)[1]


CUBIC = {"extends": "default", "step": "cubic"}


@pytest.mark.parametrize(
    ("study", "counts"),
    [
        ({"base": CUBIC, "peers": "ipopt"}, [7, 7]),
        ({"base": CUBIC, "vary": {"hessian": ["base", "bfgs"]}}, [7, 7]),
        ({"base": CUBIC, "count_handover": False}, [0]),
        ({"vary": {"step": ["cubic"]}}, [0]),
        ({"configs": {"a": "default", "b": CUBIC}}, [7, 0]),
        ({"configs": {"a": "default", "b": CUBIC}, "count_handover": True}, [7, 7]),
    ],
)
def test_a_whole_solver_keeps_its_handovers_runs_and_both_counts_show(tmp_path, study, counts):
    results = made_up(tmp_path, **study)
    assert list(results.summary()["solved"]) == counts
    assert ("with handover" if 0 in counts else "without handover") in results._repr_html_()
