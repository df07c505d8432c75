"""A nonconvex problem `min f(x)` with `c(x) >= 0`, in the form that Huang and Griva et al. both treat."""

import numpy as np
from hypothesis import strategies as st

import nlpkit

# The offset keeps round numbers, at which a test can tie, out of the starts.
starts = st.tuples(st.floats(-2, 2), st.floats(-2, 2)).map(lambda x: np.add(x, [0.0123, 0.0457]))


def f(x):
    return (2 - x[0]) ** 2 + 3 * (x[1] - x[0] ** 2) ** 2


def g(x):
    return np.array([2 * (x[0] - 2) - 12 * x[0] * (x[1] - x[0] ** 2), 6 * (x[1] - x[0] ** 2)])


def c(x):
    return np.array([2 - x @ x, 1 + x[0] - 0.2 * x[1] ** 2])


def J(x):
    return np.array([-2 * x, [1, -0.4 * x[1]]])


def H(x, y, weight=1.0):
    """The Hessian of `f - y'c`."""
    of_f = np.array([[2 - 12 * x[1] + 36 * x[0] ** 2, -12 * x[0]], [-12 * x[0], 6]])
    return weight * of_f + np.diag([2 * y[0], 2 * y[0] + 0.4 * y[1]])


def problem(x0):
    return nlpkit.Problem(
        f, x0, gradient=g, constraints=c, jacobian=J, hessian=lambda x, a, y: H(x, -y, a), cl=0, cu=np.inf
    )


def follow(config, problem, iterations=300):
    """Each iterate in the solver's own variables, with the perturbation and the notes that led to it."""
    solve = nlpkit.load_solver(config).steps(problem, max_iterations=iterations)
    run = solve._run
    return [(run.iterate, run.model and run.model.perturbation, progress.notes) for progress in solve]
