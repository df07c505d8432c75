"""What stands in for a Hessian that is known by its products, in the preconditioner of a Krylov method."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from nlpkit.core.strategy import Strategy, option
from nlpkit.linalg.circulant import circulant_inverse
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.operator import Operator, Product
from nlpkit.linalg.vectors import Vector, dot
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run


class Preconditioner(Strategy, slot="preconditioner"):
    """Supplies a matrix `P` that resembles the Hessian, and with which it is easy to solve.

    A Krylov method needs few products if `P^-1 H` has its eigenvalues close together. The step brings `P` to
    the Hessian's size, and adds what it knows exactly, so that each of its iterations solves with

        [ P + barrier's curvature      J'     ]
        [ J                         -delta I  ]

    A strategy works in the user's own variables, and is asked once for each Hessian.
    """

    def approximate(self, hessian: Operator, sample: Sample) -> Symmetric | Product | None:
        """Return a positive definite `P`, or the function `v -> P^-1 v`, or None for the identity."""
        raise NotImplementedError


class Identity(Preconditioner, name="identity"):
    """Takes a multiple of the identity for the Hessian."""

    def approximate(self, hessian: Operator, sample: Sample) -> None:
        return None


class Circulant(Preconditioner, name="circulant"):
    """Takes the circulant matrix whose diagonals are the means of the Hessian's (T. Chan, "An optimal
    circulant preconditioner for Toeplitz systems").

    That suits convolutions, and differential operators on regular grids. One product estimates the means, and
    two fast Fourier transforms apply the inverse. The identity is used instead unless the circulant explains
    more of the Hessian than it leaves unexplained, apart from the main diagonal's mean. The Hessian
    changes most early in a solve, so the estimate is renewed at its 1st, 2nd, 4th, 8th, ... evaluation.
    """

    max_rows: int = option(
        10,
        "A circulant is sought only if there are at most this many constraints, since its inverse is applied "
        "to the gradient of each.",
        ge=0,
    )

    def start(self, run: Run) -> None:
        self._count = 0
        self._inverse: Product | None = None

    def approximate(self, hessian: Operator, sample: Sample) -> Symmetric | Product | None:
        self._count += 1
        if self._count.bit_count() == 1 and len(sample.c) <= self.max_rows:
            self._inverse = circulant_inverse(hessian)
        return self._inverse


class AutoPreconditioner(Circulant, name="auto"):
    """Uses the problem's own `preconditioner` if it has one, and otherwise acts as `circulant`."""

    def start(self, run: Run) -> None:
        super().start(run)
        self._given = run.problem._preconditioner

    def approximate(self, hessian: Operator, sample: Sample) -> Symmetric | Product | None:
        if self._given is None:
            return super().approximate(hessian, sample)
        given = self._given.at(sample.x)
        return partial(self._checked, given) if callable(given) else given

    def _checked(self, inverse: Product, v: Vector) -> Vector:
        """Apply the problem's own inverse, and give it up if that shows it not to be positive definite."""
        image = inverse(v)
        if dot(v, image) < 0 and self._given is not None:
            self.run.explain("the problem's preconditioner is not positive definite, so it is given up")
            self._given = None
        return image
