"""The subproblem solvers that a step can be given. The mathematics is in `nlpkit.linalg`."""

from collections.abc import Mapping
from typing import ClassVar

from nlpkit.core.capability import Capability
from nlpkit.core.run import Run
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.cubic_eigenvalue import solve_by_eigenvalue
from nlpkit.linalg.cubic_lanczos import solve_by_lanczos
from nlpkit.linalg.quadratics import Quadratic
from nlpkit.linalg.secular import solve_secular
from nlpkit.linalg.subproblems import Ball, CubicTerm, cauchy_point, dogleg, projected_cg
from nlpkit.linalg.vectors import Vector

# The shift that is tried first on an indefinite matrix, until an earlier subproblem has left a better guess.
_FIRST_SHIFT = 1e-4
# Moré and Sorensen's own tolerance on the step's length, and ten times the usual number of factorizations.
_TOLERANCE, _MAX_FACTORIZATIONS = 0.1, 30


class TrustRegionSolver(Strategy, slot="trust_region_solver"):
    """Minimizes a quadratic model within a trust region.

    The subproblem, in which `B` may be indefinite, is

        minimize  g'd + d'Bd / 2   subject to   ||d|| <= radius

    The norm is `||d||^2 = d'Td`, with a positive definite `T` that the quadratic supplies. The answer may be
    rough, but must be as good as the Cauchy point, the minimizer along steepest descent.
    """

    #: Whether it calls `quadratic.shifted`, for which a model with a Hessian needs that Hessian's entries.
    factorizes: ClassVar[bool] = False

    def solve(self, quadratic: Quadratic, ball: Ball) -> Vector:
        """Return the step `d`."""
        raise NotImplementedError


class Dogleg(TrustRegionSolver, name="dogleg"):
    """Follows Powell's path from the Cauchy point toward the Newton point, as far as the radius allows. It is
    meant for convex models.
    """

    factorizes = True

    def solve(self, quadratic: Quadratic, ball: Ball) -> Vector:
        return dogleg(quadratic, ball)


class ProjectedCG(TrustRegionSolver, name="projected_cg"):
    """Runs Steihaug's conjugate gradients until they converge, reach the radius or meet negative curvature.
    They need only products with the Hessian.
    """

    tolerance: float = option(
        1e-4,
        "Conjugate gradients stop once their residual has fallen to this fraction of the first.",
        gt=0,
        lt=1,
    )
    max_iterations: int = option(200, "The most conjugate-gradient iterations for one subproblem.", ge=1)
    factorize: bool = option(
        True,
        "If the conjugate gradients run out of iterations, also solve the subproblem by Moré and Sorensen's "
        "method, and take the better step. This is skipped if the Hessian is known only by its products.",
    )

    def solve(self, quadratic: Quadratic, ball: Ball) -> Vector:
        most = min(self.max_iterations, 2 * len(quadratic.gradient))
        d, ran_out = projected_cg(quadratic, ball, self.tolerance, most)
        if quadratic._is_matrix_free:
            # With a preconditioner of their own, the iterations do not begin with the Cauchy point.
            return min(d, cauchy_point(quadratic, ball), key=quadratic.value)
        if not (ran_out and self.factorize):
            return d
        # Gaps of very different sizes make the model too ill-conditioned for an iterative method.
        inner = Ball(ball.radius / (1 + _TOLERANCE))
        direct, _ = solve_secular(quadratic, inner, _FIRST_SHIFT, _TOLERANCE, _MAX_FACTORIZATIONS)
        return min(d, direct, key=quadratic.value)


class MoreSorensen(TrustRegionSolver, name="more_sorensen"):
    """Solves the subproblem nearly exactly, by a few factorizations (Moré and Sorensen; Huang, chapter 3).

    It finds the shift at which the solution of `(B + shift * T) d = -g` has the length of the radius. It also
    handles the hard case, in which `g` has no component along the most negative curvature.
    """

    tolerance: float = option(
        _TOLERANCE,
        "The step's length may differ by this fraction from the length that is aimed at (epsilon in Huang).",
        gt=0,
        lt=1,
    )
    max_factorizations: int = option(
        _MAX_FACTORIZATIONS,
        "The most factorizations for one subproblem, after which the best step so far is taken.",
        ge=1,
    )
    within_radius: bool = option(
        False,
        "Aim at the length radius / (1 + tolerance), so that no step is longer than the radius, as in (3.21) "
        "of Huang. Otherwise aim at the radius.",
    )

    factorizes = True

    def needs(self) -> Mapping[str, str]:
        return {Capability.INERTIA: "the inertia tells whether a shift is above the least eigenvalue"}

    def start(self, run: Run) -> None:
        self._guess = _FIRST_SHIFT

    def solve(self, quadratic: Quadratic, ball: Ball) -> Vector:
        if self.within_radius:
            ball = Ball(ball.radius / (1 + self.tolerance))
        d, shift = solve_secular(quadratic, ball, self._guess, self.tolerance, self.max_factorizations)
        self._guess = shift or self._guess
        return d


