"""Refusing a solver in which one strategy needs what no other provides."""

from collections.abc import Iterator

from nlpkit.core import registry
from nlpkit.core.options import REQUIRED, OptionError, options_of
from nlpkit.core.strategy import Strategy
from nlpkit.errors import ConfigError

Path = tuple[str, ...]


def check_compatible(solver: Strategy) -> None:
    """Raise `ConfigError`, with the reason and the swaps that would work, unless every need is met."""
    unmet = _unmet_needs(solver)
    if not unmet:
        return
    path, strategy, need = next(
        (path, strategy, need)
        for path, strategy in _located(solver)
        for need in strategy.needs()
        if need in unmet
    )
    key = ".".join(path)
    swaps = _working_swaps(solver, tolerated=unmet - {need})
    message = (
        f"{key or 'solver'} {registry.label_of(type(strategy))!r} needs {need!r}, which no other strategy "
        f"here provides: {strategy.needs()[need].rstrip('.')}."
    )
    if swaps:
        changes = "; or ".join(f"set {slot} to {' or '.join(names)}" for slot, names in swaps.items())
        message += f" To mend it, {changes}."
    else:
        message += " No change of one slot to a registered strategy mends it."
    raise OptionError(message, (key, *swaps))


def _unmet_needs(solver: Strategy) -> set[str]:
    strategies = list(solver.walk())
    needs = {need for strategy in strategies for need in strategy.needs()}
    return needs.difference(*(strategy.provides() for strategy in strategies)) if needs else needs


def _located(strategy: Strategy, path: Path = ()) -> Iterator[tuple[Path, Strategy]]:
    yield path, strategy
    for name, part in strategy.parts():
        yield from _located(part, (*path, name))


def _working_swaps(solver: Strategy, tolerated: set[str]) -> dict[str, list[str]]:
    """For each slot, the strategies that would leave no need unmet but those tolerated."""
    swaps: dict[str, list[str]] = {}
    for path, holder in _located(solver):
        for field, _ in holder.parts():
            for name, cls in registry.strategies(options_of(type(holder))[field].base).items():
                trial = _swapped(solver, (*path, field), cls)
                if trial is not None and _unmet_needs(trial) <= tolerated:
                    swaps.setdefault(".".join((*path, field)), []).append(name)
    return swaps


def _swapped(solver: Strategy, path: Path, cls: type[Strategy]) -> Strategy | None:
    """The solver with another strategy at a path, or None if its holder refuses that strategy."""
    if any(spec.default is REQUIRED for spec in options_of(cls).values()):
        return None
    # A working copy takes the new part without running this very check again.
    trial = solver.working_copy()
    try:
        setattr(trial, path[0], _with_part(getattr(solver, path[0]), path[1:], cls()))
    except ConfigError:
        return None
    return trial


def _with_part(strategy: Strategy, path: Path, part: Strategy) -> Strategy:
    if not path:
        return part
    return strategy.replace(**{path[0]: _with_part(getattr(strategy, path[0]), path[1:], part)})
