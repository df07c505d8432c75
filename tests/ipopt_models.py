"""Models in the forms that Ipopt's callers write, for the tests with and without the real packages."""

import numpy as np

HS71_START = [1.0, 5.0, 5.0, 1.0]
HS71_BOUNDS = {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [2e19, 40]}


class HS71:
    """Problem 71 of Hock and Schittkowski, as cyipopt takes it."""

    def objective(self, x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    def gradient(self, x):
        return (
            x[0] * x[3] * np.array([1, 1, 1, 0]) + x[:3].sum() * np.array([x[3], 0, 0, x[0]]) + [0, 0, 1, 0]
        )

    def constraints(self, x):
        return np.array([x.prod(), x @ x])

    def jacobian(self, x):
        return np.append(x.prod() / x, 2 * x)

    def hessian(self, x, y, weight):
        matrix = y[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * y[1] * np.eye(4)
        matrix[:, 0] += weight * np.array([2 * x[3], x[3], x[3], x[0] + x[:3].sum()])
        matrix[3, 1:3] += weight * x[0]
        return matrix[np.tril_indices(4)]
