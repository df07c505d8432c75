"""Counts, contrasts, limits, kernels and the error that counts as solved."""

import math
import re

import attrs
import pytest
from made_up_studies import grid, solved, stored

from nlpkit.config import ConfigWarning
from nlpkit.errors import ConfigError, InputError
from nlpkit.linalg import kernels
from nlpkit.study import load_study, run_study
from nlpkit.study.notices import notices
from nlpkit.study.plan import Entry
from nlpkit.study.report.profiles import draw_profiles
from nlpkit.study.report.summary_tex import as_latex


def with_peers(plan, *names):
    peers = (Entry(name=name, key=name, is_peer=True) for name in names)
    return attrs.evolve(plan, entries=(*plan.entries, *peers))


def counted(run):
    """Step b saves iterations and doubles the factorizations. It alone counts its cuts."""
    if run.entry.is_peer:
        return solved(10)
    if run.entry.levels["step"] == "a":
        return solved(19, finished_by="main", count_factorizations=19)
    return solved(9, finished_by="main", count_factorizations=39, count_cuts=3)


def test_a_count_is_a_measure_and_a_peer_has_none(tmp_path):
    plan = with_peers(grid("ab", "x", measures=("iterations", "count_factorizations", "count_cust")), "peer")
    results = stored(tmp_path, plan, counted)
    analysis = results.analysis
    assert list(results.summary()["count_cuts_all"]) == pytest.approx([0, 3, math.nan], nan_ok=True, abs=1e-9)
    step, peer = effects = analysis.effects()
    ratios = [step.ratios[cost].value for cost in ("iterations", "count_factorizations", "count_cuts")]
    assert (ratios, peer.ratios["count_cuts"].count) == (pytest.approx([0.5, 2, 4]), 0)
    assert r"$\mathbf{2.00}$ {\scriptsize$[2.00, 2.00]$}" in as_latex(analysis, effects)
    assert "Did you mean 'count_cuts'?" in notices(analysis)[0]

    assert [len(line.get_xdata()) > 0 for line in draw_profiles(analysis).axes[1].lines] == [
        True,
        True,
        False,
    ]
    lines = results.plot_profile(measure="Factorizations", path=tmp_path / "f.svg").axes[0].lines
    assert [line.get_label() for line in lines] == ["a / x", "b / x"]
    with pytest.raises(InputError, match="'peer' do not tell their cuts"):
        results.plot_profile("peer", measure="cuts")


