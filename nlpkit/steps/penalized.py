"""The quasi-tangential step of Qiu and Chen. Equation numbers are theirs."""

import math
from collections.abc import Mapping

from nlpkit.core.capability import Capability
from nlpkit.core.model import Model
from nlpkit.core.perturbation import Perturbation
from nlpkit.core.run import Run
from nlpkit.core.status import Stall
from nlpkit.core.step import Limits
from nlpkit.core.strategy import option
from nlpkit.linalg.power import estimate_norm
from nlpkit.linalg.vectors import Vector, dot, norm
from nlpkit.steps.convexification import InertiaCorrection
from nlpkit.steps.part import Part
from nlpkit.steps.tangential import TangentialStep

# The norm of the Hessian only enters a threshold, so a few power iterations estimate it well enough.
_NORM_ITERATIONS = 3


class PenalizedTangential(TangentialStep, name="penalized"):
    """Replaces the constraint `J t = 0` by the penalty `||J t||^2 / (2 nu)`, and so needs no null space (Qiu
    and Chen).

    Their Algorithm 2 lowers `nu` until the model is convex, and the step loses no more feasibility than the
    globalization allows. Only when `nu` is already small does it shift the Hessian, by `zeta`.
    """

    initial_nu: float = option(
        1e-6,
        "The first nu, where ||J t||^2 / (2 nu) is the penalty on leaving the linearized constraints "
        "(nu_0 in Qiu and Chen).",
        gt=0,
    )
    restart: bool = option(
        False,
        "Reset the penalty parameter nu to initial_nu for each new barrier problem, as Qiu and Chen's "
        "Algorithm 3 does.",
    )
    decrease: float = option(
        0.5,
        "nu is multiplied by this while the model is not convex, or the step strays too far from the "
        "linearized constraints (Step 5 of Qiu and Chen's Algorithm 2).",
        gt=0,
        lt=1,
    )
    share: float = option(
        0.01,
        "||J t|| may be this fraction of the room between the violation that the normal step leaves and the "
        "most that the globalization accepts (kappa_1 and kappa_2 in (16) and (18) of Qiu and Chen).",
        gt=0,
        lt=1,
    )
    small_nu: float = option(
        1e-8,
        "A nonconvex Hessian is shifted only once the penalty parameter nu has fallen to this or less "
        "(nu_min in Qiu and Chen).",
        gt=0,
        lt=1,
    )
    room_factor: float = option(
        1.0,
        "A nonconvex Hessian W is shifted only once the penalty parameter nu is at most this * room / M. "
        "Here room is the allowed ||J t||, M = (||g||^2 + 1) (1 + 2 initial_nu ||W|| / min_curvature), and g "
        "is the model's gradient (kappa_nu in Qiu and Chen).",
        gt=0,
    )
    max_divisor: float = option(
        1e4,
        "A cap on M in room_factor * room / M, the value to which the penalty parameter nu must fall before "
        "a nonconvex Hessian is shifted. With a lower cap, a model with a large gradient or Hessian is "
        "shifted sooner (M_nu in Qiu and Chen).",
        ge=1,
    )
    min_nu: float = option(
        1e-16,
        "The floor under nu. At the floor a step is taken even if it strays from the linearized constraints "
        "by more than (16) or (18) of Qiu and Chen allow.",
        gt=0,
    )
    min_curvature: float = option(
        1e-8,
        "The smallest eigenvalue of a model that has been shifted is at least this (b_1 in Qiu and Chen).",
        gt=0,
    )
    first_shift: float = option(
        1e-4,
        "The first multiple of the identity that is tried on a nonconvex model (zeta in Qiu and Chen).",
        gt=0,
    )
    shift_increase: float = option(
        8.0, "A multiple of the identity that leaves the model nonconvex is multiplied by this.", gt=1
    )
    shift_decrease: float = option(
        3.0, "The next nonconvex model first tries the last multiple of the identity divided by this.", ge=1
    )

    _ignores_radius = True

    def validate(self) -> None:
        self.require_order("min_nu", "small_nu")
        self.require_order("min_nu", "initial_nu")

    def needs(self) -> Mapping[str, str]:
        return {
            Capability.INERTIA: "the inertia tells whether the penalized model is convex",
            Capability.HESSIAN_ENTRIES: "it factorizes a matrix that holds the Hessian",
        }

    def start(self, run: Run) -> None:
        self.nu = self.initial_nu
        self._correction = InertiaCorrection(
            first_shift=self.first_shift,
            min_shift=min(self.min_curvature, self.first_shift),
            decrease=1 / self.shift_decrease,
            increase=self.shift_increase,
            first_increase=self.shift_increase,
        )
        self._correction.start(run)
        self._posed: Perturbation | None = None

    def compute(self, model: Model, gradient: Vector, normal: Vector, limits: Limits) -> Part:
        if self.restart and model.perturbation is not self._posed:
            self.nu, self._posed = self.initial_nu, model.perturbation
        point, shift, threshold = model.point, 0.0, None
        left = norm(point.h + point.jacobian.dot(normal))

        def room(slope: float) -> float:
            """The right-hand side of (16) or (18), whichever applies to a step with this slope."""
            return self.share * (limits.bearable_infeasibility(model, slope) - left)

        while True:
            if solution := self._minimize(model, gradient, shift):
                t, y = solution
                allowed = max(room(dot(model.gradient, normal + t)), point.noise)
                if self.nu * norm(y) <= allowed or self.nu <= self.min_nu:  # Step 4, as J t = nu y
                    self.run.note("nu", self.nu)
                    self.run.note("shift", shift)
                    return Part(t, y=y, shift=shift)
            else:
                least_room = min(room(-math.inf), room(math.inf)) if normal.any() else room(-math.inf)
                threshold = threshold or self._threshold(model, gradient, least_room)
                if self.nu <= threshold or not point.h.size:  # Step 2
                    shift = self._convex_shift(model, shift)
                    continue
            self.nu = max(self.decrease * self.nu, self.min_nu)  # Step 5

    def _minimize(self, model: Model, gradient: Vector, shift: float) -> tuple[Vector, Vector] | None:
        """The solution of (14) and its multipliers (21), or None if (14) is not convex."""
        factors = model.factor(shift, self.nu)
        if not factors.is_convex:
            return None
        solution = factors.solve(-gradient, 0.0 * model.point.h)
        return solution if factors.is_convex else None  # A solve can find the factors useless.

    def _threshold(self, model: Model, gradient: Vector, room: float) -> float:
        """`nu_k^min`. It is read while `zeta` is still 0."""
        size = estimate_norm(model.product, len(gradient), _NORM_ITERATIONS)
        divisor = (dot(gradient, gradient) + 1) * (1 + 2 * self.initial_nu * size / self.min_curvature)
        safe = room / min(self.max_divisor, divisor)
        return max(self.min_nu, min(self.small_nu, self.room_factor * safe))

    def _convex_shift(self, model: Model, failed: float) -> float:
        """A `zeta` for (20), above one that has failed."""
        for shift in self._correction._above(failed):
            if model.factor(shift, self.nu).is_convex:
                self._correction._last = max(shift, self.shift_decrease * self.min_curvature)
                return shift + self.min_curvature
        raise Stall("no shift makes the model convex")
