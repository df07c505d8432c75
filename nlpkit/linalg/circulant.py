"""The circulant matrix that is nearest to an operator, from one product."""

import functools

import numpy as np
import scipy  # It loads scipy.fft on first use.

from nlpkit.linalg.operator import Operator, Product
from nlpkit.linalg.vectors import Vector, dot, largest

# A diagonal's mean counts if it is this many standard errors from zero, which chance hardly ever gives.
_SIGNIFICANT = 5.0
# No eigenvalue is below this share of the largest, so that rounding leaves the inverse positive definite.
_LEAST_SHARE = 1e-8


def circulant_inverse(operator: Operator) -> Product | None:
    """The inverse of a positive definite circulant that resembles the operator, if any does.

    A circulant multiplies each Fourier coefficient of a vector by a real eigenvalue. So the ratios of the
    coefficients after and before a product estimate the eigenvalues, and their imaginary parts measure the
    `misfit`: the root mean square of what no circulant explains.
    """
    fft, order = scipy.fft, operator.order
    probe, phases = _probe(order)
    ratios = fft.rfft(operator.dot(probe)) * phases.conj()
    column, misfit = fft.irfft(ratios.real, order), (2 * np.mean(ratios.imag**2)) ** 0.5
    column[abs(column) <= _SIGNIFICANT * misfit / order**0.5] = 0.0
    if not dot(column[1:], column[1:]) > max(misfit, _LEAST_SHARE * abs(column[0])) ** 2:
        return None
    eigenvalues = abs(fft.rfft(column).real)
    factors = 1 / np.maximum(eigenvalues, max(misfit, _LEAST_SHARE * largest(eigenvalues)))
    return lambda v: fft.irfft(factors * fft.rfft(v), order, overwrite_x=True)


@functools.lru_cache(maxsize=1)
def _probe(order: int) -> tuple[Vector, Vector]:
    """A random vector whose Fourier coefficients all have size 1, and those coefficients."""
    spectrum = scipy.fft.rfft(np.random.default_rng(0).normal(size=order))
    phases = spectrum / abs(spectrum)
    return scipy.fft.irfft(phases, order), phases
