"""Bounds on quantities that the equalities alone determine, such as a state at the start of a trajectory.

Such a bound restricts nothing: the problem has the same solution without it, or has no solution at all. If it
is reached, though, its gradient depends on those of the equalities, and the solution looks degenerate.
"""

import attrs
import numpy as np
import scipy.sparse

from nlpkit.linalg.vectors import Mask, Vector, irregular
from nlpkit.sensitivities.expansion import Expander, Expansion, sparse
from nlpkit.sensitivities.system import System

# A quantity is pinned if a move along the equalities changes it by less than this fraction of its span.
_STILL = 1e-8
# A bound that only touches curved equalities does restrict the solution. It shows at a second point, which is
# this fraction of the natural sizes away.
_ASIDE = 1e-3


def pinned_bounds(model: Expander, at: Expansion) -> Mask:
    """Which of the bounded variables and inequality rows the equalities determine, here and all around."""
    problem, n = model.problem, len(at.x)
    is_equality = model.lower == model.upper
    pinned: Mask = ~is_equality & (np.isfinite(model.lower) | np.isfinite(model.upper))
    one, other = np.split(irregular(2 * n), 2)
    if is_equality.any() and pinned.any():
        pinned &= _is_still(model, at, one)
    if not (is_equality.any() and pinned.any()):
        return np.zeros_like(pinned)
    inward = np.where(problem.xu - at.x > at.x - problem.xl, 1.0, -1.0)
    x = (at.x + _ASIDE * model.sizes * inward * (1 + abs(one))).clip(problem.xl, problem.xu)
    jacobian = model.sample(x).jacobian
    return pinned & _is_still(
        model, attrs.evolve(at, jacobian=sparse(jacobian.pattern, jacobian.values)), other
    )


def _is_still(model: Expander, at: Expansion, direction: Vector) -> Mask:
    """Which values stay put when this direction, in natural sizes, is projected on the equalities."""
    sizes, spans = model.sizes, at.spans(model.sizes)
    if np.isfinite(spans).all():
        metric = scipy.sparse.diags_array(sizes**-2.0, format="csr")
        plain = attrs.evolve(at, hessian=metric, gradient=0 * at.gradient, y=0 * at.y)
        system = System(plain, np.where(model.lower == model.upper, np.inf, 0.0), sizes)
        if not system.is_singular:
            return abs(system.solve(direction / sizes, np.zeros(len(spans))).values) <= _STILL * spans
    return np.zeros(len(spans), bool)
