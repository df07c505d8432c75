"""What `import nlpkit` loads, and what it leaves as it was."""

import subprocess
import sys

import pytest

import nlpkit


def run(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_library_leaves_its_host_alone():
    code = """
import gc, sys, numpy
gc.disable = gc.freeze = None
import nlpkit, scipy.sparse
modules = [module for name, module in sys.modules.items() if name.startswith(("numpy", "scipy"))]
print([v for module in modules for v in vars(module).values() if "nlpkit" in str(type(v).__module__)])
"""
    assert run(code).strip() == "[]"


def test_the_commands_quick_import_leaves_numpy_and_scipy_whole():
    code = """
import gc, sys, _nlpkit_command
_nlpkit_command.load()
import nlpkit, numpy, scipy.stats
assert gc.isenabled()
assert numpy.f2py is sys.modules["numpy.f2py"] and numpy.ma is sys.modules["numpy.ma"]
print(scipy.stats.gmean(numpy.ma.array([1.0, 4.0, 9.0], mask=[0, 0, 1])))
print(nlpkit.sensitivities.sensitivity is nlpkit.sensitivity)
"""
    assert run(code).split() == ["2.0", "True"]


def test_the_command_imports_only_what_a_solve_needs():
    code = "import sys, _nlpkit_command as c; c.load(); import nlpkit.interfaces.ampl; print(*sys.modules)"
    loaded = set(run(code).split())
    unneeded = {"numpy.f2py", "numpy.testing", "nlpkit.problems.cutest", "nlpkit.interfaces.scipy", "casadi"}
    assert not unneeded & loaded
    assert "scipy.linalg" not in loaded, "write `import scipy`, which loads scipy.linalg on first use"


def test_every_public_name_is_there():
    assert all(getattr(nlpkit, name).__name__ == name for name in nlpkit.__all__)
    assert set(nlpkit.__all__) <= set(dir(nlpkit))
    with pytest.raises(AttributeError, match="no attribute 'minimise'"):
        _ = nlpkit.minimise
