"""The `presolve` slot: what is made simpler before the first iterate."""

from nlpkit.core.reduction import Reduction
from nlpkit.core.strategy import Strategy


class Presolve(Strategy, slot="presolve"):
    """Restates the problem with the same solutions and fewer constraints.

    Modelling tools often write a bound as a row, such as `2 * x - 1 >= 0`. The iterates may then violate it,
    and reach points where the model makes no sense, whereas they always stay within a bound.

    Every other strategy sees the reduced problem as `run.problem`. The result, its multipliers and the test
    for `optimal` are those of the user's own.
    """

    def reduce(self, reduction: Reduction) -> None:
        """Simplify the problem, by calling `make_bounds`, `merge` and `drop` on the reduction."""
        raise NotImplementedError


class NoPresolve(Presolve, name="none"):
    """Leaves the problem as the user wrote it."""

    def reduce(self, reduction: Reduction) -> None:
        return
