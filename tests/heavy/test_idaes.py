"""IDAES itself, with `nlpkit-ipopt` in Ipopt's place. `.ci/run heavy` installs it and runs these."""

import shutil

import pytest

pytest.importorskip("idaes")

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.solvers import get_solver
from idaes.core.util.diagnostics_tools.convergence_analysis import IpoptConvergenceAnalysis
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash
from pyomo.common import Executable


@pytest.fixture
def model():
    """A flash of benzene and toluene, whose vapour flow IDAES's tutorial gives."""
    Executable("ipopt").set_path(shutil.which("nlpkit-ipopt"))
    model = pyo.ConcreteModel()
    model.fs = FlowsheetBlock(dynamic=False)
    model.fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    flash = model.fs.flash = Flash(property_package=model.fs.properties)
    flash.inlet.flow_mol.fix(1)
    flash.inlet.temperature.fix(368)
    flash.inlet.pressure.fix(101325)
    flash.inlet.mole_frac_comp.fix(0.5)
    flash.heat_duty.fix(0)
    flash.deltaP.fix(0)
    flash.initialize()
    yield model
    Executable("ipopt").rehash()


@pytest.mark.parametrize("interface", ["ipopt", "ipopt_v2"])
def test_a_flash(model, interface, capsys):
    results = get_solver(interface).solve(model, tee=True)
    assert pyo.check_optimal_termination(results) and "This is nlpkit" in capsys.readouterr().out
    assert pyo.value(model.fs.flash.vap_outlet.flow_mol[0]) == pytest.approx(0.3961, abs=1e-4)


def test_the_convergence_analysis_reads_the_log(model):
    # The rest of the analysis needs a compiled library that PyPI lacks.
    model.fs.flash.heat_duty.fix(5e3)
    _, iterations, _, _, seconds = IpoptConvergenceAnalysis(model)._run_ipopt_with_stats(model, get_solver())
    assert iterations > 0 and seconds > 0
