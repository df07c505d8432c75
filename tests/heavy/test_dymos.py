"""Dymos's own examples, each with its own assertions, and with only the driver changed."""

import importlib

import numpy as np
import pytest

pytest.importorskip("dymos")

import openmdao.api as om
from openmdao.utils import testing_utils

from nlpkit.openmdao import Driver

# Each objective is the one that Ipopt's L-BFGS reaches through pyOptSparse, with Dymos 1.15.1.
EXAMPLES = {
    "brachistochrone.doc.test_doc_brachistochrone": (
        "test_brachistochrone_for_docs_coloring_demo",
        1.8016031,
    ),
    "min_time_climb.test.test_ex_min_time_climb": ("test_results_gauss_lobatto", 325.77866),
    "ssto.doc.test_doc_ssto_earth": ("test_doc_ssto_earth", 143.16116),
    "shuttle_reentry.doc.test_doc_reentry": ("test_reentry", 0.59575152),
    "cart_pole.test.test_cartpole_opt": ("test_optimization", 58.839249),
    "cannonball.doc.test_doc_two_phase_cannonball": ("test_two_phase_cannonball_for_docs", 3183.1177),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_reaches_ipopts_objective(name, tmp_path, monkeypatch):
    outcomes = []

    class InItsPlace(Driver):
        def _declare_options(self):
            super()._declare_options()
            self.options.declare("optimizer", "IPOPT")  # Some examples name SLSQP.

        def run(self):
            failed = super().run()
            outcomes.append((failed, *self.get_objective_values(driver_scaling=False).values()))
            return failed

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr(om, "pyOptSparseDriver", InItsPlace)
    monkeypatch.setattr(testing_utils, "require_pyoptsparse", lambda optimizer=None: lambda test: test)
    np.random.seed(0)  # The colouring is found at random points.
    module, (method, objective) = importlib.import_module(f"dymos.examples.{name}"), EXAMPLES[name]
    case = next(cls for key, cls in vars(module).items() if key.startswith("Test") and hasattr(cls, method))
    case(method).debug()
    assert outcomes == [(False, pytest.approx([objective], rel=1e-4))]
