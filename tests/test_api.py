import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import nlpkit
from nlpkit.config import from_yaml, load_solver, presets, to_yaml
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


def test_a_point_as_a_warm_start_is_told_the_way():
    with pytest.raises(InputError, match="with_start"):
        nlpkit.solve(load_problem("hs71"), warm_start=[1, 5, 4, 1])


@pytest.mark.parametrize("name", presets())
def test_each_preset_is_described_and_survives_yaml(name):
    assert presets()[name]
    assert from_yaml(to_yaml(load_solver(name))) == load_solver(name)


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


def path_of(progresses):
    return [(progress.nit, progress.x.tobytes(), progress.y.tobytes()) for progress in progresses]


@pytest.mark.parametrize("name", presets())
def test_the_iterates_are_the_same_however_the_solver_is_used(name):
    solver, problem, limit = load_solver(name), load_problem("hs71"), {"max_iterations": 15}
    first = solver.solve(problem, history=True, **limit)
    seen = []
    solver.solve(problem, callback=seen.append, **limit)
    copies = [solver, pickle.loads(pickle.dumps(solver)), from_yaml(to_yaml(solver))]
    paths = [
        seen,
        solver.solve(problem, history=True, timings=True, **limit).history,
        *(copy.steps(problem, **limit) for copy in copies),
    ]
    assert [path_of(path) for path in paths] == [path_of(first.history)] * len(paths)
    assert [progress.nit for progress in seen] == list(range(first.nit + 1))
    assert solver.solve(problem, **limit).x.tobytes() == first.x.tobytes()


def test_threads_share_a_solver_and_a_problem():
    problem = load_problem("hs71")
    solvers = [load_solver(name) for name in presets()]

    def path(solver):
        return path_of(solver.steps(problem, max_iterations=10))

    alone, interval = [path(solver) for solver in solvers], sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            together = list(pool.map(path, [solver for solver in solvers for _ in range(3)]))
    finally:
        sys.setswitchinterval(interval)
    assert together == [each for each in alone for _ in range(3)]


def test_the_history_holds_what_the_strategies_noted():
    history = nlpkit.solve(load_problem("hs71"), "byrd-omojokun", history=True).history
    assert {"mu", "radius", "penalty"} <= history[1].notes.keys()
    assert history[-1].notes["mu"] < history[1].notes["mu"]


def test_a_solve_can_be_stepped_and_then_finished_or_stopped():
    solver, problem = load_solver("filter"), load_problem("hs71")
    finished, stopped = solver.steps(problem), solver.steps(problem)
    for solve in (finished, stopped):
        assert [next(solve).nit for _ in range(3)] == [0, 1, 2]
        assert solve.result is None
    assert finished.finish().x.tobytes() == solver.solve(problem).x.tobytes()
    assert (stopped.stop().status, stopped.result.nit, list(stopped)) == ("stopped", 2, [])


def test_a_callback_cannot_spoil_the_solve():
    def scribble(progress):
        for array in (progress.x, progress.y, progress.z):
            array[:] = 0

    problem = load_problem("hs71")
    assert nlpkit.solve(problem, callback=scribble).x.tobytes() == nlpkit.solve(problem).x.tobytes()


def test_a_solve_of_no_iterations_prints_its_start(capsys):
    nlpkit.solve(load_problem("hs71"), max_iterations=0, verbose=True)
    assert capsys.readouterr().out.splitlines()[1].split()[0] == "0"


def test_a_preset_is_read_once(monkeypatch):
    first = load_solver("default")
    monkeypatch.setattr("nlpkit.config.loading.read_bytes", pytest.fail)
    assert load_solver("default") is first
