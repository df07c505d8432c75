"""A solver in the making. Files and overrides change it in turn, and only the outcome must be consistent."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from nlpkit.config.document import MAX_DEPTH, Section
from nlpkit.core import registry
from nlpkit.core.options import REQUIRED, Option, options_of
from nlpkit.core.strategy import Strategy
from nlpkit.errors import ConfigError
from nlpkit.names import brief, canonical, find_name, unknown_name

Path = tuple[str, ...]

_clock = itertools.count(1)


class Origin(NamedTuple):
    """When and where something was set. Of several settings at odds, the latest gets the blame."""

    time: int = 0
    place: str = ""


def located(place: str, path: Path, problem: object) -> ConfigError:
    """The error for a problem with a key, at a file and line if there is one."""
    return ConfigError(": ".join(filter(None, (place, ".".join(path), str(problem)))))


class Draft:
    """A strategy's class and options, with a draft for each part."""

    def __init__(self, source: type[Strategy] | Strategy, path: Path = (), place: str = "") -> None:
        """Start from a class's defaults, or from an object's options."""
        if len(path) > MAX_DEPTH:
            raise located(place, path[:1], f"nested deeper than the limit of {MAX_DEPTH} levels")
        self.cls = source if isinstance(source, type) else type(source)
        self.path = path
        self.options = options_of(self.cls)
        self.origin = Origin(next(_clock) if place else 0, place)
        self.origins: dict[str, Origin] = {}
        self.values: dict[str, Any] = {}
        for name, spec in self.options.items():
            value = spec.default if source is self.cls else getattr(source, name)
            is_part = spec.is_slot and isinstance(value, Strategy)
            self.values[name] = Draft(value, (*path, name)) if is_part else value

    def update(self, settings: Mapping[Any, Any], place: str, skip: tuple[str, ...] = ()) -> None:
        """Apply a mapping of options, whose keys may be dotted."""
        for keys, value, where in _entries(settings, self.path, place):
            if len(keys) > 1 or canonical(keys[0]) not in skip:
                for key in reversed(keys[1:]):
                    value = {key: value}
                self._set(self._option(keys[0], where), value, where)

    def build(self) -> Strategy:
        """The strategy, with every check run."""
        for name, value in self.values.items():
            if value is REQUIRED:
                raise located(self.origin.place, self.path, f"the option {name!r} is required")
        values = {name: v.build() if isinstance(v, Draft) else v for name, v in self.values.items()}
        try:
            return self.cls(**values)
        except ConfigError as error:
            keys = getattr(error, "keys", ()) or [name for name in self.options if name in str(error)]
            origin = max((self._origin_of(key.split(".")) for key in keys), default=self.origin)
            raise located(origin.place, self.path, error) from None

    def _origin_of(self, keys: list[str]) -> Origin:
        value = self.values.get(keys[0]) if keys else None
        if isinstance(value, Draft):
            return max(self.origin, value._origin_of(keys[1:]))
        return max(self.origin, self.origins.get(keys[0], Origin()) if keys else Origin())

    def _option(self, key: str, place: str) -> Option:
        if (name := find_name(key, self.options)) is not None:
            return self.options[name]
        kind = f"{registry.label_of(self.cls)} option" if self.path else "key"
        if hint := self._misplaced(key):
            raise located(place, self.path, f"unknown {kind} {brief(key)}. {hint}")
        names = [*self.options, "type" if self.path else "extends"]
        raise located(place, self.path, unknown_name(kind, key, names))

    def _misplaced(self, key: str) -> str | None:
        """Where a key belongs, if it is spelled right but is in the wrong place."""
        if homes := sorted(self._homes(key), key=lambda home: home.count(".")):
            return f"There is such an option at {' and '.join(homes)}."
        if not self.path:
            return {
                "extends": "It belongs at the top of a config, and an override cannot change it.",
                "type": "It belongs inside a slot, such as step: check the indentation.",
            }.get(canonical(key))
        siblings = registry.strategies(registry.slots().get(getattr(self.cls, "slot", ""), self.cls))
        if name := find_name(key, siblings):
            return f"To choose that strategy, write 'type: {name}', with its options beside it."
        if owners := [name for name, cls in siblings.items() if find_name(key, options_of(cls))]:
            return f"It is an option of another type: {', '.join(owners)}."
        return None

    def _homes(self, key: str) -> Iterator[str]:
        """The options of this name further down, for a key that was put too high."""
        if (name := find_name(key, self.options)) is not None:
            yield ".".join((*self.path, name))
        for value in self.values.values():
            if isinstance(value, Draft):
                yield from value._homes(key)

    def _set(self, spec: Option, value: Any, place: str) -> None:
        path = (*self.path, spec.name)
        if spec.is_slot and isinstance(value, Mapping):
            part = self._part_for(spec, value, place)
            part.update(value, place, skip=("type",))
            self.values[spec.name] = part
        elif spec.is_slot and isinstance(value, str):
            self.values[spec.name] = Draft(_find(spec, value, path, place), path, place)
        else:
            try:
                value = spec.convert(value)
            except ConfigError as error:
                raise located(place, path, error) from None
            is_part = spec.is_slot and isinstance(value, Strategy)
            self.values[spec.name] = Draft(value, path, place) if is_part else value
            self.origins[spec.name] = Origin(next(_clock), place)

    def _part_for(self, spec: Option, settings: Mapping[Any, Any], place: str) -> Draft:
        """The draft that a mapping changes: the present one, unless the mapping names another type."""
        path, present = (*self.path, spec.name), self.values[spec.name]
        for keys, name, where in _entries(settings, path, place):
            if len(keys) == 1 and canonical(keys[0]) == "type":
                cls = _find(spec, name, path, where)
                if not isinstance(present, Draft) or present.cls is not cls:
                    return Draft(cls, path, where)
        if not isinstance(present, Draft):
            raise located(place, path, "the key 'type' is required")
        return present


def _find(spec: Option, name: Any, path: Path, place: str) -> type[Strategy]:
    if not isinstance(name, str):
        names = ", ".join(registry.strategies(spec.base))
        raise located(place, (*path, "type"), f"expected one of {names}, not {brief(name)}")
    try:
        return registry.find(spec.base, name)
    except ConfigError as error:
        raise located(place, path, error) from None


def _entries(settings: Mapping[Any, Any], path: Path, place: str) -> list[tuple[list[str], Any, str]]:
    """Each key, split at its dots, with its value and place. A type comes before what it holds."""
    places = settings.places if isinstance(settings, Section) else {}
    entries, seen = [], set()
    for key, value in settings.items():
        where = places.get(key, place)
        if not isinstance(key, str):
            raise located(where, path, f"a key must be a name, not {brief(key)}")
        if canonical(key) in seen:
            raise located(where, path, f"duplicate key {brief(key)}: it is also set in another spelling")
        seen.add(canonical(key))
        entries.append((key.split(".", MAX_DEPTH), value, where))
    return sorted(entries, key=lambda entry: (len(entry[0]), canonical(entry[0][-1]) != "type"))
