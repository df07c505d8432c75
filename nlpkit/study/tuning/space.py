"""The configs that a search may try: the base, with a value chosen for some of its slots and options."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import attrs

from nlpkit.config import load_solver
from nlpkit.config.draft import Draft, located, order_of
from nlpkit.core import registry
from nlpkit.core.options import REQUIRED, options_of
from nlpkit.core.strategy import Strategy, option
from nlpkit.errors import ConfigError
from nlpkit.study.base_config import BASE, value_at
from nlpkit.study.reading import Reading
from nlpkit.study.settings import Keys
from nlpkit.study.variants import Builder, Factor, Variant
from nlpkit.support.names import canonical

#: What a config changes in the base: for each dotted key, the label of a value, or a number from a range.
Changes = Mapping[str, str | float]

#: With no `vary`, these slots are searched, and any other for which a plugin has a strategy.
MAIN_SLOTS = (
    "barrier",
    "step",
    "globalization",
    "globalization.search",
    "multipliers",
    "hessian",
    "scaling",
    "recovery",
)
#: With no `vary`, these values of two options are tried too. They adapt a method to a family's units.
MAIN_OPTIONS = {"scaling.max_gradient": (10, 1), "barrier.initial": (1, 0.01)}
#: A number from a range is rounded to this many significant digits, so that the config is easy to read.
_DIGITS = 3


class _Ends(Strategy):
    """The keys of a range."""

    low: float = option(REQUIRED, "The least value that is tried.", gt=-math.inf, lt=math.inf)
    high: float = option(REQUIRED, "The greatest value that is tried.", gt=-math.inf, lt=math.inf)
    log: bool = option(False, "Whether values are spread evenly over the orders of magnitude.")


@attrs.frozen
class Range:
    """An option that may take any number from `low` to `high`."""

    path: str
    low: float
    high: float
    log: bool
    place: str
    is_integer: bool = False

    def rounded(self, value: float) -> float:
        """A number of the range, with few digits. A narrow range gets more of them."""
        if self.is_integer:
            return round(value)
        narrowness = max(abs(self.low), abs(self.high)) / (self.high - self.low)
        digits = _DIGITS + max(0, int(math.log10(narrowness)))
        return min(max(float(f"{value:.{digits}g}"), self.low), self.high)


C = TypeVar("C", bound=Factor | Range)


class Space:
    """The choices of a search. Each may also be left as the base has it."""

    def __init__(self, reading: Reading[Any]) -> None:
        self._base = reading.base
        #: The keys that take one of a list of values, and those that take a number.
        self.factors: list[Factor] = []
        self.ranges: list[Range] = []
        #: Whether some choice has a strategy that is not one of nlpkit's own.
        self.has_own_code = False
        for path, values, place in reading.varied():
            if _is_range(values):
                self.ranges.append(_read_range(path, values, place))
            else:
                self.factors.append(reading.factor(path, values, place))
        if not (self.factors or self.ranges):
            self.factors = list(_from_registry(self._base.draft(), self._base.place))
        self.ranges = [self._checked_range(one) for one in self.ranges]
        self.factors = [self._checked_factor(factor, reading.builder) for factor in self.factors]

    @property
    def size(self) -> float:
        """The number of configs, which is infinite if there is a range."""
        return math.inf if self.ranges else math.prod(len(factor.values) + 1 for factor in self.factors)

    def single_changes(self) -> list[tuple[str, str]]:
        """Each key with each of its values. The keys take turns, after the values that are tried first."""
        lists = [[(factor.path, label) for label in factor.values] for factor in self.factors]
        changes = [change for turn in itertools.zip_longest(*lists) for change in turn if change]
        return sorted(changes, key=lambda change: self._rank(*change))

    def own_value(self, one: Range) -> float:
        """The number of a range that is nearest to the base's own, or its middle if the base has none."""
        value = value_at(self._base.draft(), one.path)
        if not isinstance(value, int | float):
            value = math.sqrt(one.low * one.high) if one.log else (one.low + one.high) / 2
        return one.rounded(min(max(value, one.low), one.high))

    def build(self, name: str, changes: Changes, builder: Builder) -> tuple[Variant, Changes]:
        """A config, and the changes that it has. An option that the chosen strategy lacks is left out."""
        draft = self._base.draft()
        made: dict[str, str | float] = {}
        choices: list[Factor | Range] = [*self.factors, *self.ranges]
        for one in _outermost_first(choices):
            with contextlib.suppress(ConfigError):
                if one.path in changes:
                    choice, present = changes[one.path], value_at(draft, one.path)
                    value = one.values[str(choice)] if isinstance(one, Factor) else choice
                    self._base.change(draft, one.path, value, one.place)
                    made |= {one.path: choice} if value != present else {}
                elif isinstance(one, Factor):  # A change of the part around it must not reset it.
                    self._base.restore(draft, one.path, one.place)
        return builder.variant(name, draft), made

    def _rank(self, path: str, label: str) -> int:
        """A user's own strategies come first, and then the parts of `default`, which are the likeliest."""
        factor = next(factor for factor in self.factors if factor.path == path)
        part = value_at(self._fitted(path, factor.values[label], factor.place), path)
        if not isinstance(part, Draft):
            return 2
        if not registry.is_builtin(part.cls):
            return 0
        with contextlib.suppress(ConfigError):  # The part may be valid only with other changes.
            usual = value_at(Draft(load_solver("default")), path)
            if isinstance(usual, Draft) and part.build() == usual.build():
                return 1
        return 2

    def _checked_range(self, one: Range) -> Range:
        self._fitted(one.path, one.high, one.place)
        low = value_at(self._fitted(one.path, one.low, one.place), one.path)
        return attrs.evolve(one, is_integer=isinstance(low, int))

    def _checked_factor(self, factor: Factor, builder: Builder) -> Factor:
        """The factor with one of each distinct value, and without the base's own, which needs no change."""
        values, unchanged = {}, builder.unchanged().entry.key
        for label, value in factor.values.items():
            entry = builder.variant(label, self._fitted(factor.path, value, factor.place)).entry
            self.has_own_code |= entry.has_own_code
            if "python" in entry.config:
                problem = (
                    f"{label} needs a name, as in class Mine(Newton, name='mine'), to be saved in a config"
                )
                raise located(factor.place, ("vary", factor.path), problem)
            alone, made = self.build(label, {factor.path: label}, builder)
            if value != BASE and entry.key != unchanged and not (made and alone.entry.key == unchanged):
                values[entry.key or label] = "'base'" if label == BASE else label, value
        return factor._replace(values=dict(values.values()))

    def _fitted(self, path: str, value: Any, place: str) -> Draft:
        """The base with a value set, and with other parts around it if need be. Raises if it fits nowhere."""
        outer = [one for one in self.factors if path.startswith(f"{one.path.removesuffix('.type')}.")]
        outer = _outermost_first([one for one in outer if one.path != path])
        errors = []
        for chosen in itertools.product(*([BASE, *one.values.values()] for one in outer)):
            draft = self._base.draft()
            try:
                for one, part in zip(outer, chosen, strict=True):
                    self._base.change(draft, one.path, part, one.place)
                self._base.change(draft, path, value, place)
            except ConfigError as error:
                errors.append(error)
            else:
                return draft
        raise errors[0]


