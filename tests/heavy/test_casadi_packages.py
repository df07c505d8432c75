"""do-mpc and AeroSandbox themselves, with `replace_ipopt` and with Ipopt."""

import casadi as ca
import numpy as np
import pytest

import nlpkit

pytestmark = pytest.mark.filterwarnings("ignore")


def controller(kind):
    """Robust control of a pendulum whose damping is uncertain, with a soft limit on its speed."""
    do_mpc = pytest.importorskip("do_mpc")
    model = do_mpc.model.Model("continuous", kind)
    angle, speed = (model.set_variable("_x", name) for name in ("angle", "speed"))
    torque, damping = model.set_variable("_u", "torque"), model.set_variable("_p", "damping")
    model.set_rhs("angle", speed)
    model.set_rhs("speed", ca.sin(angle) - damping * speed + torque)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=15, n_robust=1, t_step=0.1, store_solver_stats=["success", "t_wall_total"])
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=10 * model.x["angle"] ** 2, lterm=ca.sumsqr(model.x.cat))
    mpc.set_rterm(torque=0.1)
    mpc.set_nl_cons("slow", -model.x["speed"], ub=0.3, soft_constraint=True, penalty_term_cons=10)
    mpc.set_uncertainty_values(damping=np.array([0.1, 0.3]))
    mpc.bounds["lower", "_u", "torque"] = -1.5
    return mpc


def closed_loop(mpc):
    mpc.x0 = state = np.array([0.6, 0.0])
    mpc.set_initial_guess()
    for step in range(12):
        if step == 3:
            mpc.bounds["lower", "_u", "torque"] = -0.52
        torque = mpc.make_step(state).item()
        state = state + 0.1 * np.array([state[1], np.sin(state[0]) - 0.2 * state[1] + torque])
    assert mpc.data["success"].all()
    return mpc.data["_u"]


@pytest.mark.parametrize(("kind", "config"), [("SX", None), ("MX", "sqp")])
def test_do_mpc_gives_ipopts_controls(kind, config):
    ours, theirs = controller(kind), controller(kind)
    with nlpkit.replace_ipopt(config):
        ours.setup()
    theirs.setup()
    assert closed_loop(ours) == pytest.approx(closed_loop(theirs), abs=1e-4)
    assert ours.S.result.success


def wing():
    """The chords of a wing with the least drag for its lift, by AeroSandbox's own aerodynamics."""
    asb = pytest.importorskip("aerosandbox")
    opti = asb.Opti()
    chords = opti.variable(init_guess=np.ones(3), lower_bound=0.2)
    alpha = opti.variable(init_guess=3, lower_bound=-5, upper_bound=10)
    foil = asb.Airfoil("naca0012")
    sections = [asb.WingXSec(xyz_le=[0, 2 * k, 0], chord=chords[k], airfoil=foil) for k in range(3)]
    airplane = asb.Airplane(wings=[asb.Wing(symmetric=True, xsecs=sections)])
    point = asb.OperatingPoint(velocity=20, alpha=alpha)
    forces = asb.VortexLatticeMethod(airplane, point, spanwise_resolution=2, chordwise_resolution=1).run()
    duals = opti.subject_to([forces["L"] >= 800, chords[0] + 2 * chords[1] + chords[2] == 4])
    opti.minimize(forces["D"])
    return opti, [chords, alpha, forces["D"], duals[0]]


def test_aerosandbox_gives_ipopts_design_and_duals():
    opti, wanted = wing()
    with nlpkit.replace_ipopt():
        ours = opti.solve(verbose=False)
    theirs = opti.solve(verbose=False)
    assert ours._sol.result.success
    assert np.hstack(ours(wanted)) == pytest.approx(np.hstack(theirs(wanted)), rel=1e-4)


def test_aerosandbox_gets_the_last_point_of_a_failure():
    (opti, wanted), iterations = wing(), []
    with nlpkit.replace_ipopt():
        last = opti.solve(max_iter=1, callback=iterations.append, behavior_on_failure="return_last")
    assert last.stats()["return_status"] == "Maximum_Iterations_Exceeded"
    assert iterations == [0, 1]
    assert last(wanted[1]) != 3