class CubicSolver(Strategy, slot="cubic_solver"):
    """Minimizes a quadratic model plus a cubic term, which keeps the step short as a trust region would.

    The subproblem, in which `B` may be indefinite, is

        minimize  g'd + d'Bd / 2 + sigma * ||d||^3 / 3

    The norm is `||d||^2 = d'Td`, with a positive definite `T` that the quadratic supplies. The answer may be
    rough, but must be as good as the Cauchy point, the minimizer along steepest descent.
    """

    #: Whether it calls `quadratic.shifted`, for which a model with a Hessian needs that Hessian's entries.
    factorizes: ClassVar[bool] = False

    def solve(self, quadratic: Quadratic, cubic: CubicTerm) -> Vector:
        """Return the step `d`."""
        raise NotImplementedError


class Secular(CubicSolver, name="secular"):
    """Solves the cubic subproblem by Newton's method on its secular equation, with sparse factorizations.

    It finds the shift at which the solution of `(B + shift * T) d = -g` has the length `shift / sigma`. It
    needs no basis of the null space.
    """

    tolerance: float = option(
        0.01,
        "The secular equation counts as solved once the step's length is within this fraction of shift / "
        "sigma.",
        gt=0,
        lt=1,
    )
    max_factorizations: int = option(
        40, "The most factorizations for one subproblem, after which the best step so far is taken.", ge=1
    )

    factorizes = True

    def needs(self) -> Mapping[str, str]:
        return {Capability.INERTIA: "the inertia tells whether a shift is above the least eigenvalue"}

    def start(self, run: Run) -> None:
        self._guess = _FIRST_SHIFT

    def solve(self, quadratic: Quadratic, cubic: CubicTerm) -> Vector:
        d, shift = solve_secular(quadratic, cubic, self._guess, self.tolerance, self.max_factorizations)
        self._guess = shift or self._guess
        return d


class Eigenvalue(Secular, name="eigenvalue"):
    """Finds the minimizer from one dense eigenvalue problem (Lieder, "Solving large-scale cubic
    regularization by a generalized eigenvalue problem"). A large or ill-conditioned subproblem goes to the
    secular equation.
    """

    max_order: int = option(
        60,
        "The eigenvalue method is used for up to this many variables and slacks, and the secular equation "
        "beyond.",
        ge=0,
    )

    def solve(self, quadratic: Quadratic, cubic: CubicTerm) -> Vector:
        d = solve_by_eigenvalue(quadratic, cubic) if len(quadratic.gradient) <= self.max_order else None
        return super().solve(quadratic, cubic) if d is None else d


class Lanczos(CubicSolver, name="lanczos"):
    """Minimizes the cubic model on a Krylov space, which grows until the model's gradient is small (Cartis,
    Gould and Toint, "Adaptive cubic regularisation methods for unconstrained optimization"). It needs only
    products with the Hessian.
    """

    tolerance: float = option(
        1e-4,
        "The Krylov space grows until the cubic model's gradient has fallen to this fraction of the first "
        "(kappa_theta in Cartis, Gould and Toint).",
        gt=0,
        lt=1,
    )
    max_vectors: int = option(
        100,
        "The largest dimension of the Krylov space. Each dimension costs one product, and the memory of two "
        "vectors.",
        ge=1,
        le=1000,
    )

    def solve(self, quadratic: Quadratic, cubic: CubicTerm) -> Vector:
        most = min(self.max_vectors, len(quadratic.gradient))
        return solve_by_lanczos(quadratic, cubic, self.tolerance, most)


def needs_of(solver: TrustRegionSolver | CubicSolver) -> dict[str, str]:
    """What a step needs if it gives this solver a model that holds the Hessian."""
    reason = "its subproblem solver factorizes a matrix that holds the Hessian"
    return {Capability.HESSIAN_ENTRIES: reason} if solver.factorizes else {}
