"""The problems on which strategies are checked, besides the built-in ones."""

from typing import Any

import numpy as np

from nlpkit.linalg import Vector
from nlpkit.problems.builtin import BUILTIN
from nlpkit.problems.problem import Problem


def easy_problems() -> list[Problem]:
    """Problems that any sound method solves. Some have no rows, no gaps, or neither."""
    return [*(make() for make in BUILTIN.values()), _every_kind_of_bound()]


def stalling_problems() -> list[Problem]:
    """Problems on which a line search stalls: Wächter and Biegler's example, and an infeasible one."""
    trap = Problem(
        lambda x: x[0],
        [-2, 1, 1],
        gradient=lambda x: [1, 0, 0],
        constraints=lambda x: [x[0] ** 2 - x[1], x[0] - x[2]],
        jacobian=lambda x: [[2 * x[0], -1, 0], [1, 0, -1]],
        hessian=lambda x, weight, y: np.diag([2 * y[0], 0, 0]),
        xl=[-np.inf, 0, 0],
        cl=[1, 0.5],
        cu=[1, 0.5],
        name="waechter_biegler",
    )
    apart = Problem(
        lambda x: x[1],
        [0.5, 0.5],
        gradient=lambda x: [0, 1],
        constraints=lambda x: [x @ x, x[0]],
        jacobian=lambda x: [2 * x, [1, 0]],
        hessian=lambda x, weight, y: 2 * y[0] * np.eye(2),
        cl=[-np.inf, 2],
        cu=[1, np.inf],
        name="infeasible",
    )
    return [trap, apart]


def _every_kind_of_bound() -> Problem:
    """Free, boxed, one-sided and fixed variables and rows, from a start outside the bounds."""
    centre = np.array([1.0, 2.0, -1.0, 0.0])

    def constraints(x: Vector) -> Any:
        return [x.sum(), x[0] ** 2 + x[1] ** 2, x[0] - x[2], x[1]]

    return Problem(
        lambda x: (x - centre) @ (x - centre),
        [0, 3, -1, 0],
        gradient=lambda x: 2 * (x - centre),
        constraints=constraints,
        jacobian=lambda x: [[1, 1, 1, 1], [2 * x[0], 2 * x[1], 0, 0], [1, 0, -1, 0], [0, 1, 0, 0]],
        hessian=lambda x, weight, y: np.diag(2 * weight + 2 * y[1] * np.array([1, 1, 0, 0])),
        xl=[-np.inf, 0, 0, 1],
        xu=[np.inf, 1.5, np.inf, 1],
        cl=[3, 1, -np.inf, -np.inf],
        cu=[3, 2.25, 2, np.inf],
        name="every_kind_of_bound",
    )
