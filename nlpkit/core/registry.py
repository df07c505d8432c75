"""The names by which configs refer to strategies."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nlpkit.core.strategy import Strategy

_slots: dict[str, type[Strategy]] = {}
_strategies: dict[str, dict[str, type[Strategy]]] = {}


def add_slot(base: type[Strategy]) -> None:
    """Open the slot whose base class this is."""
    _slots[base.slot] = base
    _strategies[base.slot] = {}


def register(cls: type[Strategy], name: str) -> None:
    """Make a strategy available to configs under a name."""
    _strategies[cls.slot][name] = cls
