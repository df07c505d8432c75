"""Warm starts, and the saved results that they can come from."""

import json
import math
import runpy
from pathlib import Path

import attrs
import numpy as np
import pytest

import nlpkit
from nlpkit import InputError, ProblemError, Result
from nlpkit.problems.builtin import BUILTIN, hs71, rosenbrock

MPC = Path(__file__).parents[2] / "examples" / "mpc.py"
SAMPLE = Path(__file__).parents[1] / "data" / "result-format-1.json"


@pytest.fixture(scope="module")
def mpc():
    return runpy.run_path(str(MPC))


def test_the_example_needs_half_the_iterations_from_memory_and_from_a_file(mpc):
    cold, memory, file = mpc["compare"]().values()
    assert all(result.success for result in (cold, memory, file))
    assert 0 < memory.nit <= cold.nit / 2
    assert memory.x == pytest.approx(cold.x, abs=1e-5)
    assert (file.nit, file.x.tolist()) == (memory.nit, memory.x.tolist())


def test_the_example_runs_as_a_script(capsys):
    runpy.run_path(str(MPC), run_name="__main__")
    assert capsys.readouterr().out.count("optimal") == 3


def test_a_solve_that_takes_no_step_still_warm_starts_the_next(mpc):
    first = nlpkit.solve(mpc["balancing"](0.6))
    again = nlpkit.solve(mpc["balancing"](0.6), warm_start=first, tolerance=1e-6)
    assert again.nit == 0
    changed = mpc["balancing"](0.606)
    assert nlpkit.solve(changed, warm_start=again).nit <= nlpkit.solve(changed).nit / 2


@pytest.mark.parametrize("name", ["hs71", "hs35", "production"])
@pytest.mark.parametrize("preset", nlpkit.presets())
def test_every_preset_takes_a_warm_start(preset, name):
    problem, changed = BUILTIN[name](), BUILTIN[name]()
    changed.cl, changed.cu = 1.01 * problem.cl, 1.01 * problem.cu
    cold = nlpkit.solve(changed, preset)
    assert nlpkit.solve(changed, preset, warm_start=cold).nit <= cold.nit / 2
    warm = nlpkit.solve(changed, preset, warm_start=nlpkit.solve(problem, preset))
    assert warm.success
    assert warm.fun == pytest.approx(cold.fun, abs=1e-6)
    assert warm.nit <= cold.nit


@pytest.mark.parametrize(
    "damage",
    [{"x": np.full(4, math.nan)}, {"y": np.full(2, math.inf)}]
    + [{"barrier_parameter": mu} for mu in (math.nan, math.inf, -1.0)],
)
def test_what_is_unusable_in_a_warm_start_is_left_out(damage):
    start = attrs.evolve(nlpkit.solve(hs71(), max_iterations=2), **damage)
    assert nlpkit.solve(hs71(), warm_start=start).fun == pytest.approx(17.0140173)


def test_a_warm_start_of_another_size_is_refused():
    with pytest.raises(ProblemError, match="4 variables and 2 rows"):
        nlpkit.solve(rosenbrock(), warm_start=nlpkit.solve(hs71()))


def test_a_result_survives_a_file_whole(tmp_path):
    result = nlpkit.solve(hs71(), history=True, timings=True)
    odd = np.array([math.nan, -math.inf, 5e-324, -0.0])
    last = attrs.evolve(result.history[-1], x=odd, notes={"radius": math.inf, "mu": math.nan, "kind": "é"})
    result = attrs.evolve(result, z=odd, fun=math.nan, history=(*result.history, last))
    result.save(tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    loaded = Result.load(tmp_path / "result.json")
    np.testing.assert_equal(attrs.asdict(loaded), attrs.asdict(result))
    assert loaded.success


def test_a_file_of_format_1_opens_and_warm_starts():
    stored = Result.load(SAMPLE)
    assert (stored.status, stored.fun) == ("optimal", pytest.approx(17.0140173))
    assert len(stored.history) == stored.nit + 1
    assert nlpkit.solve(hs71(), warm_start=stored).nit <= 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "newer nlpkit"),
        ({"format": "1"}, "no format version"),
        ({"x": "1234"}, "x: expected list"),
        ({"x": [1, None, 1, 1]}, "x: expected a number"),
        ({"z": [0]}, "as long as x"),
        ({"fun": 10**400}, "fun: "),
        ({"nit": 1.5}, "nit: expected int"),
        ({"status": "fine"}, "status: "),
        ({"history": [{}]}, "history: nit is missing"),
    ],
)
def test_a_wrong_field_is_named(tmp_path, change, message):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(InputError, match=f"bad.json: .*{message}"):
        Result.load(tmp_path / "bad.json")


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1, "x": [', "[" * 100_000, "1" * 5000], ids=len)
def test_other_text_is_no_result(tmp_path, text):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match="is not a saved result"):
        Result.load(tmp_path / "bad.json")


def test_saving_follows_a_link_and_a_failure_leaves_nothing(tmp_path):
    result = Result.load(SAMPLE)
    (tmp_path / "link").symlink_to("file")
    result.save(tmp_path / "link")
    for path in (tmp_path, tmp_path / "file" / "inside", tmp_path / "absent" / "inside"):
        with pytest.raises(InputError, match="cannot be written"):
            result.save(path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "link"]
    assert Result.load(tmp_path / "file").fun == result.fun


def test_a_value_that_has_fallen_to_zero_keeps_its_size():
    def pulled_to(target):
        return nlpkit.Problem(lambda x: np.cosh(x[0] - target), [2.0], gradient=lambda x: np.sinh(x - target))

    first = nlpkit.solve(pulled_to(0))
    assert nlpkit.solve(pulled_to(1e-7), warm_start=first).sizes.tolist() == first.sizes.tolist() == [2]
    assert nlpkit.solve(pulled_to(1e-7), warm_start=attrs.evolve(first, sizes=np.array([math.nan]))).success


@pytest.mark.parametrize("preset", ["default", "sqp"])
def test_a_warm_start_from_arrays(preset, tmp_path):
    cold = nlpkit.solve(hs71(), preset)
    Result.from_arrays(*(v.round(4).tolist() for v in (cold.x, cold.y, cold.z))).save(tmp_path / "start.json")
    warm = nlpkit.solve(hs71(), preset, warm_start=Result.load(tmp_path / "start.json"))
    assert warm.success
    assert warm.nit <= 2 < cold.nit
    assert nlpkit.solve(rosenbrock(), preset, warm_start=Result.from_arrays([1, 1])).nit == 0
    with pytest.raises(ProblemError, match="z must be 2 numbers"):
        Result.from_arrays([1, 1], z=[0, 0, 0])
