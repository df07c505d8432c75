"""Convex quadratic programs, handed to DAQP as dense matrices or to PIQP as sparse ones."""

import math
import time
from typing import Any

import numpy as np
import scipy  # It loads scipy.linalg on first use.
import scipy.sparse

from nlpkit.errors import ConfigError, import_extra
from nlpkit.linalg.qp import QPSolution, QuadraticProgram
from nlpkit.linalg.vectors import Vector, is_finite, max_norm
from nlpkit.support.memory import require_memory

# A row counts as dependent if it adds less than this share of its length to the rows before it.
_RANK_TOLERANCE = 1e-11
# The basis, the Hessian and DAQP's own factors make at least this many dense matrices.
_DENSE_COPIES = 4
# DAQP's flags for a constraint that starts active, and for one that does so at its lower end.
_ACTIVE, _AT_LOWER = 1, 2
# DAQP takes a bound beyond this for infinite.
_DAQP_INFINITY = 1e30
# DAQP calls a problem infeasible once its squared dual step passes this. Its default, 1e30, is passed on the
# way to showing that a problem is unbounded.
_DAQP_MOST_VALUE = 1e100
# DAQP may miss a bound by this share of the problem's size, or by the second share if it fails at the first.
_DAQP_TOLERANCES = (1e-11, 1e-8)
# An active-set method takes about one iteration for each change in the active set, so more means cycling.
_DAQP_ITERATIONS_PER_BOUND = 10
# This share of the reduced Hessian's largest entry goes on its diagonal, to keep it definite in rounding.
_DAQP_MARGIN = 1e-14
# Steps shorter than this are lost in the rounding of the point.
_SHORTEST = 1e-14
# PIQP's tolerances. They are tight because the active set is read from the gaps and multipliers.
_PIQP_TOLERANCE, _PIQP_GAP = 1e-10, 1e-12
# An interior method that needs more iterations than this is facing an infeasible problem.
_PIQP_ITERATIONS = 100
# Up to this many variables and rows, a whole solve by PIQP is too short to overrun a time limit by much.
_PIQP_QUICK_ORDER = 1000


def solve_dense(program: QuadraticProgram, guess: Vector | None = None) -> QPSolution | None:
    """Write `d = particular + Z t` with `J Z = 0`, and let DAQP's dual active-set method find `t`.

    In `t` the Hessian is positive definite, as DAQP needs, even if it is indefinite in `d`.
    """
    n, m = len(program.gradient), len(program.right_side)
    what = f"daqp's dense matrices for {n:,} variables and slacks"
    require_memory(_DENSE_COPIES * n * (n + m), what, "choose the QP solver piqp or auto", ConfigError)
    jacobian = program.jacobian.to_dense()
    lengths = np.linalg.norm(jacobian, axis=1)
    lengths[lengths == 0] = 1.0
    basis, triangle, order, rank = np.eye(n), np.zeros((0, 0)), np.zeros(0, int), 0
    if len(jacobian):
        basis, triangle, order = scipy.linalg.qr(jacobian.T / lengths, pivoting=True, check_finite=False)
        rank = int((abs(triangle.diagonal()) > _RANK_TOLERANCE).sum())
    kept, triangle, spanned, null = order[:rank], triangle[:rank, :rank], basis[:, :rank], basis[:, rank:]
    particular = spanned @ _solve_triangle(triangle, (program.right_side / lengths)[kept], transposed=True)
    hessian = program.hessian.to_dense() + np.diag(program.diagonal)
    slope = program.gradient + hessian @ particular
    found = _daqp(
        null.T @ hessian @ null,
        slope @ null,
        null,
        program.lower - particular,
        program.upper - particular,
        np.zeros(n) if guess is None else guess,
        max_norm(particular),
    )
    if found is None:
        return None
    d, z = particular + null @ found[0], found[1]
    y = np.zeros(len(jacobian))
    y[kept] = -_solve_triangle(triangle, (program.gradient + hessian @ d + z) @ spanned) / lengths[kept]
    return QPSolution(d, y, np.sign(z))


def _solve_triangle(triangle: Vector, b: Vector, transposed: bool = False) -> Vector:
    return scipy.linalg.lapack.dtrtrs(triangle, b, trans=int(transposed))[0] if b.size else b


