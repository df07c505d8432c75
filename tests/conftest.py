import importlib.util
import os
import signal
import sys
import sysconfig

# One BLAS thread: the tests run in parallel, on small matrices.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Pyomo looks for the nlpkit command on the PATH, which lacks it unless the environment was activated.
os.environ["PATH"] = os.pathsep.join((sysconfig.get_path("scripts"), os.environ.get("PATH", "")))

import pytest
from hypothesis import settings

from nlpkit.core import registry

# The tests must not depend on the settings of whoever starts them.
for variable in list(os.environ):
    if variable == "NLPKIT_NO_KERNELS":  # It chooses what is tested, in subprocesses too.
        continue
    if variable.upper().startswith(("NLPKIT_", "JAX_", "COLUMNS", "FORCE_COLOR", "TTY_", "GITHUB_ACTIONS")):
        del os.environ[variable]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Some platforms have no wheel of these libraries, and one part of CI installs few extras. A test that needs
# one of them is skipped where it is absent.
OPTIONAL = ("casadi", "daqp", "jax", "matplotlib", "openmdao", "piqp")
ABSENT = {name for name in OPTIONAL if importlib.util.find_spec(name) is None}


def skip_if_for_want_of_a_library(error):
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and error.name in ABSENT:
            pytest.skip(f"{error.name} is not installed", allow_module_level=True)
        error = error.__cause__ or error.__context__


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Exception as error:
        skip_if_for_want_of_a_library(error)
        raise


pytest_runtest_setup = pytest_runtest_call


class Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            skip_if_for_want_of_a_library(error)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    return Module.from_parent(parent, path=module_path)


@pytest.fixture(autouse=True, scope="session")
def usual_signals():
    """A background job inherits an ignored SIGINT, and one under `nohup` an ignored SIGHUP. Undo that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for name in ("SIGHUP", "SIGQUIT", "SIGTERM"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_SETMASK, [])


@pytest.fixture
def user_folder(tmp_path, monkeypatch):
    """An empty working folder. Whatever is registered or imported from it is forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(registry, "_slots", dict(registry._slots))
    monkeypatch.setattr(registry, "_strategies", {k: dict(v) for k, v in registry._strategies.items()})
    before = set(sys.modules)
    yield tmp_path
    registry.version += 1
    for name in set(sys.modules) - before:
        if str(getattr(sys.modules[name], "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]
