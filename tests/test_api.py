from pathlib import Path

import pytest

import nlpkit
from nlpkit.config import from_yaml, load_solver, presets, to_yaml
from nlpkit.config.reference import reference_page
from nlpkit.errors import InputError
from nlpkit.problems.sources import load_problem


def test_a_solve_prints_nothing_unless_asked(capsys):
    result = nlpkit.solve(load_problem("hs71"))
    assert result.success
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert capsys.readouterr() == ("", "")


def test_verbose_keeps_the_callback(capsys):
    result = nlpkit.solve(load_problem("hs71"), verbose=True, callback=lambda progress: progress.nit == 2)
    assert (result.status, result.nit) == ("stopped", 2)
    assert "kkt error" in capsys.readouterr().out


def test_a_keyword_wins_over_the_config_for_that_solve_alone():
    problem, overrides = load_problem("hs71"), {"termination.max_iterations": 2}
    assert nlpkit.solve(problem, "filter", overrides=overrides, max_iterations=1).nit == 1
    assert nlpkit.solve(problem, "filter", overrides=overrides).nit == 2


def test_what_is_no_problem_is_refused():
    with pytest.raises(InputError, match="expected a Problem"):
        nlpkit.solve("model.nl")


@pytest.mark.parametrize("name", presets())
def test_each_preset_is_described_and_survives_yaml(name):
    assert presets()[name]
    assert from_yaml(to_yaml(load_solver(name))) == load_solver(name)


def test_the_reference_is_current():
    page = Path(__file__).parents[1] / "docs" / "reference.md"
    current = page.read_text(encoding="utf-8") == reference_page(builtin_only=True)
    assert current, "run: nlpkit reference > docs/reference.md"


def test_the_plot_shows_each_history_under_its_own_label(tmp_path):
    result = nlpkit.solve(load_problem("hs71"), history=True)
    figure = nlpkit.plot_convergence({"_a $x^$": result, "b": result}, tmp_path / "plot.svg")
    assert figure.axes[0].lines[1].get_ydata().tolist() == [progress.fun for progress in result.history]
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == [
        "_a $x^$ (optimal)",
        "b (optimal)",
    ]
    assert "<svg" in (tmp_path / "plot.svg").read_text()


def test_a_plot_needs_a_history():
    with pytest.raises(InputError, match="history=True"):
        nlpkit.plot_convergence(nlpkit.solve(load_problem("hs71")))
