"""Count the gradients and Hessian products on a problem so ill-conditioned that L-BFGS crawls.

    python benchmarks/products.py [--size N]

A string on a stiffening foundation carries a rough load, and encloses a given area. Its elastic energy is a
fractional power of the Laplacian, so the Hessian is dense, and a sine transform gives its products.
"""

import argparse

import numpy as np
import scipy.fft
import scipy.optimize
from scipy.sparse.linalg import LinearOperator
from tables import figure, heading, row

import nlpkit

# The eigenvalues of the elastic energy are the wave numbers to this power.
POWER = 1.8
MAX_ITERATIONS = 1000


def string(n):
    """The arguments of `minimize`, and the inverse of the elastic part of the Hessian."""
    stiffness = np.arange(1.0, n + 1) ** POWER
    load = np.random.default_rng(0).normal(size=n).cumsum() / n**0.5

    def spectral(factors, v):
        return scipy.fft.idst(factors * scipy.fft.dst(v, 1), 1)

    model = {
        "fun": lambda x: x @ spectral(stiffness, x) / 2 + (x**4).sum() / 4 - load @ x,
        "x0": np.zeros(n),
        "jac": lambda x: spectral(stiffness, x) + x**3 - load,
        "hessp": lambda x, v: spectral(stiffness, v) + 3 * x**2 * v,
        "constraints": scipy.optimize.LinearConstraint(np.full((1, n), 1 / n), 1, 1),
    }
    return model, LinearOperator((n, n), lambda v: spectral(1 / stiffness, v))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=int, default=4095)
    model, inverse = string(parser.parse_args().size)
    identity = {"hessian": {"type": "products", "preconditioner": "identity"}}
    figure("products")
    heading("Hessian", "Preconditioner", "Status", "KKT error", "Iterations", "Gradients and products")
    for names, options in {
        ("`limited_memory`", ""): {"overrides": {"hessian": "limited_memory"}},
        ("`hessp`", "`identity`"): {"overrides": identity},
        ("`hessp`", "`circulant`, the default"): {},
        ("`hessp`", "the elastic part's inverse"): {"preconditioner": inverse},
    }.items():
        result = nlpkit.minimize(**model, tol=1e-6, maxiter=MAX_ITERATIONS, **options).details
        work = result.njev + result.counts.get("hessian_products", 0)
        row(*names, f"`{result.status}`", f"{result.kkt_error:.0e}", f"{result.nit:,}", f"{work:,}")


if __name__ == "__main__":
    main()
