"""The problem: `min f(x)` subject to `cl <= c(x) <= cu` and `xl <= x <= xu`."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from nlpkit.linalg.vectors import Vector
from nlpkit.problems.functions import Functions


class Problem:
    """A nonlinear program."""

    functions: Functions
    x0: Vector
    xl: Vector
    xu: Vector
    cl: Vector
    cu: Vector
    y0: Vector | None
    maximize: bool
    name: str
    variable_names: Sequence[str] | None
    constraint_names: Sequence[str] | None

    @classmethod
    def from_functions(
        cls,
        functions: Functions,
        x0: ArrayLike,
        *,
        xl: ArrayLike = -np.inf,
        xu: ArrayLike = np.inf,
        cl: ArrayLike = (),
        cu: ArrayLike = (),
        y0: ArrayLike | None = None,
        maximize: bool = False,
        name: str = "problem",
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
    ) -> Self:
        """A problem from any source of functions. `cl` and `cu` have one entry for each row."""
        self = cls.__new__(cls)
        self.functions, self.maximize, self.name = functions, maximize, name
        self.x0 = np.array(x0, dtype=float)
        self.xl, self.xu = (np.broadcast_to(v, self.x0.shape).astype(float) for v in (xl, xu))
        self.cl, self.cu = np.array(cl, dtype=float), np.array(cu, dtype=float)
        for lower, upper in ((self.xl, self.xu), (self.cl, self.cu)):
            lower[lower <= -1e20], upper[upper >= 1e20] = -np.inf, np.inf
        self.y0 = None if y0 is None else np.array(y0, dtype=float)
        self.variable_names, self.constraint_names = variable_names, constraint_names
        return self

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.x0)

    @property
    def m(self) -> int:
        """The number of constraint rows."""
        return len(self.cl)

    def variable_name(self, index: int) -> str:
        """The variable's name, for messages."""
        return self.variable_names[index] if self.variable_names else f"x[{index}]"

    def constraint_name(self, index: int) -> str:
        """The row's name, for messages."""
        return self.constraint_names[index] if self.constraint_names else f"c[{index}]"
