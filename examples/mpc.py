"""Model-predictive control of a pendulum: each solve starts from the result of the last."""

import tempfile
from pathlib import Path

import numpy as np

import nlpkit

STEPS, H = 20, 0.1
# The variables are the angles at times 0 to STEPS, the speeds at those times, and the torques between them.
ANGLE, SPEED, TORQUE = np.split(np.arange(3 * STEPS + 2), [STEPS + 1, 2 * STEPS + 2])
WEIGHTS = np.repeat([10.0, 1.0, 0.1], [STEPS + 1, STEPS + 1, STEPS])


def defects(x):
    """Euler steps of angle' = speed and speed' = sin(angle) + torque."""
    angle, speed = x[ANGLE], x[SPEED]
    return np.append(np.diff(angle) - H * speed[:-1], np.diff(speed) - H * (np.sin(angle[:-1]) + x[TORQUE]))


def hessian(x, objective_weight, y):
    diagonal = objective_weight * WEIGHTS
    diagonal[ANGLE[:-1]] += H * y[STEPS:] * np.sin(x[ANGLE[:-1]])
    return np.diag(diagonal)


def balancing(angle):
    """Bring the pendulum upright from rest at this angle, with limits on its speed and the torque."""
    limits = np.repeat([np.inf, 0.5, 1.5], [STEPS + 1, STEPS + 1, STEPS])
    lower, upper = -limits, limits
    lower[ANGLE[0]] = upper[ANGLE[0]] = angle
    lower[SPEED[0]] = upper[SPEED[0]] = 0.0
    return nlpkit.Problem(
        lambda x: WEIGHTS @ x**2 / 2,
        np.zeros(len(WEIGHTS)),
        gradient=lambda x: WEIGHTS * x,
        constraints=defects,
        jacobian="complex",
        hessian=hessian,
        xl=lower,
        xu=upper,
        cl=0,
        cu=0,
    )


def compare(config="default"):
    """Solves after a 1% change of the angle: cold, warm from memory, and warm from a file."""
    last = nlpkit.solve(balancing(0.6), config)
    with tempfile.TemporaryDirectory() as folder:
        last.save(Path(folder, "last.json"))
        starts = {"cold": None, "memory": last, "file": nlpkit.Result.load(Path(folder, "last.json"))}
    return {name: nlpkit.solve(balancing(0.606), config, warm_start=start) for name, start in starts.items()}


if __name__ == "__main__":
    for name, result in compare().items():
        print(f"{name:6} {result.status} in {result.nit} iterations, first torque {result.x[TORQUE[0]]:.4f}")
