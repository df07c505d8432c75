"""The `-delta I` in a Newton step's matrix, which copes with dependent or contradictory rows."""

from nlpkit.core.model import Model
from nlpkit.linalg.kkt import KKTFactors
from nlpkit.linalg.vectors import Vector, dot, max_norm

# `large_multiplier` lowers `min_delta` by at most this factor, since multipliers grow without end where the
# constraints contradict each other.
_MOST_FADING = 1e8
# Beyond this many rows `min_delta` falls as `1 / m^2`. The rows of a fine mesh are independent, and yet
# `J J'` has an eigenvalue of about that size.
_MANY_ROWS = 1e3
# Dependent rows are regularized by `dependent_rows * mu^power` (kappa_c in Wächter and Biegler). The floor
# under `mu` keeps that positive in a method that has no barrier.
_MU_POWER, _LEAST_MU = 0.25, 1e-12
# Finding the rows dependent costs a factorization. So in each run of `_RETEST_PERIOD` such iterations the
# first `_RETESTS` test them, and the rest take them to be dependent still.
_RETEST_PERIOD, _RETESTS = 8, 3
# The linearized rows contradict each other if the step misses them by more than `_MISSED_SHARE` of the
# violation. That test is made only above `_CLEAR_VIOLATION`, below which the miss may be rounding error.
_MISSED_SHARE, _CLEAR_VIOLATION = 1e-2, 1e-7


class DualRegularization:
    """Chooses `delta` for the models of one solve. The arguments are the options of `Newton`."""

    def __init__(self, min_delta: float, dependent_rows: float, large_multiplier: float | None) -> None:
        self._least, self._dependent, self._large = min_delta, dependent_rows, large_multiplier
        self._regular, self._dependent_in_a_row = 0.0, 0

    def deltas(self, model: Model) -> tuple[float, float]:
        """The `delta` to try first, and the one to use if the rows prove to be dependent."""
        form, perturbation = model.point.form, model.perturbation
        if not form.m:
            return 0.0, 0.0
        regular = perturbation.delta or self._least * (_MANY_ROWS / max(form.m, _MANY_ROWS)) ** 2
        if self._large and not perturbation.delta:
            regular /= min(max(max_norm(model.iterate.y) / self._large, 1.0), _MOST_FADING)
        self._regular = regular
        fallback = max(regular, self._dependent * max(perturbation.mu, _LEAST_MU) ** _MU_POWER)
        is_dependent = form.m > form.n or self._dependent_in_a_row % _RETEST_PERIOD >= _RETESTS
        return fallback if is_dependent else regular, fallback

    def learn(self, delta: float) -> None:
        """Receive the `delta` that has given usable factors."""
        self._dependent_in_a_row = self._dependent_in_a_row + 1 if delta > self._regular else 0


def regularized_solve(
    model: Model, factors: KKTFactors, top: Vector, bottom: Vector
) -> tuple[Vector, Vector]:
    """`du` and `dy`, where `dy` stays modest even if the linearized rows contradict each other."""
    du, dy = factors.solve(top, bottom)
    violation = model.iterate.primal_error
    should_meet_rows = violation > _CLEAR_VIOLATION and not model.perturbation.delta
    if not (should_meet_rows and factors.delta**2 * dot(dy, dy) > (_MISSED_SHARE * violation) ** 2):
        return du, dy
    # What the rows miss by has gone into dy, over a tiny delta, so dy is computed again without it.
    return du, factors.solve(top, bottom + factors.delta * dy)[1]
