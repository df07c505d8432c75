"""The quasi-tangential step of Qiu and Chen. Equation numbers are theirs."""

from nlpkit.core.model import Model
from nlpkit.core.run import Run
from nlpkit.core.status import Stall
from nlpkit.core.step import Limits
from nlpkit.core.strategy import option
from nlpkit.linalg.vectors import Vector, dot, norm
from nlpkit.steps.part import Part
from nlpkit.steps.tangential import TangentialStep


class PenalizedTangential(TangentialStep, name="penalized"):
    """Replaces `J t = 0` by the penalty `||J t||^2 / (2 nu)`, and so needs no null space.

    Algorithm 2 lowers `nu` until the model is convex and the step spoils no more feasibility than the
    globalization can bear. Only when `nu` is already small does it shift the Hessian, by `zeta`.
    """

    initial_nu: float = option(1e-2, "The first nu (nu_0).", gt=0)
    small_nu: float = option(1e-8, "Below this, a model that is not convex is shifted (nu_min).", gt=0)
    min_nu: float = option(1e-16, "The floor under nu.", gt=0)
    decrease: float = option(0.5, "What nu is multiplied by after a failed test.", gt=0, lt=1)
    share: float = option(0.5, "The share of the room that it may spoil (kappa_1, kappa_2).", gt=0, lt=1)
    first_shift: float = option(1e-4, "The first zeta that is ever tried.", gt=0)
    shift_increase: float = option(8.0, "What too small a zeta is multiplied by.", gt=1)

    def validate(self) -> None:
        self.require_order("min_nu", "small_nu")
        self.require_order("min_nu", "initial_nu")

    def start(self, run: Run) -> None:
        self.nu, self._last_shift = self.initial_nu, 3 * self.first_shift

    def compute(self, model: Model, gradient: Vector, normal: Vector, limits: Limits) -> Part:
        point, shift = model.point, 0.0
        left = norm(point.h + point.jacobian.dot(normal))
        while shift < 1e40:
            factors = model.factor(shift, self.nu)
            if factors.is_convex:
                t, y = factors.solve(-gradient, 0.0 * point.h)  # (13), and (21) for y
            if not factors.is_convex:
                if self.nu < self.small_nu or not point.h.size:
                    shift = self.shift_increase * shift or self._last_shift / 3  # (20)
                else:
                    self.nu *= self.decrease
                continue
            room = limits.bearable_infeasibility(model, dot(model.gradient, normal + t)) - left
            if (
                self.nu * norm(y) <= max(self.share * room, point.noise) or self.nu <= self.min_nu
            ):  # (16), (18)
                self._last_shift = max(shift or self._last_shift, 1e-20)
                self.run.note("nu", self.nu)
                return Part(t, y=y, shift=shift)
            self.nu = max(self.decrease * self.nu, self.min_nu)
        raise Stall("no shift makes the model convex")
