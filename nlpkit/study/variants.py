"""A study's solvers: the variations of its base, the configs that it lists, and its peers."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from nlpkit.config import to_dict
from nlpkit.config.advice import advice_on
from nlpkit.config.draft import Draft, order_of
from nlpkit.core import registry
from nlpkit.core.options import options_of
from nlpkit.core.strategy import Strategy
from nlpkit.errors import ConfigError
from nlpkit.solver import Solver
from nlpkit.study.attempt import Method, OwnMethod
from nlpkit.study.base_config import BaseConfig, Reset
from nlpkit.study.machine import kernels_in_use
from nlpkit.study.parcel import digest, pack, solver_code
from nlpkit.study.peers import make_peer
from nlpkit.study.plan import Entry
from nlpkit.study.task import PackedMethod


class Variant(NamedTuple):
    """An entry, with what to run unless it was refused, and its solver unless it is a peer."""

    entry: Entry
    method: PackedMethod | None = None
    solver: Solver | None = None

    def with_entry(self, **fields: Any) -> "Variant":
        """A copy with some fields of the entry changed."""
        return self._replace(entry=attrs.evolve(self.entry, **fields))


class Factor(NamedTuple):
    """A slot or option that varies, with its values by label, and its place in the file."""

    path: str
    values: Mapping[str, Any]
    place: str
    #: Where each value resets the base's own part, by label.
    resets: Mapping[str, Sequence[Reset]]


def label_of(value: Any) -> str:
    """What to call a value or a config that was given no name."""
    if isinstance(value, Strategy):
        specs = options_of(type(value))
        changed = {
            name: getattr(value, name) for name in specs if getattr(value, name) != specs[name].default
        }
        return label_of({"type": registry.label_of(type(value)), **changed})
    if isinstance(value, Mapping):
        heads = {"type": "", "extends": "", "from": "from "}
        head = " ".join(word + label_of(value[key]) for key, word in heads.items() if key in value)
        rest = ", ".join(f"{k}={label_of(v)}" for k, v in value.items() if k not in heads)
        return f"{head}({rest})" if head and rest else head or rest or "{}"
    if isinstance(value, str | os.PathLike):
        return Path(value).stem if os.fspath(value).endswith((".yaml", ".yml")) else os.fspath(value)
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


@attrs.frozen
class Builder:
    """Builds solvers under the study's limits.

    A name or value that fits nowhere is an error. Parts that are each valid, but not together, are refused.
    """

    base: BaseConfig
    #: The options of `termination` that the study sets.
    limits: Mapping[str, float]
    #: How many times a solved run is repeated for its time. None repeats short solves only.
    repeats: int | None
    #: A run is solved if its KKT error is at most this.
    solved_at: float

    def listed(self, name: str, config: Any, place: str) -> Variant:
        """A whole config."""
        return self.variant(name, self.base.draft_of(config, place))

    def unchanged(self) -> Variant:
        """The base itself."""
        return self.variant(label_of(self.base.config), self.base.draft()).with_entry(is_base=True)

    def peer(self, name: str) -> Variant:
        """One of `PEER_NAMES`. It is refused if the installed library lacks it."""
        peer, library = make_peer(name, **self.limits)
        config = {"library": library, **attrs.asdict(peer)}
        if not peer.is_installed():
            refusal = f"the installed {library} has no {name}: upgrade it, or install a build that has"
            return Variant(Entry(name=name, is_peer=True, config=config, refusal=refusal))
        method = self._packed(name, peer, self.limits["time_limit"], library)
        return Variant(Entry(name=name, key=method.key, is_peer=True, config=config), method)

    def grid(self, factors: Sequence[Factor]) -> Iterator[Variant]:
        """Every combination of the factors' values."""
        fitted: set[tuple[str, str]] = set()
        misfits: dict[tuple[str, str], ConfigError] = {}
        for labels in itertools.product(*(factor.values for factor in factors)):
            levels = {factor.path: label for factor, label in zip(factors, labels, strict=True)}
            name = " / ".join(_in_name(factor, levels[factor.path]) for factor in factors)
            draft, refusal = self.base.draft(), ""
            for factor in sorted(factors, key=lambda factor: order_of(factor.path.split("."))):
                label = levels[factor.path]
                try:
                    self.base.change(draft, factor.path, factor.values[label], factor.place)
                    fitted.add((factor.path, label))
                except ConfigError as error:
                    misfits.setdefault((factor.path, label), error)
                    refusal = refusal or str(error)
            if refusal:
                yield Variant(Entry(name=name, levels=levels, refusal=refusal))
            else:
                resets = [reset for factor in factors for reset in factor.resets[levels[factor.path]]]
                yield self.variant(name, draft, resets).with_entry(levels=levels)
        for level, misfit in misfits.items():
            if level not in fitted:
                raise misfit

    def one_at_a_time(self, factors: Sequence[Factor]) -> list[Variant]:
        """The base, then each value that changes it, alone."""
        base = self.unchanged()
        if base.entry.refusal:
            raise ConfigError(base.entry.refusal)
        levels, changes = {}, []
        for factor in factors:
            levels[factor.path] = "the base"
            for label, value in factor.values.items():
                draft = self.base.draft()
                self.base.change(draft, factor.path, value, factor.place)
                variant = self.variant(f"{factor.path}={label}", draft, factor.resets[label])
                if variant.entry.key == base.entry.key:
                    levels[factor.path] = label
                else:
                    changes.append((variant, {factor.path: label}))
        return [variant.with_entry(levels=levels | own) for variant, own in [(base, {}), *changes]]

    def variant(self, name: str, draft: Draft, resets: Sequence[Reset] = ()) -> Variant:
        """The solver that a draft describes. Each of `resets` becomes one of its warnings."""
        try:
            solver = draft.build()
        except ConfigError as error:
            return Variant(Entry(name=name, refusal=str(error)))
        assert isinstance(solver, Solver)
        own_limit = solver.termination.time_limit or math.inf
        time_limit = own_limit if math.isfinite(own_limit) else self.limits["time_limit"]
        method = self._packed(name, OwnMethod(solver), time_limit, kernels_in_use())
        entry = Entry(
            name=name,
            key=method.key,
            config=_described(solver),
            warnings=(*(f"{reset}." for reset in resets), *advice_on(solver, draft)),
            has_own_code=not all(registry.is_builtin(type(part)) for part in solver.walk()),
        )
        return Variant(entry, method, solver)

    def _packed(self, name: str, method: Method, time_limit: float, library: str) -> PackedMethod:
        key, content = pack(f"the solver {name}", method)
        key = digest(key, solver_code(), library, repr((self.repeats, self.solved_at)))
        return PackedMethod(key, content, time_limit, self.repeats, self.solved_at)


def _in_name(factor: Factor, label: str) -> str:
    """A value as part of a config's name. A number or a flag means nothing without its option's name."""
    is_word = label[:1].isalpha() and label not in ("true", "false", "null")
    return label if is_word else f"{factor.path.rpartition('.')[2]}={label}"


def _described(solver: Solver) -> dict[str, Any]:
    try:
        return to_dict(solver)
    except ConfigError:  # It holds a strategy with no name, which was passed as an object.
        return {"python": repr(solver)}
