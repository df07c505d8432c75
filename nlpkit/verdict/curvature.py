"""Second-order evidence, from differences of gradients: whether a stationary point is a minimum."""

import math
from collections.abc import Callable

import numpy as np

from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.lanczos import lanczos, least_eigenpair
from nlpkit.linalg.matrix import Gram, Matrix
from nlpkit.linalg.quadratics import Projector
from nlpkit.linalg.sparse_choice import any_factorization
from nlpkit.linalg.vectors import EPSILON, TINY, Mask, Vector, any_true, irregular, largest, norm, where
from nlpkit.problems.sample import Sample
from nlpkit.verdict.residuals import Residuals, Units
from nlpkit.verdict.sizes import Sizes

#: Lanczos's method finds an extreme eigenvalue in few steps, and each costs evaluations of the derivatives.
MAX_LANCZOS_STEPS = 20
# A multiplier or a curvature is sure if it is this many times its estimated error.
_SURE = 10.0


def tangent_space(jacobian: Matrix, is_active: Mask) -> tuple[Projector, Vector]:
    """The projector on the moves that keep some rows, and the factors that bring those rows to size 1."""
    norms = jacobian.row_norms()
    factors = where(is_active & (norms > 0), 1 / (norms + TINY), 0.0)
    identity = Gram(np.ones(jacobian.pattern.shape[1]))
    return Projector(KKTSystem(any_factorization), identity, jacobian.scaled_rows(factors)), factors


def isolated_gain(point: Residuals, sizes: Sizes, units: Units) -> float:
    """The most that the objective can still gain, `r' H^-1 r / 2` along the active constraints.

    The slopes `r` include their doubt. The gain is infinite unless every curvature stands clear of its own.
    """
    problem, x, size = point.problem, point.sample.x, float(units.objective) + TINY
    reach, scales = sizes.at(x), np.asarray(units.variables)
    doubt = largest(point.noise * scales) / size
    # A bound or a row is active if its pull is sure, and is large beside its distance.
    pulls, row_pulls = abs(point.balance) * scales / size, abs(point.y) * units.rows / size
    is_held = (pulls > _SURE * doubt) & (pulls * scales > point.gaps) | (reach == 0)
    is_active = (row_pulls > _SURE * doubt) & (row_pulls * units.rows > point.row_gaps) | (
        problem.cl == problem.cu
    )
    projector, factors = tangent_space(point.defined.jacobian.scaled_columns(scales * ~is_held), is_active)
    # The slopes that are left, and their doubt, must not be able to turn a multiplier's sign.
    for slopes in (point.balance, point.noise * irregular(len(x))):
        dy = _SURE * factors * projector.split(slopes * scales * ~is_held)[1]
        turns = is_held & (reach > 0) & (abs(point.defined.jacobian.transposed_dot(dy)) > abs(point.balance))
        if any_true(turns) or any_true((abs(dy) > abs(point.y)) & (problem.cl < problem.cu)):
            return math.inf
    scales = where(is_held, 0.0, scales)
    step = math.cbrt(max(doubt, EPSILON, EPSILON * largest(abs(x) * ~is_held / (scales + TINY))))

    def project(v: Vector) -> Vector:
        return projector.split(v * ~is_held)[0]

    def product(d: Vector) -> Vector:
        ends = (
            Sample(sizes.evaluator, (x + s * scales * d).clip(problem.xl, problem.xu)) for s in (step, -step)
        )
        ahead, behind = (end.lagrangian_gradient(point.y) for end in ends)
        return project((1 - 2 * problem.maximize) * scales * (ahead - behind) / (2 * step * size))

    held = largest((abs(point.balance) * np.minimum(point.gaps - point._rounding[0], reach))[is_held]) / size
    start = project(irregular(len(x)))
    if norm(start) < EPSILON**0.5 / step:
        return size * held**2  # The active constraints leave no freedom.
    basis, hessian = lanczos(product, start, MAX_LANCZOS_STEPS, project)
    if not len(basis):
        return math.inf
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    error = abs(hessian - hessian.T).max() + doubt / step + step**2
    if not curvatures[0] > _SURE * error:
        return math.inf
    slopes = project(point.balance * scales / size)
    along = abs(basis @ slopes @ directions) + doubt
    unseen = norm(slopes - (basis @ slopes) @ basis) ** 2 / curvatures[0]
    return size * (float(along**2 @ (1 / curvatures) + unseen) / 2 + held**2)


def least_curved(gradient: Callable[[Vector], Vector], x: Vector, sizes: Vector, step: float) -> Vector:
    """The direction, about one size long, in which a function with this gradient curves least at `x`."""
    here = gradient(x)
    basis, hessian = lanczos(
        lambda d: sizes * (gradient(x + step * sizes * d) - here) / step,
        irregular(len(x)) * (sizes > 0),
        MAX_LANCZOS_STEPS,
    )
    return sizes * least_eigenpair(basis, hessian)[1]
