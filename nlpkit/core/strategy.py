"""The base class of every strategy, and the one way to declare an option."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Iterator, Mapping, Set
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

import attrs

from nlpkit.core import registry
from nlpkit.core.options import REQUIRED, OptionError, option, options_of, validate_options
from nlpkit.linalg.kernels import lazy
from nlpkit.support.names import unknown_name

if TYPE_CHECKING:
    from nlpkit.core.run import Run

__all__ = ["Strategy", "option"]

_Field: Any = type(attrs.field())


class _ReadOnly:
    """Makes an option read-only, since solvers are shared. It has no `__get__`, so a read costs nothing."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __set__(self, strategy: Strategy, value: Any) -> None:
        values = strategy.__dict__
        if self.name in values and "_is_working_copy" not in values:
            raise AttributeError(f"options are read-only: make a copy with .replace({self.name}=...)")
        values[self.name] = value


def _declared_fields(cls: type) -> dict[str, Any]:
    """The options that the body of a class declares, or gives a new default."""
    annotations = {
        name: annotation
        for name, annotation in inspect.get_annotations(cls).items()
        if not name.startswith("_") and "ClassVar" not in str(annotation)
    }
    body = vars(cls)
    inherited = {field.name for base in cls.__mro__[1:] for field in getattr(base, "__attrs_attrs__", ())}
    unannotated = [name for name, value in body.items() if name in inherited or isinstance(value, _Field)]
    values = {name: body.get(name, REQUIRED) for name in (*annotations, *unannotated)}
    return {name: v if isinstance(v, _Field) else attrs.field(default=v) for name, v in values.items()}


def _compared(strategy: Any) -> tuple[Any, ...]:
    """The values of the options, by which two strategies of one class are equal."""
    fields = [field for field in attrs.fields(type(strategy)) if field.eq]
    return tuple((field.eq_key or (lambda value: value))(getattr(strategy, field.name)) for field in fields)


@dataclass_transform(kw_only_default=True, field_specifiers=(attrs.field,))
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
    _name: ClassVar[str]
    #: The parts that a recovery keeps in reserve, to replace the solver's own of the same names after a
    #: stall. They are copied and started only then.
    _reserves: ClassVar[tuple[str, ...]] = ()
    #: If the reserves solve a problem of their own, as restoration's do, the capabilities of that problem.
    #: They then need not meet the needs of the solver's other strategies.
    _own_problem: ClassVar[frozenset[str] | None] = None
    #: The names of the parts, and of those that are no reserves. They are found when first needed.
    _parts: ClassVar[tuple[str, ...] | None]
    _acting: ClassVar[tuple[str, ...] | None]

    def __init_subclass__(cls, *, slot: str | None = None, name: str | None = None) -> None:
        super().__init_subclass__()
        if "__init__" in vars(cls):
            raise TypeError(
                f"{cls.__name__} needs no __init__ and no class decorator: "
                "declare its options as annotated fields, and set up its state in start()"
            )
        fields = _declared_fields(cls)
        if reserved := [key for key in fields if key in ("type", "slot") or hasattr(Strategy, key)]:
            raise TypeError(f"{cls.__name__} cannot have an option named {reserved[0]!r}")
        # Generating `__eq__`, `__hash__` and `__repr__` for each class would add a tenth to the start-up.
        attrs.define(cls, these=fields, slots=False, kw_only=True, eq=False, repr=False)
        if vars(cls).get("__hash__", True) is None:  # Python's answer to a class's own `__eq__`.
            delattr(cls, "__hash__")
        for key in fields:
            setattr(cls, key, _ReadOnly(key))
        cls._parts = cls._acting = None
        if slot is not None:
            cls.slot = slot
            registry.add_slot(cls)
        if name is not None:
            registry.register(cls, name)

    def __eq__(self, other: object) -> bool:
        return _compared(self) == _compared(other) if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        return hash((type(self), _compared(self)))

    def __repr__(self) -> str:
        cls: Any = type(self)
        shown = (f"{field.name}={getattr(self, field.name)!r}" for field in attrs.fields(cls) if field.repr)
        return f"{cls.__name__}({', '.join(shown)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. An option that is newer than the pickle gets its default, which is the old behaviour."""
        vars(self).update(state)
        for field in getattr(self, "__attrs_attrs__", ()):
            if field.name not in state:
                vars(self)[field.name] = options_of(type(self))[field.name].default

    def __attrs_post_init__(self) -> None:
        validate_options(self)
        # An instance's own dictionary shares its keys, and Python is slower to read from copies of that kind.
        self.__dict__ = dict(self.__dict__.items())
        self.validate()

    def validate(self) -> None:
        """Raise `ConfigError` if the options contradict each other. See `require_order`."""

    def require_order(self, *names: str) -> None:
        """Refuse the options unless their values, in this order, never decrease."""
        for low, high in itertools.pairwise(names):
            if getattr(self, low) > getattr(self, high):
                message = f"{low} ({getattr(self, low)}) must not be above {high} ({getattr(self, high)})"
                raise OptionError(message, (low, high))

    def needs(self) -> Mapping[str, str]:
        """Return each `Capability` that another strategy of the solver must provide, with the reason.

        A config with an unmet need is refused when it loads.
        """
        return {}

    def provides(self) -> frozenset[str]:
        """Each `Capability` that this strategy gives to those that need it."""
        return frozenset()

    def drawbacks(self, provided: Set[str]) -> Iterator[str]:
        """Yield a warning for each reason why this strategy would often fail, with the change that mends it.

        `provided` holds the capabilities of all the solver's strategies.
        """
        yield from ()

    def unused_options(self, provided: Set[str]) -> Iterator[tuple[str, str]]:
        """Yield the name of each option that has no effect, with the reason, for a warning.

        `provided` holds the capabilities of all the solver's strategies. The name `type` stands for the whole
        strategy.
        """
        yield from ()

    @lazy
    def run(self) -> Run:
        """The solve that this strategy is part of."""
        raise AttributeError(f"{type(self).__name__}.run exists only during a solve")

    def start(self, run: Run) -> None:
        """Set up the state of one solve. `run.iterate` is the starting point."""

    @classmethod
    def _part_names(cls) -> tuple[str, ...]:
        if cls._parts is None:
            names = tuple(name for name, spec in options_of(cls).items() if spec.is_slot)
            cls._acting, cls._parts = tuple(name for name in names if name not in cls._reserves), names
        return cls._parts

    def parts(self) -> Iterator[tuple[str, Strategy]]:
        """The strategies that this one holds, with the names of their fields."""
        for name in self._part_names():
            if (part := getattr(self, name)) is not None:
                yield name, part

    def walk(self) -> Iterator[Strategy]:
        """This strategy and all below it."""
        yield self
        for _, part in self.parts():
            yield from part.walk()

    def replace(self, **options: Any) -> Self:
        """A copy with some options changed."""
        known = options_of(type(self))
        for name in options.keys() - known.keys():
            raise OptionError(f"{type(self).__name__}: {unknown_name('option', name, known)}")
        return type(self)(**{name: getattr(self, name) for name in known} | options)

    def working_copy(self) -> Self:
        """A private copy, with copies of its parts, that can hold the state of one solve."""
        values = self.__dict__.copy()
        values["_is_working_copy"] = True
        if self._acting is None:
            self._part_names()
        for name in self._acting or ():
            if (part := values[name]) is not None:
                values[name] = part.working_copy()
        copy = object.__new__(type(self))
        copy.__dict__ = values
        return copy
