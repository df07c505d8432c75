"""The `qp_solver` slot: how the convex quadratic programs of an SQP step are solved."""

import math

from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.qp import QPSolution, QuadraticProgram
from nlpkit.linalg.qp_libraries import solve_dense, solve_sparse
from nlpkit.linalg.vectors import Vector


class QPSolver(Strategy, slot="qp_solver"):
    """Solves the convex quadratic programs of an SQP step.

    Each has the form

        minimize  g'd + d'Hd / 2   subject to   J d = b,   lower <= d <= upper

    and the step has made it convex: `d'Hd > 0` wherever `J d = 0`. The step also checks the answer, and
    refines it by one linear solve on the active set. So finding that set matters more than the last digits.
    """

    def solve(self, program: QuadraticProgram, guess: Vector | None = None) -> QPSolution | None:
        """Return the solution, or None if none is found.

        `guess` is the expected active set: -1 for a variable at its lower bound, 1 at its upper, and else 0.
        Without one, no bound is expected to be active.
        """
        raise NotImplementedError


class Daqp(QPSolver, name="daqp"):
    """Uses DAQP, the dense dual active-set method of Arnström, Bemporad and Axehill, with a warm start."""

    def solve(self, program: QuadraticProgram, guess: Vector | None = None) -> QPSolution | None:
        return solve_dense(program, guess)


class Piqp(QPSolver, name="piqp"):
    """Uses PIQP, the sparse proximal interior-point method of Schwan, Jiang, Kuhn and Jones."""

    def solve(self, program: QuadraticProgram, guess: Vector | None = None) -> QPSolution | None:
        return solve_sparse(program, _deadline(self))


class AutoQPSolver(QPSolver, name="auto"):
    """Uses DAQP for small problems, and PIQP for large ones and wherever DAQP finds no solution."""

    dense_limit: int = option(
        200, "DAQP solves problems with at most this many variables, slacks included.", ge=0
    )

    def solve(self, program: QuadraticProgram, guess: Vector | None = None) -> QPSolution | None:
        found = solve_dense(program, guess) if len(program.gradient) <= self.dense_limit else None
        return found or solve_sparse(program, _deadline(self))


def _deadline(solver: QPSolver) -> float:
    """When the solve's time is up. A solver may also be called outside any solve."""
    return float(solver.run._deadline) if "run" in vars(solver) else math.inf
