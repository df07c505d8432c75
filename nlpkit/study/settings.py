"""The keys of a study file. Each is checked, and keeps its file and line for error messages."""

import os
from collections.abc import Collection, Mapping
from typing import Any, Literal, TypeVar

import numpy as np

from nlpkit.config.draft import located
from nlpkit.core.options import options_of
from nlpkit.core.strategy import Strategy, option
from nlpkit.errors import ConfigError
from nlpkit.study.judge import SOLVED
from nlpkit.study.variants import label_of
from nlpkit.support.names import brief, find_name, unknown_name

MAX_RANDOM_STARTS = 10_000


class Settings(Strategy):
    """The keys of a study file that hold one plain value. They are checked as a config's options are."""

    format_version: int = option(1, "The version of the study file's format.", ge=1, le=1)
    design: Literal["grid", "one_at_a_time"] = option(
        "grid", "Whether to run every combination of the values in `vary`, or the base and each change alone."
    )
    time_limit: float = option(60.0, "Every solver stops after this many seconds on a problem.", gt=0, le=1e6)
    max_iterations: int | None = option(
        None,
        "Every solver stops after this many iterations. With null, each has its own limit.",
        ge=0,
        le=10**9,
    )
    tolerance: float | None = option(
        None, "Every solver stops at this KKT error. With null, each has its own tolerance.", gt=0, lt=1
    )
    solved_at: float = option(SOLVED, "A run counts as solved if its KKT error is at most this.", gt=0, lt=1)
    count_handover: bool | None = option(
        None,
        "Whether a run that a handover finished counts as solved. With null, it does unless the slots that "
        "a handover replaces are under test.",
    )
    random_starts: int = option(
        0, "Each problem is solved from this many random starts, besides its own.", ge=0, le=MAX_RANDOM_STARTS
    )
    seed: int = option(0, "The seed of the random starts, and of a search's random choices.", ge=0)
    spread: float = option(
        1.0, "A random start is within `spread * max(1, |x0|)` of the problem's own, x0.", gt=0, le=1e12
    )
    repeats: int | None = option(
        None,
        "Each solved run is repeated this many times, and its best time counts. With null, only solves of "
        "under 15 ms are repeated.",
        ge=0,
        le=100,
    )

    def limits(self) -> dict[str, float]:
        """The options of `termination` that the study sets for every solver."""
        values = {name: getattr(self, name) for name in ("time_limit", "max_iterations", "tolerance")}
        return {name: value for name, value in values.items() if value is not None}


S = TypeVar("S", bound=Settings)
K = TypeVar("K", bound=Strategy)


class Keys:
    """A mapping whose keys must be among some names, in any spelling."""

    def __init__(self, data: Any, names: Collection[str], place: str, path: tuple[str, ...] = ()) -> None:
        if not isinstance(data, Mapping):
            found = "nothing" if data is None else brief(data)
            raise located(place, path, f"expected keys such as {next(iter(names))!r}, but found {found}")
        self._place, self._path = place, path
        self.values: dict[str, Any] = {}
        self._places: dict[str, str] = {}
        for key, value in data.items():
            where = place_of(data, key, place)
            if (name := find_name(str(key), names)) is None:
                raise located(where, path, unknown_name("key", key, names))
            if name in self.values:
                raise located(where, path, f"duplicate key {brief(key)}: it is also set in another spelling")
            self.values[name], self._places[name] = value, where

    def place(self, name: str) -> str:
        """The file and line of a key."""
        return self._places.get(name, self._place)

    def error(self, name: str, problem: object) -> ConfigError:
        """The error for a problem with a key's value."""
        return located(self.place(name), (*self._path, name), problem)

    def text(self, name: str, default: str = "") -> str:
        """A value that is text."""
        value = self.values.get(name)
        if isinstance(value, Mapping | list):
            raise self.error(name, f"expected text, not {brief(value)}")
        return default if value is None else str(value)

    def items(self, name: str) -> list[Any]:
        """A value that is a list. One item may stand alone."""
        return as_list(self.values.get(name))

    def settings(self, kind: type[K]) -> K:
        """The keys that `kind` declares as its options."""
        values = {}
        for name, spec in options_of(kind).items():
            try:
                if name in self.values:
                    values[name] = spec.convert(self.values[name])
            except ConfigError as error:
                raise self.error(name, error) from None
        return kind(**values)


def place_of(data: Any, key: Any, default: str) -> str:
    """The file and line of a key, if its mapping came from a file."""
    place: str = getattr(data, "places", {}).get(key, default)
    return place


def as_list(value: Any) -> list[Any]:
    """The items of a collection, or one item alone, or none for None."""
    if isinstance(value, Collection) and not isinstance(value, str | bytes | Mapping | os.PathLike):
        return [item.item() if isinstance(item, np.generic) else item for item in value]
    return [] if value is None else [value]


def labelled(values: Any, place: str, path: tuple[str, ...]) -> dict[str, Any]:
    """Values by label: a mapping gives the labels, and the items of a list get their own."""
    if isinstance(values, Mapping):
        pairs = [(str(label), value) for label, value in values.items()]
    else:
        pairs = [(label_of(value), value) for value in as_list(values)]
    named: dict[str, Any] = {}
    for label, value in pairs:
        if label in named:
            raise located(place, path, f"{brief(label)} is there twice. To tell two apart, write NAME: VALUE")
        named[label] = value
    return named
