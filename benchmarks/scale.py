"""Time and memory of `minimize` on a sparse optimal-control problem with about N variables.

    python benchmarks/scale.py N [--config C] [--no-hessian] [--dense-row]

A bounded force u brings a Van der Pol oscillator to rest, in K explicit Euler steps of length h:

    min  h/2 sum(p^2 + v^2 + u^2)   with  p' = v,  v' = (1 - p^2) v - p + u,  |u| <= 0.75,  v >= -0.4.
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
        lower, upper = (
            np.tile(side, self.n // 3) for side in ([-np.inf, -0.4, -0.75], [np.inf, np.inf, 0.75])
        )
        lower[:2] = upper[:2] = 1, 0
        return Bounds(lower, upper)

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


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("n", type=int, metavar="N")
    parser.add_argument("--config", default="default")
    parser.add_argument("--no-hessian", action="store_true", help="give first derivatives only")
    parser.add_argument("--dense-row", action="store_true", help="add a limit on the force's integral")
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    model = Oscillator(arguments.n // 3)
    constraints = [NonlinearConstraint(model.defects, 0, 0, model.jacobian, model.hessian)]
    if arguments.dense_row:
        constraints.append(LinearConstraint(np.tile([0, 0, model.h], model.n // 3), ub=1.5))
    curvature = model.h * scipy.sparse.eye_array(model.n, format="csr")
    start = time.perf_counter()
    result = nlpkit.minimize(
        lambda x: model.h / 2 * (x @ x),
        np.zeros(model.n),
        method=arguments.config,
        jac=lambda x: model.h * x,
        hess=None if arguments.no_hessian else lambda x: curvature,
        bounds=model.bounds(),
        constraints=constraints,
        options={"disp": arguments.verbose},
    )
    seconds = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(
        f"{model.n} variables: {result.details.status}, objective {result.fun:.6f}, {result.nit} iterations"
    )
    print(
        f"{seconds:.2f} s in all, {seconds / max(result.nit, 1):.4f} s an iteration, peak {megabytes:.0f} MB"
    )


if __name__ == "__main__":
    main()
