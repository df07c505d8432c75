"""Derivatives of CasADi expressions, arranged so that known constant entries are computed once."""

from typing import Any

import numpy as np
import scipy.sparse

from nlpkit.errors import ProblemError, import_extra
from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Mask, Vector
from nlpkit.support.memory import require_memory

# Beyond this many variables, a Hessian's size is forecast from this many rows, which take CasADi one pass.
_MANY_VARIABLES, _SAMPLED_ROWS = 5000, 63
# With its expressions, indices and factors, a Hessian's entry takes the room of at least so many numbers.
_NUMBERS_PER_ENTRY = 7

#: Weights `w` and a column of expressions `r`, which stand for `sum(w * r**2)`.
Squares = tuple[Vector, Any]


class Layout:
    """Places the entries of `computed + factor * constant` on one pattern.

    CasADi computes the first matrix at each point. It stores by columns and a `Pattern` stores by rows, so
    the constructor takes that matrix's transpose, whose entries come in the right order.
    """

    def __init__(self, transposed: Any, constant: Any = None) -> None:
        sparsity = transposed.sparsity()
        columns, rows = sparsity.get_triplet()
        shape = sparsity.size2(), sparsity.size1()
        #: How many entries CasADi computes.
        self.computed = len(rows)
        self._constant: Vector | None = None
        if constant is None:
            self.pattern = Pattern(shape, rows, columns)
            return
        fixed = scipy.sparse.coo_array(constant)
        self.pattern, places = Pattern.from_entries(shape, np.r_[rows, fixed.row], np.r_[columns, fixed.col])
        self._places = places[: self.computed].copy()
        self._constant = np.zeros(self.pattern.size)
        self._constant[places[self.computed :]] = fixed.data

    def fill(self, computed: Vector, factor: float) -> Vector:
        """The sum's values on the pattern, in a new array."""
        if self._constant is None:
            return computed.copy()
        values = factor * self._constant
        if self.computed:
            values[self._places] += computed
        return values


def to_casadi(matrix: Any) -> Any:
    """A SciPy sparse array as a `DM`."""
    ca = import_extra("casadi", "casadi")
    matrix = scipy.sparse.csc_array(matrix)
    matrix.sum_duplicates()
    sparsity = ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.DM(sparsity, ca.DM(matrix.data.tolist())) if matrix.nnz else ca.DM(sparsity)


def first_derivatives(x: Any, rows: Any, linear: Any) -> tuple[Any, Any, Layout]:
    """The objective's gradient, the constraints' transposed Jacobian, and the layout of that Jacobian.

    The objective is the first entry of `rows + linear @ x`, and the constraints are the others.
    """
    ca = import_extra("casadi", "casadi")
    gradient = ca.gradient(rows[0], x)
    jacobian = ca.jacobian(rows[1:, 0], x).T
    if linear is None:
        return gradient, jacobian, Layout(jacobian)
    return gradient + ca.DM(linear[:1].toarray().T), jacobian, Layout(jacobian, linear[1:])


def constant_columns(matrix: Any, x: Any) -> Mask:
    """Whether each column of a matrix of expressions is independent of `x`."""
    ca = import_extra("casadi", "casadi")
    is_constant = np.ones(matrix.size2(), dtype=bool)
    if matrix.nnz():
        varies = np.array(ca.which_depends(matrix.nz[:], x, 1, True), dtype=bool)
        is_constant[np.array(matrix.sparsity().get_col())[varies]] = False
    return is_constant


def lagrangian_hessian(x: Any, rows: Any, weights: Any, squares: Squares | None) -> tuple[Any, Layout]:
    """The upper triangle of the Hessian of `weights'rows + weights[0] * sum(w * r**2)`, and its layout.

    The sum of squares contributes `2 J' diag(w) J`, where `J` is the Jacobian of `r`, plus the Hessians of
    `r` weighted by `2 w r`. Forming that product is far cheaper than differentiating twice. If `r` is linear,
    the product is the layout's constant part, which is to be multiplied by `weights[0]`.
    """
    ca = import_extra("casadi", "casadi")
    lagrangian = ca.dot(weights, rows)
    if squares is None or not len(squares[0]):
        upper = _upper_hessian(lagrangian, x)
        return upper, Layout(upper)
    doubled, bases = 2 * squares[0], squares[1]
    jacobian = ca.jacobian(bases, x)
    if jacobian.is_constant():
        slopes = scipy.sparse.csr_array(ca.evalf(jacobian).tocsc())
        constant = scipy.sparse.tril(slopes.T @ (scipy.sparse.diags_array(doubled) @ slopes))
        upper = _upper_hessian(lagrangian, x)
        return upper, Layout(upper, constant)
    factors = type(x).sym("factors", len(doubled))
    curvature = _upper_hessian(lagrangian + ca.dot(factors, bases), x)
    upper = ca.substitute(curvature, factors, weights[0] * ca.DM(doubled) * bases)
    upper += weights[0] * ca.triu(jacobian.T @ (ca.diag(ca.DM(doubled)) @ jacobian))
    return upper, Layout(upper)


def _upper_hessian(function: Any, x: Any) -> Any:
    ca, n = import_extra("casadi", "casadi"), x.numel()
    if n > _MANY_VARIABLES:
        rows = ca.gradient(function, x)[np.linspace(0, n - 1, _SAMPLED_ROWS).astype(int).tolist()]
        # The median passes over the few dense rows that a sparse Hessian may have.
        typical = float(np.median(np.diff(ca.jacobian_sparsity(rows, x).T.colind())))
        what = f"the Hessian of these {n:,} variables"
        way_out = 'pass hessian=False or "products", or give each long sum a variable and a row of its own'
        require_memory(_NUMBERS_PER_ENTRY * typical * n, what, way_out, ProblemError)
    return ca.triu(ca.hessian(function, x)[0])
