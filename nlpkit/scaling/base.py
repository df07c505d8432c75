"""The `scaling` slot."""

import numpy as np

from nlpkit.core.standard_form import Scales
from nlpkit.core.strategy import Strategy
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.sample import Sample


class Scaling(Strategy, slot="scaling"):
    """Restates the problem in units in which a step of length 1 and a change of 1 are both ordinary.

    Radii, tolerances and the barrier parameter are absolute numbers, which suit only such units. So the
    method works on the variables and functions

        x / sizes        objective_factor * f        row_factors * c

    The move of the start off its bounds, trust regions, finite differences and the first quasi-Newton matrix
    all follow the sizes. Results are always reported in the user's units.
    """

    def sizes(self, x: Vector, sample: Sample) -> Vector | None:
        """A positive size for each variable, or None to leave the variables as they are.

        `x` is the start as it was given, and `sample` holds the functions at a point near it that is inside
        the bounds. Powers of 2 are best, since dividing by them rounds nothing.
        """
        return None

    def scales(self, sample: Sample) -> Scales:
        """Return the functions' factors, from their sample at the start. `self.run.sizes` is set by then."""
        raise NotImplementedError


class NoScaling(Scaling, name="none"):
    """Leaves the variables and the functions as they are."""

    def scales(self, sample: Sample) -> Scales:
        return Scales(1.0, np.ones(len(sample.c)))
