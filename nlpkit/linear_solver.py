"""The `linear_solver` slot: which factorization the KKT systems use."""

from typing import ClassVar, Literal

from nlpkit.core.capability import Capability
from nlpkit.core.strategy import Strategy, option
from nlpkit.errors import ConfigError, import_extra
from nlpkit.linalg.kkt import KKTSystem
from nlpkit.linalg.ldl import LDL, DenseLDL, Structure
from nlpkit.linalg.sparse_choice import MAX_DENSE_ORDER, FallbackLDL, is_dense
from nlpkit.linalg.sparse_ldl import StaticLDL, pivoting_factorization
from nlpkit.support.memory import require_memory

__all__ = ["AutoLinearSolver", "Feral", "Lapack", "LinearSolver", "Qdldl"]


class LinearSolver(Strategy, slot="linear_solver"):
    """Chooses how the KKT matrices are factorized, and how far their solutions are refined.

    Every step, projection and multiplier estimate solves a symmetric indefinite system with a matrix

        [ W       J'     ]
        [ J    -delta I  ]

    Its factors `L D L'` also give its inertia, the count of its negative eigenvalues. If that is the number
    of rows of `J`, the model is convex on the constraints' null space. Iterative refinement then corrects
    each solution against the matrix itself, so the factors may be inexact.
    """

    residual_tolerance: float = option(
        1e-10,
        "Iterative refinement of a linear system's solution stops at this relative residual.",
        gt=0,
        lt=1,
    )
    max_refinements: int = option(
        15, "The limit on the steps of iterative refinement for one linear system.", ge=0
    )

    #: False for a solver whose `LDL.factor` returns `LDL.UNKNOWN_INERTIA`, as an LU or a Krylov method must.
    knows_inertia: ClassVar[bool] = True

    def provides(self) -> frozenset[str]:
        return frozenset({Capability.INERTIA} if self.knows_inertia else ())

    def factorization(self, structure: Structure) -> LDL:
        """Return an object that factorizes matrices with this sparsity pattern."""
        raise NotImplementedError

    def system(self) -> KKTSystem:
        """Return a new KKT system that uses this strategy's factorization and options."""
        return KKTSystem(self.factorization, self.residual_tolerance, self.max_refinements)


class AutoLinearSolver(LinearSolver, name="auto"):
    """Uses LAPACK for small or nearly full matrices, and qdldl for the others. It turns to feral where qdldl
    is slow or inaccurate.
    """

    max_dense_order: int = option(
        MAX_DENSE_ORDER, "A KKT matrix with at most this many rows is factorized as a dense matrix.", ge=0
    )
    heavy_fill: Literal["feral", "pardiso"] = option(
        "feral",
        "The library for matrices whose factors fill in heavily, as those of 3D meshes do. Intel's PARDISO "
        "is often much faster there. It needs an x86 processor, and the extra `pardiso`.",
    )

    def factorization(self, structure: Structure) -> LDL:
        if is_dense(structure, self.max_dense_order):
            return DenseLDL(structure)
        if self.heavy_fill == "feral":
            return FallbackLDL(structure)
        import_extra("pypardiso", "pardiso")
        from nlpkit.linalg.pardiso import PardisoLDL

        return FallbackLDL(structure, PardisoLDL)


class Lapack(LinearSolver, name="lapack"):
    """Uses LAPACK's dense factorization with pivoting, whose memory grows with the square of the order."""

    def factorization(self, structure: Structure) -> LDL:
        what = f"a dense KKT matrix of order {structure.order:,}"
        require_memory(2 * structure.order**2, what, "choose linear_solver: auto", ConfigError)
        return DenseLDL(structure)


class Qdldl(LinearSolver, name="qdldl"):
    """Uses qdldl's sparse factorization, which never pivots. It is the fastest unless fill is heavy."""

    def factorization(self, structure: Structure) -> LDL:
        return StaticLDL(structure)


class Feral(LinearSolver, name="feral"):
    """Uses feral's sparse supernodal factorization with pivoting, or SuperLU if feral is not installed."""

    def factorization(self, structure: Structure) -> LDL:
        return pivoting_factorization(structure)
