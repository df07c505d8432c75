"""Options: declared once as fields, and read from there by validation, the schema and the docs."""

import functools
import typing
from typing import Annotated, Any, TypeVar

import attrs
import pydantic

from nlpkit.errors import ConfigError

T = TypeVar("T")


def option(
    default: T,
    doc: str,
    *,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
) -> T:
    """Declare an option with its default, its one-line description and its range."""
    limits = {k: v for k, v in {"gt": gt, "ge": ge, "lt": lt, "le": le}.items() if v is not None}
    return attrs.field(default=default, metadata={"doc": doc, "limits": limits})


@attrs.frozen
class Option:
    """What is known of one field of a strategy."""

    name: str
    type: Any
    default: Any
    doc: str
    limits: dict[str, float]

    @property
    def is_slot(self) -> bool:
        """Whether the value is itself a strategy."""
        return isinstance(self.type, type) and hasattr(self.type, "slot")


@functools.cache
def options_of(cls: type) -> dict[str, Option]:
    """The options of a strategy class, by name."""
    hints = typing.get_type_hints(cls)
    return {
        f.name: Option(
            f.name, hints[f.name], f.default, f.metadata.get("doc", ""), f.metadata.get("limits", {})
        )
        for f in attrs.fields(cls)
    }


def validate_options(strategy: Any) -> None:
    """Check each option against its type and range, and store it as that type."""
    for name, spec in options_of(type(strategy)).items():
        value = getattr(strategy, name)
        if value is spec.default:
            continue
        if spec.is_slot:
            if not isinstance(value, spec.type):
                raise ConfigError(f"{name} must be a {spec.type.__name__}, not {value!r}")
            continue
        adapter: Any = pydantic.TypeAdapter(Annotated[spec.type, pydantic.Field(**spec.limits)])
        try:
            strategy.__dict__[name] = adapter.validate_python(value)
        except pydantic.ValidationError as error:
            raise ConfigError(f"{name}: {error.errors()[0]['msg']}, not {value!r}") from None
