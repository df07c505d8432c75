"""The patterns of derivatives that are found by differences. Without a given one, every entry counts."""

from nlpkit.linalg.matrix import Pattern
from nlpkit.support.memory import require_memory

# With its indices and its factors, a dense matrix from differences takes at least this many numbers a cell.
_NUMBERS_PER_CELL = 7


def jacobian_pattern(given: Pattern | None, shape: tuple[int, int]) -> Pattern:
    """The given pattern of a Jacobian, or else the full one if there is room for it."""
    if given is None:
        what = "differences for a dense Jacobian of {:,} rows and {:,} variables".format(*shape)
        way_out = (
            "give the Jacobian, or its pattern as jacobian_sparsity (in SciPy's terms, jac_sparsity or "
            "finite_diff_jac_sparsity)"
        )
        require_memory(_NUMBERS_PER_CELL * shape[0] * shape[1], what, way_out)
    return given or Pattern.full(shape)


def hessian_pattern(lower: Pattern | None, n: int) -> Pattern:
    """The given pattern of a Hessian's lower triangle, or else the full one if there is room for it."""
    if lower is None:
        way_out = "give the Hessian, or its pattern as hessian_sparsity (hess_sparsity in minimize)"
        require_memory(
            _NUMBERS_PER_CELL * n**2, f"differences for a dense Hessian of {n:,} variables", way_out
        )
    return lower or Pattern.lower_triangle(n)