def _outermost_first(choices: Sequence[C]) -> list[C]:
    return sorted(choices, key=lambda one: order_of(one.path.split(".")))


def _is_range(values: Any) -> bool:
    """Whether a mapping is a range. Otherwise its keys are labels, as in `{low: 1, mid: 2, high: 3}`."""
    if not isinstance(values, Mapping):
        return False
    keys = {canonical(str(key)) for key in values}
    has_parts = any(isinstance(value, Mapping) for value in values.values())
    return not has_parts and bool(keys) and ("log" in keys or keys <= {"low", "high"})


def _read_range(path: str, values: Mapping[str, Any], place: str) -> Range:
    keys = Keys(values, options_of(_Ends), place, ("vary", path))
    if not {"low", "high"} <= keys.values.keys():
        raise located(
            place, ("vary", path), "a range needs both ends, as in {low: 1e-3, high: 10, log: true}"
        )
    ends = keys.settings(_Ends)
    if not 0 < ends.high - ends.low < math.inf:
        raise keys.error("high", f"expected a number above low ({ends.low:g}), not {ends.high:g}")
    if ends.log and ends.low <= 0:
        raise keys.error("low", f"with log: true, expected a number above 0, not {ends.low:g}")
    return Range(path, ends.low, ends.high, ends.log, place)


def _from_registry(base: Draft, place: str) -> Iterator[Factor]:
    """The choices of a search that has no `vary`.

    A main slot may take the part that the preset `default` has there, or any other registered strategy. Any
    other slot may take a plugin's strategy.
    """
    slots = {
        ".".join((*holder.path, name)): (registry.strategies(spec.base), holder.values[name])
        for holder in base.walk()
        for name, spec in holder.options.items()
        if spec.is_slot and holder.path[:1] != ("recovery",)
    }
    for path in dict.fromkeys([*(path for path in MAIN_SLOTS if path in slots), *slots]):
        strategies, present = slots[path]
        names = [
            name
            for name, cls in strategies.items()
            if (path in MAIN_SLOTS or not registry.is_builtin(cls))
            and cls is not getattr(present, "cls", None)
            and all(spec.default is not REQUIRED for spec in options_of(cls).values())
        ]
        values = {name: {"type": name} for name in names}
        if path in MAIN_SLOTS:
            values = {"{from: default}": {"from": "default"}} | values
        if values:
            yield Factor(path, values, place, {})
    for path, numbers in MAIN_OPTIONS.items():
        yield Factor(path, {str(number): number for number in numbers}, place, {})


def describe(changes: Changes) -> Sequence[str]:
    """Each change as a line of a config would have it."""
    return [f"{path}: {value}" for path, value in changes.items()]
