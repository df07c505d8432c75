"""The `hessian` slot."""

from nlpkit.core.sample import Sample
from nlpkit.core.strategy import Strategy
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.vectors import Vector


class Hessian(Strategy, slot="hessian"):
    """Supplies the curvature of the Lagrangian, exactly or as an approximation.

    It works in the user's own variables, fixed ones too, and knows nothing of slacks or scaling: the
    weights carry all of that. It is asked once for each iterate, and sometimes again with other weights.
    """

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        """The Hessian of `objective_weight * f + y'c` at the sample."""
        raise NotImplementedError
