"""Time and memory of `minimize` on a sparse optimal-control problem with about N variables.

    python benchmarks/scale.py N [--config C] [--no-hessian] [--dense row|column] [--max-iterations K]

A bounded force u brings a Van der Pol oscillator to rest, in K explicit Euler steps of length h:

    min  h/2 sum(p^2 + v^2 + u^2)   with  p' = v,  v' = (1 - p^2) v - p + u,  |u| <= 0.75,  v >= -0.4.

The dense row limits the force's integral. The dense column is a variable above the force at every step.
"""

import argparse
import resource
import sys
import time

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import nlpkit


class Oscillator:
    """The variables are (p, v, u) for each step in turn."""

    def __init__(self, steps):
        self.n, self.h = 3 * steps, 5.0 / steps
        p = 3 * np.arange(steps - 1)
        v, u = p + 1, p + 2
        rows = np.repeat(np.arange(2 * len(p)), np.tile([3, 4], len(p)))
        self.jacobian_entries = rows, np.column_stack([p, v, p + 3, p, v, u, v + 3]).ravel()
        self.hessian_entries = np.concatenate([p, p, v]), np.concatenate([p, v, p])

    def bounds(self):
        lower = np.tile([-np.inf, -0.4, -0.75], self.n // 3)
        upper = np.tile([np.inf, np.inf, 0.75], self.n // 3)
        lower[:2] = upper[:2] = 1, 0
        return Bounds(lower, upper)

    def dense_row(self):
        return LinearConstraint(np.tile([0, 0, self.h], self.n // 3), ub=2.3)

    def dense_column(self):
        """The last force moves nothing, so it is free to stand for the largest of the others."""
        forces = scipy.sparse.eye_array(self.n, format="csr")[2:-1:3]
        last = scipy.sparse.eye_array(1, self.n, k=self.n - 1)
        return LinearConstraint(forces - scipy.sparse.kron(np.ones((forces.shape[0], 1)), last, "csr"), ub=0)

    def defects(self, x):
        p, v, u = x.reshape(-1, 3)[:-1].T
        rates = np.column_stack([v, (1 - p**2) * v - p + u])
        return (np.diff(x.reshape(-1, 3)[:, :2], axis=0) - self.h * rates).ravel()

    def jacobian(self, x):
        p, v, _ = x.reshape(-1, 3)[:-1].T
        h = self.h
        entries = np.broadcast_arrays(-1, -h, 1, h * (2 * p * v + 1), -1 - h * (1 - p**2), -h, 1)
        values = np.column_stack(entries).ravel()
        return scipy.sparse.coo_array((values, self.jacobian_entries), (2 * len(p), self.n))

    def hessian(self, x, y):
        p, v, _ = x.reshape(-1, 3)[:-1].T
        values = 2 * self.h * y[1::2] * np.array([v, p, p])
        return scipy.sparse.coo_array((values.ravel(), self.hessian_entries), (self.n, self.n))


def measure(n, config="default", no_hessian=False, dense=None, max_iterations=200, verbose=False):
    """The result, the CPU seconds of the median iteration and of the whole solve, and the peak megabytes."""
    model = Oscillator(n // 3)
    constraints = [NonlinearConstraint(model.defects, 0, 0, model.jacobian, model.hessian)]
    if dense:
        constraints.append(model.dense_row() if dense == "row" else model.dense_column())
    curvature = model.h * scipy.sparse.eye_array(model.n, format="csr")
    start, stamps = time.process_time(), []
    result = nlpkit.minimize(
        lambda x: model.h / 2 * (x @ x),
        np.zeros(model.n),
        method=config,
        jac=lambda x: model.h * x,
        hess=None if no_hessian else lambda x: curvature,
        bounds=model.bounds(),
        constraints=constraints,
        callback=lambda x: stamps.append(time.process_time()),
        options={"disp": verbose, "maxiter": max_iterations},
    )
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
    return result.details, np.median(np.diff([start, *stamps])), seconds, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("n", type=int, metavar="N")
    parser.add_argument("--config", default="default")
    parser.add_argument("--no-hessian", action="store_true", help="give first derivatives only")
    parser.add_argument("--dense", choices=["row", "column"], help="add one to the Jacobian")
    parser.add_argument("--max-iterations", type=int, default=200)
    parser.add_argument("--verbose", action="store_true")
    result, median, seconds, peak = measure(**vars(parser.parse_args()))
    print(f"{len(result.x)} variables: {result.status}, objective {result.fun:.6f}, {result.nit} iterations")
    print(f"{seconds:.2f} s of CPU, {median:.4f} s for the median iteration, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
