"""A local solution of a quadratic program that need not be convex, from a solver of convex ones."""

from typing import NamedTuple

import attrs
import numpy as np

from nlpkit.core.model import Model
from nlpkit.core.status import Stall
from nlpkit.linalg.qp import Face, QPSolution, QuadraticProgram
from nlpkit.linalg.vectors import Vector, dot, max_norm
from nlpkit.steps.convexification import Convexification
from nlpkit.steps.qp_solvers import QPSolver

# The curvatures that are tried on the active variables, as multiples of the Hessian's largest entry. The
# least that works is used, since more would hold back a variable that should leave its bound.
_STIFFNESSES = (1e-2, 1e-1, 1.0, 1e1, 1e2, 1e4, 1e6)
# Where the Hessian vanishes, its size is taken as `_GRADIENT_SHARE` of the gradient's, or as `_LEAST_SIZE`.
_GRADIENT_SHARE, _LEAST_SIZE = 1e-4, 1e-8
# A step this many times longer than the point shows a singular matrix, whose inertia rounding has decided.
_SINGULAR_STEP = 1e8
# A library's answer may miss the rows by this share of their terms. The next iteration makes up for it.
_LIBRARY_ACCURACY = 1e-6
# Two values of the model count as equal within these relative and absolute tolerances.
_VALUE_ACCURACY, _LEAST_VALUE = 1e-6, 1e-12


class Found(NamedTuple):
    """A solution, with the convexified program that it solves and the shift in that program."""

    solution: QPSolution
    program: QuadraticProgram
    shift: float


@attrs.frozen
class IndefiniteQP:
    """Solves a quadratic program whose Hessian may be indefinite, by a sequence of convex ones.

    At a solution, only the curvature in the variables that are off their bounds matters. So each round fixes
    the variables of a guessed active set, shifts the Hessian until it is convex on that face, and solves
    there. If that is no solution of the whole program, the fixed variables get extra curvature until all of
    it is convex, and the QP solver finds a better guess. Near a regular solution the first guess is right and
    needs no shift, so the step is Newton's, and costs one factorization.
    """

    model: Model
    solver: QPSolver
    convexification: Convexification
    rounds: int
    #: Whether a trust region bounds the program, so that a lower value of it is always better.
    is_bounded: bool

    def solve(self, program: QuadraticProgram, guess: Vector) -> Found | None:
        """The solution, or None if the QP solver finds none, as where the constraints are inconsistent."""
        best: Found | None = None
        y, is_last = self.model.iterate.y, False
        for count in range(1, self.rounds + 2):
            face, shift = self._convex_face(program, guess, y)
            exact = face.solution()
            if exact is not None and self._is_progress(face.program, exact.d, best):
                return Found(exact, face.program, shift)
            if is_last:
                break
            convex = self._stiffened(face, None if best is None else best.solution.d)
            if convex is None:
                face, shift = self._convex_face(program, 0.0 * guess, y)
                convex = face.program
            solution = self._checked(convex, guess)
            if solution is None or not (best is None or self._is_progress(face.program, solution.d, best)):
                break
            is_last = count == self.rounds or convex is program or np.array_equal(solution.sides, guess)
            best, y, guess = Found(solution, convex, shift), solution.y, solution.sides
        return best

    def _convex_face(self, program: QuadraticProgram, sides: Vector, y: Vector) -> tuple[Face, float]:
        """The face, with the first shift that makes it convex."""
        model, point = self.model, self.model.point
        longest = _SINGULAR_STEP * max(1.0, max_norm(point.u), model.iterate.primal_error)
        for shift in self.convexification.shifts():
            shifted = program.with_proximal_term(shift * point.form.euclidean) if shift else program
            face = Face(shifted, sides, model.systems.newton, y)
            if face.is_convex and (shift or max_norm(face.minimizer.d) <= longest):
                return face, shift
        raise Stall("no shift makes the model convex")

    def _stiffened(self, face: Face, centre: Vector | None) -> QuadraticProgram | None:
        """The face's program, with enough curvature on the fixed variables to make all of it convex."""
        program, held = face.program, abs(face.sides)
        if not held.any() or self._is_convex(program):
            return program
        size = max(max_norm(program.hessian.values), max_norm(program.diagonal))
        if (squares := program.hessian.squares) is not None:
            size = max(size, max_norm(squares.values) ** 2)
        size = max(size, _GRADIENT_SHARE * max_norm(program.gradient), _LEAST_SIZE)
        stiffer = (program.with_proximal_term(share * size * held, centre) for share in _STIFFNESSES)
        return next(filter(self._is_convex, stiffer), None)

    def _is_convex(self, program: QuadraticProgram) -> bool:
        model = self.model
        return Face(program, model.point.form.zeros, model.systems.newton, model.iterate.y).is_convex

    def _checked(self, program: QuadraticProgram, guess: Vector) -> QPSolution | None:
        """The QP solver's answer inside the bounds, unless it then misses the rows."""
        self.solver.run.count("qp_solves")
        if program.delta:
            n = len(guess)
            found = self.solver.solve(
                program.with_elastic_variables(), np.pad(guess, (0, len(program.right_side)))
            )
            found = found and QPSolution(found.d[:n], found.y, found.sides[:n])
        else:
            found = self.solver.solve(program, guess)
        if (check_time := self.model.systems.newton.check_time) is not None:
            check_time()
        if found is None:
            return None
        # An interior solver's active set can be wrong, and its point is then better left off the bounds.
        inside = found._replace(d=found.d.clip(program.lower, program.upper))
        candidates = (program.clipped(found), inside)
        return next((one for one in candidates if program.meets_rows(one, _LIBRARY_ACCURACY)), None)

    def _is_progress(self, program: QuadraticProgram, d: Vector, best: Found | None) -> bool:
        """An indefinite program can have local solutions that lie uphill, and no search could use those."""
        if self.is_bounded and best is not None:
            unshifted = attrs.evolve(program, diagonal=0.0 * d)
            before = unshifted.value(best.solution.d)
            return unshifted.value(d) <= before + _VALUE_ACCURACY * abs(before) + _LEAST_VALUE
        if dot(program.gradient, d) < 0:
            return True
        point = self.model.point
        is_violated = point.infeasibility > point.noise if point.infeasibility else False
        return is_violated or dot(d, program.product(d)) >= 0
