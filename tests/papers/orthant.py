"""A nonconvex problem `min f(x)` with `c(x) = 0` and `x >= 0`: the form of Zhu, and of Qiu and Chen."""

import numpy as np
from hypothesis import strategies as st

import nlpkit

starts = st.lists(st.floats(0.3, 2), min_size=4, max_size=4).map(np.array)


def f(x):
    return (x[0] - 2) ** 2 - 2 * x[1] * x[2] + x[2] ** 4 / 4 + 3 * x[3] + x[0] * x[3]


def g(x):
    return np.array([2 * (x[0] - 2) + x[3], -2 * x[2], x[2] ** 3 - 2 * x[1], 3 + x[0]])


def c(x):
    return np.array([x @ x - 4, x[0] + x[3] - x[1] + 0.2 * x[2] ** 2 - 0.3])


def A(x):
    """The constraints' gradients, as columns."""
    return np.array([2 * x, [1, -1, 0.4 * x[2], 1]]).T


def H(x, y, weight=1.0):
    """The Hessian of `f + y'c`."""
    of_f = np.array([[2, 0, 0, 1], [0, 0, -2, 0], [0, -2, 3 * x[2] ** 2, 0], [1, 0, 0, 0]])
    return weight * of_f + 2 * y[0] * np.eye(4) + np.diag([0, 0, 0.4 * y[1], 0])


def problem(x0):
    return nlpkit.Problem(
        f,
        x0,
        gradient=g,
        constraints=c,
        jacobian=lambda x: A(x).T,
        hessian=lambda x, weight, y: H(x, y, weight),
        xl=0,
        cl=0,
        cu=0,
    )
