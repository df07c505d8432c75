"""Robust losses, which keep outliers from deciding a fit."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from nlpkit.errors import ProblemError
from nlpkit.linalg.vectors import Vector
from nlpkit.problems import inputs
from nlpkit.support.names import unknown_name

Terms = tuple[Vector, Vector, Vector]


def _huber(z: Vector) -> Terms:
    root = np.sqrt(np.maximum(z, 1.0))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0.0, -0.5 / root**3)


def _soft_l1(z: Vector) -> Terms:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _cauchy(z: Vector) -> Terms:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Vector) -> Terms:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope**2


_NAMED = {"linear": None, "soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


@attrs.frozen
class Loss:
    """The cost `scale^2 * rho((r / scale)^2) / 2` of each residual `r`. Without `rho` it is `r^2 / 2`."""

    #: Returns its own values and its first two derivatives, as in SciPy's `least_squares`.
    rho: Callable[[Vector], Any] | None = None
    scale: float = 1.0

    @classmethod
    def of(cls, loss: Any, scale: Any) -> "Loss":
        """The loss with this name or this function, after a check of both arguments."""
        if not callable(loss) and not (isinstance(loss, str) and loss in _NAMED):
            raise ProblemError(unknown_name("loss", loss, _NAMED))
        if not (size := inputs.finite_vector(scale, "f_scale", 1).item()) > 0:
            raise ProblemError(f"f_scale must be positive, not {size}")
        return cls(loss if callable(loss) else _NAMED[loss], size)

    def __call__(self, residuals: Vector) -> tuple[float, Vector, Vector]:
        """The whole cost, and its first and second derivatives by each residual."""
        if self.rho is None:
            return float(residuals @ residuals) / 2, residuals, np.ones(len(residuals))
        z = (residuals / self.scale) ** 2
        terms = inputs.real_array(self.rho(z), "the value of loss")
        if terms.shape != (3, len(z)):
            raise ProblemError(f"the value of loss must have shape {(3, len(z))}, not {terms.shape}")
        # A bounded loss would otherwise make an overflow look like an outlier.
        cost = self.scale**2 * float(terms[0].sum()) / 2 if np.isfinite(z).all() else np.nan
        return cost, terms[1] * residuals, terms[1] + 2 * z * terms[2]
