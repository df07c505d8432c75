"""The `hessian` slot."""

from nlpkit.core.strategy import Strategy
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.sample import Sample


class Hessian(Strategy, slot="hessian"):
    """Supplies the Hessian of the Lagrangian, exactly or as an approximation.

    Steps converge quickly only if their model knows the curvature of the constraints as well as that of the
    objective. Both are in the matrix

        H = objective_weight * hess f(x) + sum(y_i * hess c_i(x))

    A strategy works in the user's own variables, fixed ones too. It knows nothing of slacks or scaling, which
    enter through the weights. It is asked once for each iterate, and sometimes again with other weights.
    """

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        """Return the Hessian of `objective_weight * f + y'c` at `sample.x`."""
        raise NotImplementedError

    def _learned(self) -> object:
        """What a warm start should take over, as plain data, or None."""
        return None