def _daqp(
    hessian: Vector, gradient: Vector, rows: Vector, lower: Vector, upper: Vector, guess: Vector, size: float
) -> tuple[Vector, Vector] | None:
    """The minimizer subject to `lower <= rows t <= upper`, and the multipliers. `size` is a typical move."""
    daqp = import_extra("daqp")
    z, lengths = np.zeros(len(rows)), np.linalg.norm(rows, axis=1)
    # A variable that the equalities determine cannot be moved, so the caller's check decides on its bounds.
    used = ((lengths > _RANK_TOLERANCE) & ((lower > -np.inf) | (upper < np.inf))).nonzero()[0]
    if not gradient.size:
        return gradient, z
    # DAQP's tolerances are absolute, so the curvature and the step are both brought to about 1.
    curvature = max_norm(hessian.ravel()) or 1.0
    size = min(max(size, max_norm(gradient) / curvature, _SHORTEST), 1.0)
    hessian = hessian / curvature + _DAQP_MARGIN * np.eye(len(gradient))
    gradient, lengths = gradient / (curvature * size), lengths[used]
    ends = [(end[used] / (lengths * size)).clip(-_DAQP_INFINITY, _DAQP_INFINITY) for end in (upper, lower)]
    flags = np.where(guess[used] < 0, _ACTIVE + _AT_LOWER, _ACTIVE * (guess[used] > 0)).astype(np.intc)
    rows = np.ascontiguousarray(rows[used] / lengths[:, None])
    limit = _DAQP_ITERATIONS_PER_BOUND * (len(used) + len(gradient))
    for tolerance in _DAQP_TOLERANCES:
        t, _, outcome, info = daqp.solve(
            hessian,
            gradient,
            rows,
            *ends,
            flags,
            primal_tol=tolerance,
            iter_limit=limit,
            fval_bound=_DAQP_MOST_VALUE,
        )
        if outcome == 1 and is_finite(t):
            z[used] = info["lam"] * curvature * size / lengths
            return size * t, z
        flags = np.zeros(len(used), np.intc)  # A guess with dependent bounds can be the cause.
    return None


def solve_sparse(program: QuadraticProgram, deadline: float = math.inf) -> QPSolution | None:
    """Solve with PIQP's proximal interior-point method, which forms no dense matrix.

    It gives up rather than run much past the `deadline`, which is a value of `time.perf_counter`.
    """
    piqp = import_extra("piqp")
    n, m = len(program.gradient), len(program.right_side)
    hessian, rows = _sparse_matrices(program)
    extra = hessian.shape[0] - n
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = _PIQP_TOLERANCE
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = _PIQP_GAP
    settings.max_iter = _PIQP_ITERATIONS
    solver.setup(
        hessian,
        np.append(program.gradient, np.zeros(extra)),
        rows,
        np.append(program.right_side, np.zeros(extra)),
        x_l=np.append(program.lower, np.full(extra, -np.inf)),
        x_u=np.append(program.upper, np.full(extra, np.inf)),
    )
    if deadline < math.inf and n + m > _PIQP_QUICK_ORDER:
        # PIQP has no limit on its time, so its start and one iteration are timed, and the rest are counted.
        settings.max_iter, begun = 1, time.perf_counter()
        solver.solve()
        now = time.perf_counter()
        if (affordable := 2 * (deadline - now) / (now - begun)) < 2:
            return None
        settings.max_iter = int(min(affordable, _PIQP_ITERATIONS))
    # Running out of iterations often means only that the last digit is out of reach. The caller checks.
    if solver.solve() not in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED):
        return None
    result = solver.result
    d = np.array(result.x[:n])
    is_low, is_high = result.z_bl[:n] > d - program.lower, result.z_bu[:n] > program.upper - d
    sides = np.where(is_low | is_high, np.sign(result.z_bu[:n] - result.z_bl[:n]), 0.0)
    return QPSolution(d, np.array(result.y[:m]), sides)


def _sparse_matrices(program: QuadraticProgram) -> tuple[Any, Any]:
    """The Hessian's upper triangle, and the rows. A low-rank term `U S U'` gets variables `v = U'd`."""
    hessian, jacobian = program.hessian, program.jacobian
    upper = hessian.pattern.compressed(hessian.values, transposed=True) + scipy.sparse.diags_array(
        program.diagonal
    )
    rows = jacobian.pattern.compressed(jacobian.values)
    vectors, signs = hessian.low_rank or (np.zeros((rows.shape[1], 0)), np.zeros(0))
    if (squares := hessian.squares) is not None:
        root = squares.pattern.compressed(squares.values, transposed=True)
        vectors = scipy.sparse.hstack((scipy.sparse.csc_array(vectors), root))
        signs = np.append(signs, np.ones(root.shape[1]))
    if len(signs):
        upper = scipy.sparse.block_diag((upper, scipy.sparse.diags_array(signs)))
        rows = scipy.sparse.block_array([[rows, None], [vectors.T, -scipy.sparse.eye_array(len(signs))]])
    return scipy.sparse.csc_matrix(upper), scipy.sparse.csc_matrix(rows)
