"""The finite differences of one function through a solve: cheap at first, and accurate near the end."""

from collections import deque

import numpy as np

from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import EPSILON, Vector, is_finite, largest
from nlpkit.problems.differences import STEPS, Differences, Function, Scheme, Slopes
from nlpkit.problems.step_fitting import (
    CONFIRMED,
    Central,
    Fit,
    fit_steps,
    is_quadratic,
    shortened,
    without_stale_sizes,
)

# Steps that were fitted at one point are kept within this relative distance of it.
_REACH_OF_A_FIT = 0.01
# The steps are fitted at most this many times in a solve, since each fit postpones the stopping test.
_MAX_FITS = 12
# Second derivatives from central differences are reused within this relative distance of their point.
_REACH_OF_A_BEND = 1e-4
# A point may be tested after a few others have been differenced, so this many second differences are kept.
_REMEMBERED = 6
# At a stationary start a forward difference is not zero but its own bias, which is mostly below this.
_MAY_BE_BIAS = 1e3 * STEPS["forward"]
# A second difference has this many times the error of a first, over the step.
_BEND_ERROR = 4.0
# A central difference's relative step is at most this, however much noise the user's own step implies.
_LONGEST_STEP = 0.1


class Differencer:
    """Takes the finite differences of one function.

    It uses the user's scheme until `sharpen` is called, and from then on central differences with fitted
    steps. `step` is the user's own relative step, if there is one. It is never replaced by a fitted one.
    """

    #: How many of the last rows are a fit's residuals, among whose slopes tiny ones are usual and harmless.
    residuals = 0

    def __init__(self, differences: Differences, scheme: Scheme, step: float | Vector | None) -> None:
        self.scheme, self.pattern = scheme, differences.colouring.pattern
        self._differences, self._step, self._is_step_given = differences, step, step is not None
        self._fits, self._is_at_start = 0, True
        self._fit: Fit | None = None
        self._is_anchored = False
        #: The last point of forward differences and their slopes, which a fit at that point checks against.
        self._forward: tuple[Vector, Vector] | None = None
        #: The latest central differences, newest first.
        self._central: deque[Central] = deque(maxlen=_REMEMBERED)

    def resize(self, sizes: Vector | None) -> None:
        """Make the steps relative to these sizes, and forget the differences taken so far."""
        self._start_afresh(self._differences.resized(sizes))
        self._is_anchored = False

    def learned(self) -> tuple[Fit, Vector] | None:
        """The fitted steps with the lengths that they are relative to, for a warm start."""
        return self._fit and (self._fit, self.lengths(self._fit.x))

    def resume(self, learned: tuple[Fit, Vector] | None) -> None:
        """Go on with central differences, and with the steps that an earlier solve has fitted."""
        if learned is not None and len(learned[0].errors) == self.pattern.size and not self._is_step_given:
            fit, lengths = learned
            self._differences, self._is_anchored = self._differences.anchored(fit.x), True
            self._step = fit.steps * lengths / self.lengths(fit.x)
            self.scheme, self._fit, self._fits = "central", fit._replace(steps=self._step), 1

    def lengths(self, x: Vector) -> Vector:
        """What the steps at `x` are relative to."""
        return self._differences.sizes(x, 1.0)

    def sharpen(self, x: Vector | None) -> bool:
        """Switch to central differences with steps fitted at the next point, unless those at `x` hold."""
        if self.scheme == "complex" or (self._fits and not self._needs_new_steps(x)):
            return False
        if self._step is not None and self.scheme == "forward":
            # This central step suits the same noise in the values as the user's forward step does.
            self._step = np.minimum(self._step ** (2 / 3), _LONGEST_STEP)
        elif not self._is_step_given:
            self._step = None
        self.scheme, self._fit = "central", None
        self._fits += 1
        return True

    def slopes(self, function: Function, x: Vector, values: Vector) -> Vector:
        """The entries of the Jacobian at `x`, where the function has these values."""
        if not self._is_anchored:
            self._differences, self._is_anchored = self._differences.anchored(x), True
        is_at_start, self._is_at_start = self._is_at_start, False
        if self._fits and self._step is None:
            self._fit = self._new_fit(function, x, values)
            self._step, found = self._fit.steps, self._fit.slopes
        elif self._fit is None:
            return self._plain(function, x, values, is_at_start and not self.residuals)
        elif (corrected := self._corrected(function, x, values, self._fit.steps)) is not None:
            return corrected
        else:
            found = self._fitted(function, x, values, self._fit)
        self._central.appendleft(Central(x.copy(), values, found))
        return found.first

    def noise(self, x: Vector, values: Vector, weights: Vector) -> Vector | float:
        """The error that finite differences may have in each slope of the weighted sum of the values."""
        return 0.0 if self.scheme == "complex" else self._weighted_sum(self._errors(x, values), abs(weights))

    def _steps(self, x: Vector) -> Vector:
        return self._differences.sizes(x, STEPS[self.scheme] if self._step is None else self._step)

    def _errors(self, x: Vector, values: Vector) -> Vector:
        rounding = EPSILON * abs(values[self.pattern.rows]) / self._steps(x)[self.pattern.columns]
        return rounding if self._fit is None else rounding + self._fit.errors

    def bend(self, x: Vector, weights: Vector) -> Vector | None:
        """The Hessian's diagonal for the weighted sum, less its error, if differences near `x` show it."""
        for known in self._central:
            if self._is_near(x, known.x, _REACH_OF_A_BEND):
                second, steps = known.slopes.second, self._steps(x)[self.pattern.columns]
                blur = _BEND_ERROR * self._errors(x, known.values) / steps
                return self._weighted_sum(np.sign(second) * np.maximum(abs(second) - blur, 0.0), weights)
        return None

    def _plain(self, function: Function, x: Vector, values: Vector, is_at_start: bool) -> Vector:
        slopes = self._differences(function, x, values, self.scheme, self._step)
        if self.scheme != "forward":
            return slopes
        self._forward = x.copy(), slopes
        # Starts are often stationary, and a slope that is only bias would lead astray.
        if is_at_start and (doubted := (slopes != 0) & (abs(slopes) < _MAY_BE_BIAS)).any():
            central = self._differences.only(doubted)(function, x, values, "central", self._step)
            return np.where(np.isnan(central), slopes, central)
        return slopes

    def _new_fit(self, function: Function, x: Vector, values: Vector) -> Fit:
        differences = self._differences
        with np.errstate(all="ignore"):
            usual = differences.central(function, x, values, STEPS["central"])
            if (resized := without_stale_sizes(differences, x, values, usual)) is not differences:
                self._start_afresh(resized)
                return self._new_fit(function, x, values)
            if self._forward is None or not np.array_equal(self._forward[0], x):
                self._forward = x.copy(), differences(function, x, values, "forward")
            return fit_steps(differences, function, x, values, self._forward[1], usual, self.residuals)

    def _fitted(self, function: Function, x: Vector, values: Vector, fit: Fit) -> Slopes:
        """Central differences with the fitted steps, which are shortened while they prove too long."""
        # A point far off may only be a probe of the stopping test, and must not change the steps.
        is_near = self._is_near(x, fit.x, _REACH_OF_A_FIT)
        while True:
            slopes = self._differences.central(function, x, values, fit.steps)
            if not is_near or (shorter := shortened(fit, self._differences, x, values, slopes)) is None:
                return slopes
            self._fit = fit = shorter
            self._step = fit.steps

    def _corrected(self, function: Function, x: Vector, values: Vector, steps: Vector) -> Vector | None:
        """One-sided differences, if recent central ones have shown second derivatives that still hold."""
        if largest(steps) > STEPS["central"]:  # Over a longer step, third derivatives count.
            return None
        # A step is shorter than the confirmed one where the function bends faster.
        reach = _REACH_OF_A_BEND * np.minimum(steps / CONFIRMED, 1.0)
        for known in self._central:
            if self._is_near(x, known.x, reach) and is_finite(second := known.slopes.second):
                slopes = self._differences.one_sided(function, x, values, steps, second)
                return slopes if is_quadratic(self.pattern, known, x, values, slopes) else None
        return None

    def _start_afresh(self, differences: Differences) -> None:
        self._differences, self._forward = differences, None
        self._central.clear()

    def _needs_new_steps(self, x: Vector | None) -> bool:
        if x is None or self._fit is None or self._fits >= _MAX_FITS:
            return False
        return not self._is_near(x, self._fit.x, _REACH_OF_A_FIT)

    def _is_near(self, x: Vector, other: Vector, share: float | Vector) -> bool:
        return bool((abs(x - other) <= share * self._differences.extents(x)).all())

    def _weighted_sum(self, entries: Vector, weights: Vector) -> Vector:
        """The weighted sum of a matrix's rows. A row with no weight may be undefined."""
        entries = np.where(weights[self.pattern.rows] != 0, entries, 0.0)
        return Matrix(self.pattern, entries).transposed_dot(weights)
