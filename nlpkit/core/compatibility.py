"""Refusing a solver in which one strategy needs what no other provides."""

import difflib
import functools
from collections.abc import Iterator
from typing import ClassVar

from nlpkit.core import registry
from nlpkit.core.capability import Capability
from nlpkit.core.options import REQUIRED, OptionError, options_of
from nlpkit.core.strategy import Strategy
from nlpkit.errors import ConfigError
from nlpkit.support.names import canonical

Path = tuple[str, ...]
#: Strategies that work together, each with its place in the solver.
Team = list[tuple[Path, Strategy]]

#: How alike two names must be, from 0 to 1, for one to count as a misspelling of the other.
_LIKENESS = 0.8
#: The usual cases, which no strategy need declare, each with the capability that rules it out.
_USUAL = {
    Capability.INTERIOR: Capability.REACHABLE_BOUNDS,
    Capability.HESSIAN_ENTRIES: Capability.MATRIX_FREE,
}


class _Given(Strategy):
    """A stand-in that provides what the rest of the solver does, to a recovery's own strategies."""

    _given: ClassVar[frozenset[str]]

    @staticmethod
    @functools.cache
    def of(given: frozenset[str]) -> Strategy:
        """A strategy that provides these, and needs nothing."""
        strategy = _Given()
        vars(strategy)["_given"] = given
        return strategy

    def provides(self) -> frozenset[str]:
        return self._given


def check_compatible(solver: Strategy, given: str | None = None) -> None:
    """Raise `ConfigError`, with the reason and the swaps that would work, unless every need is met.

    No swap is offered for the slot `given`.
    """
    unmet = _unmet_needs(solver)
    if not unmet:
        return
    path, strategy, need = unmet[0]
    key = ".".join(path)
    others = {(at, lack) for at, _, lack in unmet} - {(path, need)}
    # Prefer swaps that meet this need in every team. With a handover, no single swap may do so.
    swaps = _working_swaps(solver, {other for other in others if other[1] != need}, given)
    swaps = swaps or _working_swaps(solver, others, given)
    message = (
        f"{key or 'solver'} {registry.label_of(type(strategy))!r} needs {str(need)!r}, which no other "
        f"strategy here provides: {strategy.needs()[need].rstrip('.')}.{_spelling_hint(solver, need)}"
    )
    if swaps:
        changes = "; or ".join(f"set {slot} to {' or '.join(names)}" for slot, names in swaps.items())
        message += f" To mend it, {changes}."
    else:
        message += " No change of one slot to a registered strategy mends it."
    raise OptionError(message, (key, *swaps))


def needs_entries(solver: Strategy) -> bool:
    """Whether some strategy of a solver must have the Hessian as a matrix."""
    return any(Capability.HESSIAN_ENTRIES in strategy.needs() for strategy in solver.walk())


def check_matrix_free(solver: Strategy) -> None:
    """Like `check_compatible`, for a problem whose Hessian can only be an operator."""
    trial = solver.working_copy()
    vars(trial)["hessian"] = _Given.of(frozenset({Capability.MATRIX_FREE}))
    check_compatible(trial, "hessian")


def _spelling_hint(solver: Strategy, need: str) -> str:
    """A sentence that points at a misspelling, in the need or in what would have met it."""
    known = [member.value for member in Capability]
    providers = {str(item): one for one in solver.walk() for item in one.provides() if item not in known}
    candidates = [name for name in (*known, *providers) if name != need]
    for name in difflib.get_close_matches(canonical(need), candidates, cutoff=_LIKENESS):
        if name in providers:
            return f" Is it the {name!r} that {registry.label_of(type(providers[name]))!r} provides?"
        if need not in known:
            return f" Did you mean {name!r}?"
    return ""


def _unmet_needs(solver: Strategy) -> list[tuple[Path, Strategy, str]]:
    unmet = []
    for team in teams(solver):
        provided = provided_by(team)
        unmet += [(path, one, need) for path, one in team for need in one.needs() if need not in provided]
    return unmet


def provided_by(team: Team) -> frozenset[str]:
    """All that some strategies provide between them."""
    provided = frozenset().union(*(strategy.provides() for _, strategy in team))
    return provided | {usual for usual, unusual in _USUAL.items() if unusual not in provided}


def teams(solver: Strategy) -> Iterator[Team]:
    """Each set of strategies that may work together.

    The first is the solver's own. Each other one is what a recovery leaves after putting its reserves in
    place.
    """
    everyone = list(_located(solver))
    active = list(_located(solver, reserves=False))
    yield active
    for path, holder in everyone:
        if holder._reserves:
            team = [(at, strategy) for at, strategy in active if not (at and at[0] in holder._reserves)]
            if holder._own_problem is not None:
                team = [
                    ((*path, ""), _Given.of(holder._own_problem.union(*(one.provides() for _, one in team))))
                ]
            for name, part in holder.parts():
                if name in holder._reserves:
                    team += _located(part, (*path, name), reserves=False)
            yield team


def _located(strategy: Strategy, path: Path = (), reserves: bool = True) -> Iterator[tuple[Path, Strategy]]:
    yield path, strategy
    for name, part in strategy.parts():
        if reserves or name not in strategy._reserves:
            yield from _located(part, (*path, name), reserves)


def _working_swaps(
    solver: Strategy, tolerated: set[tuple[Path, str]], given: str | None
) -> dict[str, list[str]]:
    """For each slot, the strategies that would leave no need unmet but those tolerated."""
    swaps: dict[str, list[str]] = {}
    for path, holder in _located(solver):
        for field in (name for name, _ in holder.parts() if name != given):
            for name, cls in registry.strategies(options_of(type(holder))[field].base).items():
                trial = _swapped(solver, (*path, field), cls)
                if trial is not None and {(at, need) for at, _, need in _unmet_needs(trial)} <= tolerated:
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
