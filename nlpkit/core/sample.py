"""The user's functions at one point."""

from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.functions import Evaluator


class Sample:
    """The user's own `f` and `c` at `x`, unscaled. Derivatives are evaluated when first read."""

    __slots__ = ("_derivatives", "_evaluator", "c", "f", "x")

    def __init__(self, evaluator: Evaluator, x: Vector) -> None:
        self.x = x
        self.f, self.c = evaluator.values(x)
        self._evaluator = evaluator
        self._derivatives: tuple[Vector, Matrix] | None = None

    def derivatives(self) -> tuple[Vector, Matrix]:
        """The gradient and the Jacobian."""
        if self._derivatives is None:
            self._evaluator.derivative_evaluations += 1
            self._derivatives = self._evaluator.derivatives(self.x)
        return self._derivatives

    def gradient_noise(self, y: Vector) -> Vector | float:
        """How far differences can put off each entry of the Lagrangian's gradient."""
        return self._evaluator.gradient_noise(self.x, self.f, self.c, y)

    @property
    def gradient(self) -> Vector:
        """The objective's gradient."""
        return self.derivatives()[0]

    @property
    def jacobian(self) -> Matrix:
        """The constraints' Jacobian."""
        return self.derivatives()[1]
