"""What a solve pays for its config: `pytest benchmarks/test_config_speed.py`."""

import pytest

from nlpkit.config import load_solver, to_yaml


@pytest.mark.parametrize("config", ["filter", "default", {"termination": {"tolerance": 1e-6}}], ids=str)
def test_loading_again(benchmark, config):
    first = load_solver(config)
    assert benchmark(load_solver, config) is first


def test_loading_a_file_again(benchmark, tmp_path):
    path = tmp_path / "solver.yaml"
    path.write_text(to_yaml(load_solver()))
    assert benchmark(load_solver, path) == load_solver()


def test_working_copy(benchmark):
    solver = load_solver()
    benchmark.extra_info["strategies"] = len(list(solver.walk()))
    assert benchmark(solver.working_copy) == solver