def test_any_two_solvers_are_contrasted(tmp_path):
    study = {"problems": ["hs71", "hs6"], "base": "filter", "vary": {"step": ["base", "cubic"]}}
    plan = load_study(study | {"peers": "ipopt", "contrasts": ["Cubic", "ipopt"]}).plan
    results = stored(tmp_path, plan, lambda run: solved({"base": 1, "cubic": 29, "ipopt": 9}[run.entry.name]))
    listed = results.analysis.effects()[-1]
    assert (listed.level, listed.reference) == ("cubic", "ipopt")
    assert "ratio of iterations: 3.00 [3.00, 3.00]" in str(listed)
    assert results.contrast("ipopt", "cubic").ratios["iterations"].value == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"contrasts": [["base", "ipot"]]}, "Did you mean 'ipopt'?"),
        ({"contrasts": [["base"]]}, "expected a pair"),
        ({"contrasts": {"base": "ipopt"}}, "expected a pair"),
        ({"contrasts": [["base", "filter"]]}, "the same solver twice"),
        ({"contrasts": [["base", "ipopt"]] * 201}, "limit of 200"),
        ({"measures": "factorisations"}, "Did you mean 'factorizations'?"),
        ({"measures": [f"count_{name}" for name in "abcde"]}, "limit of 4"),
        ({"solved_at": 0}, "solved_at: expected a number > 0"),
    ],
)
def test_an_error_shows_before_any_run(keys, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        load_study({"problems": "hs71", "base": "filter", "peers": "ipopt", **keys})


@pytest.mark.parametrize(("status", "depends"), [("iteration_limit", True), ("stalled", False)])
def test_an_effect_says_if_it_rests_on_runs_at_a_limit(tmp_path, status, depends):
    def row(run):
        fails = run.entry.key == "bx" and run.problem > "p3"
        return solved(10 + (run.entry.key == "bx")) | ({"solved": False, "status": status} if fails else {})

    results = stored(tmp_path, grid("ab", "x"), row)
    [effect] = results.analysis.effects()
    assert effect.solved.excludes(0)
    assert effect.caveat == "depends on a limit" * depends
    assert list(results.summary()["at_limit"]) == [0, 6 * depends]
    assert ("The limit on iterations ended 6 runs of 'b / x'" in str(notices(results.analysis))) == depends


def test_one_run_at_a_limit_does_not_put_a_clear_effect_in_doubt(tmp_path):
    def row(run):
        is_stopped = (run.entry.key, run.problem) == ("bx", "p0")
        return solved(99 if run.entry.key == "bx" else 9) | {
            "status": "time_limit" if is_stopped else "optimal"
        }

    [effect] = stored(tmp_path, grid("ab", "x"), row).analysis.effects()
    assert (effect.tallies[0].at_limit, effect.depends_on_limit) == (1, False)


def test_each_solver_that_meets_a_limit_is_marked(tmp_path):
    study = {
        "problems": "rosenbrock",
        "base": "filter",
        "peers": ["ipopt", "uno", "slsqp"],
        "max_iterations": 2,
    }
    runs = run_study(study, tmp_path, jobs=1, report=False).runs.query("status != 'refused'")
    assert set(runs["limit"]) == {"iterations"}


@pytest.mark.parametrize(
    "study",
    [
        {"tolerance": 1e-3},
        {"tolerance": 1e-3, "solved_at": 1e-4},
        {"vary": {"termination.tolerance": ["base", 1e-3]}},
        {"configs": [{"termination.tolerance": 1e-3}], "peers": "slsqp"},
    ],
)
def test_a_tolerance_that_is_looser_than_the_test_gets_a_warning(study):
    with pytest.warns(ConfigWarning, match="set solved_at to 0.001"):
        assert load_study({"problems": "hs71", **study}).plan.warnings


@pytest.mark.filterwarnings("error::nlpkit.config.ConfigWarning")
def test_solved_at_sets_what_is_solved_and_what_is_a_false_claim(tmp_path):
    study = {"problems": ["hs71", "hs35"], "base": "filter", "tolerance": 1e-2, "repeats": 0}
    with pytest.warns(ConfigWarning):
        strict = run_study(study, tmp_path, jobs=1, report=False).runs
    assert strict["false_claim"].any() and not strict["solved"].any()
    loose = run_study(study | {"solved_at": 1e-2}, tmp_path, jobs=1, report=False).runs
    assert loose["solved"].all() and not loose["false_claim"].any()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_slightly_infeasible_point_is_not_the_best_unless_it_is_far_ahead(tmp_path, sign):
    def row(run):
        lower = {"p0": 0.995, "p1": 0.5}.get(run.problem, 1.0)
        value, violation = (lower, 2e-8) if run.entry.key == "ax" else (1.0, 0.0)
        return solved(1, sign * value, maximize=sign < 0, violation=violation, violation_gain=1e5 * violation)

    found = stored(tmp_path, grid("ab", "x"), row).analysis._disagreements()
    assert [[(group.solvers, group.violation) for group in groups] for _, _, groups in found] == [
        [(["b / x"], 0), (["a / x"], 2e-8)],
        [(["a / x"], 2e-8), (["b / x"], 0)],
    ]


@pytest.mark.parametrize("steps", ["a", "abcde", "abcdefgh"])
def test_the_base_and_the_peers_never_share_a_colour(tmp_path, steps):
    plan = with_peers(grid(steps, "x"), "p", "q", "r", "s")
    plan = attrs.evolve(plan, entries=(attrs.evolve(plan.entries[0], is_base=True), *plan.entries[1:]))
    results = stored(tmp_path, plan, lambda run: solved(1))
    single = results.plot_profile(path=tmp_path / "f.svg").axes[0].lines
    assert len({line.get_color() for line in (single[0], *single[-4:])}) == 5
    sheet = draw_profiles(results.analysis).axes[0].lines
    assert len({line.get_color() for line in sheet}) == len(sheet)


def test_runs_of_other_kernels_are_not_reused_and_a_mix_is_named(tmp_path, monkeypatch):
    keys = set()
    for is_compiled in (True, False):
        monkeypatch.setattr(kernels, "IS_COMPILED", is_compiled)
        keys |= {
            entry.key
            for entry in load_study({"problems": "hs71", "base": "filter", "peers": "slsqp"}).plan.entries
        }
    assert len(keys) == 3

    def row(run):
        return solved(1, kernels="compiled" if run.problem == "p0" else "numpy")

    [notice] = notices(stored(tmp_path, grid("a", "x"), row).analysis)
    assert "1 used the compiled kernels, and 9 their NumPy twins" in notice
