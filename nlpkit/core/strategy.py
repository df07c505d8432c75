"""The base class of every strategy, and the one way to declare an option."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, dataclass_transform

import attrs

from nlpkit.core.options import option, validate_options
from nlpkit.errors import ConfigError

if TYPE_CHECKING:
    from nlpkit.core.run import Run

__all__ = ["Strategy", "option"]

S = TypeVar("S", bound="Strategy")


@dataclass_transform(kw_only_default=True, field_specifiers=(option,))
class Strategy:
    """One interchangeable part of a solver.

    The annotated fields of a subclass are its options: keyword-only, validated, and read-only. A field
    whose type is another strategy is a slot of its own. Each solve works on private copies, so whatever
    `start` puts on `self` is the state of that solve alone.

    `class Rule(Strategy, slot="rule")` opens a slot, and `class Mine(Rule, name="mine")` registers
    a strategy for it under the name that configs use.
    """

    #: The name of the slot that this strategy fills.
    slot: ClassVar[str]
    _parts: ClassVar[tuple[str, ...] | None]

    def __init_subclass__(cls, *, slot: str | None = None, name: str | None = None) -> None:
        from nlpkit.core import registry  # noqa: PLC0415

        super().__init_subclass__()
        cls._parts = None
        attrs.define(cls, slots=False, kw_only=True, auto_attribs=True, unsafe_hash=True)
        if slot is not None:
            cls.slot = slot
            registry.add_slot(cls)
        if name is not None:
            registry.register(cls, name)

    def __attrs_post_init__(self) -> None:
        validate_options(self)
        self.validate()

    def validate(self) -> None:
        """Raise `ConfigError` if the options contradict each other. See `require_order`."""

    def require_order(self, *names: str) -> None:
        """Refuse the options unless their values, in this order, never decrease."""
        for low, high in zip(names, names[1:], strict=False):  # noqa: RUF007
            if getattr(self, low) > getattr(self, high):
                raise ConfigError(
                    f"{low} ({getattr(self, low)}) must not be above {high} ({getattr(self, high)})"
                )

    def needs(self) -> Mapping[str, str]:
        """What some other strategy of the solver must provide, each with the reason."""
        return {}

    def provides(self) -> frozenset[str]:
        """What this strategy gives to those that need it."""
        return frozenset()

    def start(self, run: Run) -> None:
        """Set up the state of one solve. `run.iterate` is the starting point."""

    def parts(self) -> Iterator[tuple[str, Strategy]]:
        """The strategies that this one holds, with the names of their fields."""
        cls = type(self)
        if cls._parts is None:
            fields = (field.name for field in attrs.fields(cls))  # type: ignore[arg-type]
            cls._parts = tuple(name for name in fields if isinstance(getattr(self, name), Strategy))
        return ((name, getattr(self, name)) for name in cls._parts)

    def walk(self) -> Iterator[Strategy]:
        """This strategy and all below it."""
        yield self
        for _, part in self.parts():
            yield from part.walk()

    def replace(self, **options: Any) -> Self:
        """A copy with some options changed."""
        return attrs.evolve(self, **options)  # type: ignore[misc]

    def working_copy(self) -> Self:
        """A copy, with copies of its parts, that can hold the state of one solve."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__)
        for name, part in self.parts():
            copy.__dict__[name] = part.working_copy()
        return copy
