"""A small matrix that stands for a symmetric operator, whose extreme eigenvalues it soon shares."""

from collections.abc import Callable

import numpy as np

from nlpkit.linalg.vectors import Vector, is_finite, norm

# A new vector below this fraction of the product that it came from is rounding error.
_BREAKDOWN = 1e-6


def lanczos(
    product: Callable[[Vector], Vector],
    start: Vector,
    max_steps: int,
    project: Callable[[Vector], Vector] = lambda v: v,
) -> tuple[Vector, Vector]:
    """An orthonormal basis `Q` of the Krylov space, in rows, and the operator `Q A Q'` on it.

    `project` keeps the basis in a subspace. If the space closes early, it is not continued.
    """
    basis = images = np.zeros((0, len(start)))
    v, least = start, 0.0
    while len(basis) < max_steps and norm(v) > least and is_finite(image := product(v := v / norm(v))):
        basis, images = np.vstack((basis, v)), np.vstack((images, image))
        v = project(image - (basis @ image) @ basis)
        v, least = v - (basis @ v) @ basis, _BREAKDOWN * norm(image)
    return basis, basis @ images.T


def least_eigenpair(basis: Vector, reduced: Vector) -> tuple[float, Vector]:
    """The least curvature within the span of a basis, and its direction, from the operator on that basis."""
    if not len(basis):
        return 0.0, np.zeros(basis.shape[1])
    values, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
    return float(values[0]), vectors[:, 0] @ basis
