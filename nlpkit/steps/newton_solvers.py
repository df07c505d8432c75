"""How a Newton step solves its linear system: by a factorization, or inexactly from products."""

from collections.abc import Mapping
from functools import partial

from nlpkit.core.capability import Capability
from nlpkit.core.model import Model
from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.krylov import KrylovFactors
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import Vector


class NewtonSolver(Strategy, slot="newton_solver"):
    """Solves the linear system of a Newton step, exactly or roughly.

    The system's matrix is

        [ W + shift      J'     ]
        [ J           -delta I  ]

    where `W` is the Lagrangian's Hessian plus the barrier's curvature. The solver also reports whether the
    model is convex, and if it is not, the step tries a larger shift.
    """

    def factor(self, model: Model, shift: Vector | float, delta: float) -> KKTFactors:
        """Return the matrix's factors, or an object of a subclass that solves without any."""
        raise NotImplementedError


class Direct(NewtonSolver, name="direct"):
    """Factorizes the matrix with the `linear_solver`."""

    def needs(self) -> Mapping[str, str]:
        return {Capability.HESSIAN_ENTRIES: "it factorizes a matrix that holds the Hessian"}

    def factor(self, model: Model, shift: Vector | float, delta: float) -> KKTFactors:
        return model.factor(shift, delta)


class Krylov(NewtonSolver, name="krylov"):
    """Solves inexactly, by conjugate gradients that need only products with the Hessian (Dembo, Eisenstat and
    Steihaug, "Inexact Newton methods").

    The preconditioner holds the constraints' Jacobian and the barrier's curvature exactly, so each iterate
    meets the linearized constraints. The iterations end once the preconditioned residual has fallen to

        min(tolerance, error^power)

    times the first, where `error` is the iterate's KKT error. A direction of negative curvature calls for a
    larger shift.
    """

    tolerance: float = option(
        0.1,
        "Conjugate gradients go on at least until their residual has fallen to this fraction of the first "
        "(eta in Dembo, Eisenstat and Steihaug).",
        gt=0,
        lt=1,
    )
    power: float = option(
        0.5,
        "Near a solution, the residual must fall to the KKT error raised to this power, which makes the "
        "convergence of order 1 plus this.",
        ge=0,
        le=1,
    )
    max_iterations: int = option(
        1000, "The most conjugate-gradient iterations for one linear system, each with one product.", ge=1
    )

    def factor(self, model: Model, shift: Vector | float, delta: float) -> KKTFactors:
        gram, jacobian = model.barrier_hessian.shifted(shift), model.point.jacobian
        factors = model.cache[Krylov, delta] = KrylovFactors(
            model.hessian,
            gram,
            delta,
            partial(model._stand_in.solver, model.systems.newton, gram, jacobian, delta),
            min(self.tolerance, model.iterate.error() ** self.power),
            self.max_iterations,
            model.cache.get((Krylov, delta)),
        )
        return factors


class AutoNewtonSolver(Krylov, name="auto"):
    """Acts as `direct` if the Hessian is a matrix, and as `krylov` if it is known only by its products."""

    def factor(self, model: Model, shift: Vector | float, delta: float) -> KKTFactors:
        if isinstance(model.hessian, Operator):
            return super().factor(model, shift, delta)
        return model.factor(shift, delta)
