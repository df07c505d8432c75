"""Operations on vectors, in the forms that are fastest on short ones. `twins.py` defines most of them."""

import functools

import numpy as np

from nlpkit.linalg.formulas import fused
from nlpkit.linalg.kernels import *  # noqa: F403
from nlpkit.linalg.kernels import all_true as all_true
from nlpkit.linalg.twins import Indices as Indices
from nlpkit.linalg.twins import Mask as Mask
from nlpkit.linalg.twins import Vector as Vector

EPSILON = float(np.finfo(float).eps)
#: Added to a divisor that may be zero, so that 0 / 0 is 0.
TINY = 1e-300
EMPTY: Vector = np.zeros(0)
NO_INDICES: Indices = np.zeros(0, np.intp)

# `cos(1 + k^power)` has no period in `k` for this power, and costs less than a random generator.
_IRREGULAR_POWER = 1.5
# A solve asks for irregular vectors of few sizes: those of its variables, rows and entries.
_KEPT_SIZES = 4


def is_same(a: Vector, b: Vector) -> bool:
    """Whether two vectors have the same length and the same entries."""
    return len(a) == len(b) and all_true(np.equal(a, b))


@fused
def times(factor: float, v: Vector) -> Vector:
    """`factor * v`, which NumPy is slower at than at the product of two vectors."""
    return factor * v


@fused
def inverses(v: Vector) -> Vector:
    """`1 / v` where `v` is positive, and elsewhere 0."""
    return np.where(v > 0.0, 1.0 / v, 0.0)


@functools.lru_cache(maxsize=_KEPT_SIZES)
def irregular(size: int) -> Vector:
    """A fixed vector whose entries look random, with magnitudes between 0.5 and 1.

    No symmetry of a problem is likely to share their signs and sizes.
    """
    wave = np.cos(1.0 + np.arange(size) ** _IRREGULAR_POWER)
    numbers: Vector = (wave + np.copysign(1.0, wave)) / 2
    numbers.flags.writeable = False
    return numbers
