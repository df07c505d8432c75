"""The time of one solve in a loop of model-predictive control, beside Ipopt with its own warm start.

    python benchmarks/warm_starts.py [HORIZON]

The model is the pendulum of `examples/mpc.py`, written in CasADi so that every solver has the same functions.
"""

import statistics
import sys
import time

import casadi
import numpy as np
from tables import figure, heading, row

import nlpkit

STEP, SOLVES, REPEATS = 0.1, 40, 5
WARM_IPOPT = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-9,
    "warm_start_mult_bound_push": 1e-9,
    "mu_init": 1e-6,
    "print_level": 0,
    "sb": "yes",
}


def pendulum(horizon):
    """The model, with the present angle and speed as parameters, and the bounds."""
    angle, speed = (casadi.SX.sym(name, horizon + 1) for name in ("angle", "speed"))
    torque, state = casadi.SX.sym("torque", horizon), casadi.SX.sym("state", 2)
    rows = casadi.vertcat(
        angle[0] - state[0],
        speed[0] - state[1],
        casadi.diff(angle) - STEP * speed[:-1],
        casadi.diff(speed) - STEP * (casadi.sin(angle[:-1]) + torque),
    )
    cost = (10 * casadi.sumsqr(angle) + casadi.sumsqr(speed) + 0.1 * casadi.sumsqr(torque)) / 2
    limits = np.repeat([np.inf, 0.5, 1.5], [horizon + 1, horizon + 1, horizon])
    limits[horizon + 1] = np.inf  # The present speed is given.
    model = {"x": casadi.vertcat(angle, speed, torque), "p": state, "f": cost, "g": rows}
    return model, {"lbx": -limits, "ubx": limits, "lbg": 0, "ubg": 0}


def with_nlpkit(model, bounds, preset):
    problem, solver = nlpkit.from_casadi(model, p=[0.6, 0], **bounds), nlpkit.load_solver(preset)

    def solve(state, last):
        result = solver.solve(problem.with_parameters(state), warm_start=last)
        assert result.success
        return result.x, result, result.nit

    return solve


def with_nlpsol(solver, bounds):
    bounds = {name: casadi.DM(value) for name, value in bounds.items()}

    def solve(state, last):
        start = {f"{key}0": last[key] for key in ("x", "lam_x", "lam_g")} if last else {}
        result = solver(p=state, **bounds, **start)
        return result["x"].full().ravel(), result, solver.stats()["iter_count"]

    return solve


def closed_loop(solve, horizon):
    """The mean CPU seconds and iterations of the warm solves, as the pendulum follows each first torque."""
    (x, last, _), iterations = solve(np.array([0.6, 0.0]), None), 0
    started = time.process_time()
    for _ in range(SOLVES):
        x, last, count = solve(x[[1, horizon + 2]], last)
        iterations += count
    return (time.process_time() - started) / SOLVES, iterations / SOLVES


def main(horizon=30):
    model, bounds = pendulum(horizon)
    solvers = {f"`{name}`": with_nlpkit(model, bounds, name) for name in ("sqp", "filter-sqp", "default")}
    solvers["`sqp` through `nlpkit.nlpsol`"] = with_nlpsol(nlpkit.nlpsol("ours", "sqp", model), bounds)
    ipopt = casadi.nlpsol("ipopt", "ipopt", model, {"ipopt": WARM_IPOPT, "print_time": False})
    solvers["Ipopt"] = with_nlpsol(ipopt, bounds)
    runs = [{name: closed_loop(solve, horizon) for name, solve in solvers.items()} for _ in range(REPEATS)]
    times = {name: statistics.median(run[name][0] for run in runs) for name in solvers}
    figure("warm-starts")
    heading("Solver", "Iterations for a solve", "Time over Ipopt's")
    for name, seconds in times.items():
        row(name, f"{runs[0][name][1]:.1f}", f"{seconds / times['Ipopt']:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
