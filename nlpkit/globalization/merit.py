"""What all merit functions share: a ratio of reductions, and a nonmonotone memory."""

from collections import deque
from typing import NamedTuple

from nlpkit.core.model import Model
from nlpkit.core.step import Step, Trial, reduction_ratio
from nlpkit.core.strategy import option
from nlpkit.globalization.base import Globalization

#: A penalty that may fall stops here, so that the constraint violation always counts for something.
MIN_PENALTY = 1e-6


class Terms(NamedTuple):
    """The two parts of `base + penalty * violation`, so that a new penalty can revalue an old point."""

    base: float
    violation: float = 0.0


class MeritFunction(Globalization):
    """Accepts a point that lowers one function of the form `base + penalty * violation`.

    The decrease must be a large enough fraction of the one that the model predicts:

        (merit before - merit after) / predicted decrease >= search.min_ratio

    A subclass defines the function, in `current` and `at`, and its model, in `predicted_change`.
    """

    memory: int = option(
        0,
        "The decrease is measured from the highest merit value among the current iterate and this many "
        "before it, so that above 0 the function may rise for a while (M in Zhu).",
        ge=0,
        le=1000,
    )

    #: The weight of the violation.
    penalty = 0.0

    def current(self, step: Step) -> Terms:
        """The function at the iterate that the step starts from."""
        raise NotImplementedError

    def at(self, trial: Trial) -> Terms:
        """The function at a trial point."""
        raise NotImplementedError

    def predicted_change(self, trial: Trial) -> float:
        """What the model says that the function changes by. It may raise `penalty` to make that negative."""
        raise NotImplementedError

    def noise(self, model: Model) -> float:
        """How much of the function's value is rounding error from the constraints."""
        return 0.0

    def value(self, terms: Terms) -> float:
        """The function's value under the present penalty."""
        return terms.base + self.penalty * terms.violation

    def restart(self, model: Model) -> None:
        self._past: deque[Terms] = deque(maxlen=self.memory)

    def judge(self, trial: Trial) -> float:
        after, promised = self.at(trial), -self.predicted_change(trial)
        before, value = max(map(self.value, (self.current(trial.step), *self._past))), self.value(after)
        self.run.explain("the merit function falls by {:.3e} of {:.3e}", before - value, promised)
        return reduction_ratio(before, value, promised, self.noise(trial.model))

    def accept(self, trial: Trial) -> None:
        if self.memory:
            self._past.append(self._remembered(trial.step))

    def _remembered(self, step: Step) -> Terms:
        """What the memory keeps of the iterate that the step has left."""
        return self.current(step)
