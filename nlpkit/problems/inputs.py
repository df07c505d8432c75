"""Checks of the numbers that users give or their functions return. Each error names the faulty entry."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from nlpkit.errors import ProblemError
from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Vector

#: A bound of this size or beyond is no bound.
INFINITE_BOUND = 1e20
#: The largest typical magnitude. Products of larger ones, or of their reciprocals, would overflow.
MAX_SCALE = 1e60


def real_array(value: Any, what: str) -> Vector:
    """A new array of floats, or an error that calls the value `what`. A complex entry becomes NaN."""
    try:
        array = np.asarray(value)
        kind = array.dtype.kind
        if kind in "fiub":
            return array.astype(float)
        if kind == "c":
            return np.where(array.imag == 0, array.real, np.nan).astype(float)
        if kind == "O":  # NumPy itself would read None as NaN.
            return np.array([float(entry) for entry in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ProblemError(f"{what} must be real numbers in a regular array, not {value!r:.80}")


def vector(value: Any, what: str, size: int | None = None) -> Vector:
    """A new flat array of floats from a number, a list, a row or a column, with `size` entries if given."""
    array = real_array(value, what)
    if array.shape == (size,):
        return array
    if max(array.shape, default=1) != array.size > 0 or size not in (None, array.size):
        expected = "a vector" if size is None else "one number" if size == 1 else f"{size} numbers"
        raise ProblemError(f"{what} must be {expected}, not an array of shape {array.shape}")
    return array.ravel()


def finite_vector(value: ArrayLike, what: str, size: int | None = None) -> Vector:
    """The same as `vector`, except that NaN and infinity are refused."""
    array = vector(value, what, size)
    if not np.isfinite(array).all():
        index = np.isfinite(array).argmin()
        raise ProblemError(f"{what}[{index}] is {array[index]}, and must be a finite number")
    return array


def bounds(
    lower: ArrayLike | None, upper: ArrayLike | None, size: int, what: str, name_of: Callable[[int], str]
) -> tuple[Vector, Vector]:
    """Checked lower and upper bounds for `size` entries.

    One number stands for all entries, and None for no bound. `name_of` names an entry in an error message.
    """
    low = _side(lower, -np.inf, size, f"the lower bounds of {what}")
    high = _side(upper, np.inf, size, f"the upper bounds of {what}")
    valid = (low <= high) & (low < np.inf) & (high > -np.inf)
    if not valid.all():
        index = int(valid.argmin())
        raise ProblemError(
            f"no value of {name_of(index)} lies between its lower bound {low[index]} "
            f"and its upper bound {high[index]}"
        )
    low[low <= -INFINITE_BOUND], high[high >= INFINITE_BOUND] = -np.inf, np.inf
    return low, high


def _side(value: Any, missing: float, size: int, what: str) -> Vector:
    if value is None:
        return np.full(size, missing)
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        value = [missing if entry is None else entry for entry in value]
    array = vector(value, what)
    if array.size not in (1, size):
        raise ProblemError(f"{what} must be one number or {size}, not {array.size}")
    return np.broadcast_to(array, size).copy()


def scales(value: ArrayLike | None, what: str, size: int) -> Vector | None:
    """Checked typical magnitudes, with 0 for each entry that has none, or None if no entry has one."""
    if value is None:
        return None
    array = _side(value, 0.0, size, what)
    valid = (array == 0) | ((array >= 1 / MAX_SCALE) & (array <= MAX_SCALE))
    if not valid.all():
        index = int(valid.argmin())
        raise ProblemError(
            f"{what}[{index}] is {array[index]}, and must be a positive number "
            f"between {1 / MAX_SCALE:g} and {MAX_SCALE:g}"
        )
    return array if array.any() else None


def names(given: Sequence[str] | None, what: str, size: int) -> Sequence[str] | None:
    """The names, after a check that there is one for each entry."""
    if given is not None and len(given) != size:
        raise ProblemError(f"{what} must have {size} entries, not {len(given)}")
    return given


def function(value: Any, what: str) -> Any:
    """The value, after a check that it can be called."""
    if not callable(value):
        raise ProblemError(f"{what} must be a function, not {value!r:.80}")
    return value


def hessian_choice(hessian: Any, is_fit: bool) -> Any:
    """The argument `hessian` of a modelling tool's reader, after a check of it."""
    if isinstance(hessian, str) and hessian != "products":
        raise ProblemError(f'hessian must be True, False or "products", not {hessian!r:.80}')
    if hessian == "products" and is_fit:
        raise ProblemError('a fit cannot have hessian="products": with False it needs no second derivatives')
    return hessian


def sparsity(matrix: Any, what: str, shape: tuple[int, int], symmetric: bool = False) -> Pattern | None:
    """The pattern of a dense matrix's nonzeros, or of a sparse matrix's stored entries.

    With `symmetric`, entries above the diagonal are mirrored, so that the pattern is a lower triangle.
    """
    if matrix is None:
        return None
    entries = scipy.sparse.coo_array(
        matrix if scipy.sparse.issparse(matrix) else np.atleast_2d(real_array(matrix, what))
    )
    if entries.shape != shape:
        raise ProblemError(f"{what} must have shape {shape}, not {entries.shape}")
    rows, columns = entries.coords
    if symmetric:
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    return Pattern.from_entries(shape, rows, columns)[0]
