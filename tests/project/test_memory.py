"""Work that cannot fit in memory is refused before it starts, with the way out."""

import os

import casadi as ca
import numpy as np
import pytest
import scipy.sparse

import nlpkit
from nlpkit import InputError, Problem, sensitivity, solve
from nlpkit.support import memory

N = 300


def problem(**without):
    given = {
        "gradient": lambda x, p: 2 * (x - p),
        "constraints": lambda x, p: x,
        "jacobian": lambda x, p: scipy.sparse.eye_array(N),
        "hessian": lambda x, weight, y, p: 2 * weight * scipy.sparse.eye_array(N),
    }
    given = {key: value for key, value in given.items() if key not in without}
    return Problem(
        lambda x, p: (x - p) @ (x - p), np.full(N, 3.0), cl=1, xl=0, parameters=np.zeros(N), **given
    )


def derivatives(**without):
    return sensitivity(problem(**without), solve(problem()))


def long_sum():
    x = ca.MX.sym("x", 6000)
    return nlpkit.from_casadi({"x": x, "f": ca.sum1(x) ** 4})


TOO_LARGE = [
    ("hessian=False", long_sum),
    ("hessian_sparsity", lambda: derivatives(hessian=True)),
    ("indices or names", lambda: derivatives().by_variable_bounds()),
    ("indices or names", lambda: derivatives().by_row_bounds()),
    ("indices or names", lambda: derivatives().inverse_reduced_hessian()),
    ("predict", lambda: derivatives().dx_dp),
    ("piqp", lambda: solve(problem(), "sqp", overrides={"step.solver": "daqp"})),
    ("linear_solver: auto", lambda: solve(problem(), overrides={"linear_solver": "lapack"})),
    ("limited_memory", lambda: solve(problem(), overrides={"hessian": "bfgs"})),
    ("hessian_sparsity", lambda: solve(problem(), overrides={"hessian": "finite_differences"})),
    ("jacobian_sparsity", lambda: solve(problem(jacobian=True))),
    ("another seed", lambda: nlpkit.multistart(problem(), starts=1000)),
]


@pytest.mark.parametrize(("way_out", "work"), TOO_LARGE)
def test_in_a_container_of_one_megabyte(way_out, work, tmp_path, monkeypatch):
    (tmp_path / "limit").write_text("1000000\n")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "limit"])
    monkeypatch.setattr(memory, "_SURELY_FITS", 0)
    with pytest.raises(InputError, match=f"would take about .* GB.*{way_out}"):
        work()


def test_the_allocator_decides_where_the_system_tells_no_total(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [])
    memory.require_memory(2e7, "this", "do less")
    with pytest.raises(InputError, match="do less"):
        memory.require_memory(1e17, "this", "do less")
