"""A small family of strategies in a registry of its own, so that config tests outlast any tuning."""

from typing import Literal

from nlpkit.core import registry
from nlpkit.core.compatibility import check_compatible
from nlpkit.core.strategy import Strategy, option

_real_registry = registry._slots, registry._strategies
SLOTS, STRATEGIES = registry._slots, registry._strategies = {}, {}


class Search(Strategy, slot="search"):
    """Finds a trial point."""


class LineSearch(Search, name="line_search"):
    """Shortens the step."""

    shrink: float = option(0.5, "The factor for each trial.", gt=0, lt=1)


class TrustRegion(Search, name="trust_region"):
    """Keeps a radius."""

    eta_1: float = option(0.1, "The ratio that accepts.", gt=0, lt=1)
    eta_2: float = option(0.9, "The ratio that widens.", gt=0, lt=1)

    def validate(self):
        self.require_order("eta_1", "eta_2")

    def needs(self):
        return {"radius": "it controls the step through a radius"}


class Globalization(Strategy, slot="globalization"):
    search: Search = option(LineSearch(), "How trial points are found.")


class Filter(Globalization, name="filter"):
    margin: float = option(1e-5, "The margin of the filter.", ge=0)
    ceiling: float | None = option(None, "The most infeasibility.", gt=0)
    norm: Literal["one_norm", "max_norm"] = "one_norm"
    correct: bool = True


class Funnel(Globalization, name="funnel"):
    search: Search = LineSearch(shrink=0.25)
    margin: float = 0.1


class Step(Strategy, slot="step"):
    pass


class Newton(Step, name="newton"):
    pass


class Cubic(Step, name="cubic"):
    iterations: int = option(3, "The most trials.", ge=1)

    def provides(self):
        return frozenset({"radius"})


class Solver(Strategy, slot="solver"):
    step: Step = option(Newton(), "The step.")
    globalization: Globalization = option(Filter(), "What judges the step.")

    def validate(self):
        check_compatible(self)


registry._slots, registry._strategies = _real_registry
