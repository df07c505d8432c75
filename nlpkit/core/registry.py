"""The names by which configs refer to strategies."""

from __future__ import annotations

import inspect
import re
from typing import TYPE_CHECKING

from nlpkit.errors import ConfigError
from nlpkit.names import find_name, unknown_name

if TYPE_CHECKING:
    from nlpkit.core.strategy import Strategy

_slots: dict[str, type[Strategy]] = {}
_strategies: dict[str, dict[str, type[Strategy]]] = {}

#: Rises with each change, so that what was built from the registry can tell that it is out of date.
version = 0


def add_slot(base: type[Strategy]) -> None:
    """Open the slot whose base class this is."""
    global version
    _refuse_clash(f"slot {base.slot!r}", _slots.get(base.slot), base)
    _slots[base.slot] = base
    _strategies[base.slot] = {}
    version += 1


def register(cls: type[Strategy], name: str) -> None:
    """Make a strategy available to configs under a name."""
    global version
    if not hasattr(cls, "slot"):
        raise ConfigError(f"{cls.__name__} fills no slot: derive it from a slot's base class")
    if not re.fullmatch(r"[^\W\d][\w-]*", name):
        raise ConfigError(f"{name!r} cannot name a strategy: use letters, digits, '_' and '-'")
    named = _strategies[cls.slot]
    if (taken := find_name(name, named)) is not None:
        _refuse_clash(f"{cls.slot} name {name!r}", named[taken], cls)
        del named[taken]
    named[name] = cls
    cls._name = name
    version += 1


def _refuse_clash(what: str, old: type | None, new: type) -> None:
    # A user's class may be defined again, as in a notebook. Anything else would change configs silently.
    if old is not None and (old.__name__ != new.__name__ or is_builtin(old)):
        raise ConfigError(f"the {what} already belongs to {old.__module__}.{old.__name__}")


def is_builtin(cls: type) -> bool:
    """Whether the class is one of nlpkit's own."""
    return cls.__module__.startswith("nlpkit.")


def slots() -> dict[str, type[Strategy]]:
    """The base class of each slot, by the slot's name."""
    return dict(_slots)


def strategies(base: type[Strategy]) -> dict[str, type[Strategy]]:
    """The registered strategies that derive from a class, in the order of their names."""
    named = _strategies.get(getattr(base, "slot", ""), {})
    return {name: named[name] for name in sorted(named) if issubclass(named[name], base)}


def find(base: type[Strategy], name: str) -> type[Strategy]:
    """The strategy of this name among those that derive from a class."""
    named = strategies(base)
    if (found := find_name(name, named)) is not None:
        return named[found]
    message = unknown_name(getattr(base, "slot", "strategy"), name, named)
    if others := [slot for slot, names in _strategies.items() if find_name(name, names)]:
        message += f" {name!r} belongs in the slot {' or '.join(others)}."
    raise ConfigError(message)


def name_of(cls: type[Strategy]) -> str | None:
    """The name under which this very class was registered. A subclass does not inherit it."""
    name: str | None = vars(cls).get("_name")
    return name


def label_of(cls: type[Strategy]) -> str:
    """What to call a strategy in a message."""
    return name_of(cls) or cls.__name__


def summary_of(documented: object) -> str:
    """The first paragraph of a class's or function's own docstring, on one line."""
    return " ".join(inspect.cleandoc(documented.__doc__ or "").split("\n\n")[0].split())
