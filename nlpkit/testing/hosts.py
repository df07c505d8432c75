"""Finding a place for a strategy in a solver."""

from collections.abc import Iterator

from nlpkit.config import Config, load_solver, presets
from nlpkit.core import Strategy, registry
from nlpkit.core.method import Method
from nlpkit.core.options import options_of
from nlpkit.errors import ConfigError
from nlpkit.solver import Solver


def find_host(strategy: Strategy, config: Config) -> tuple[str, Solver, str]:
    """Find a solver that has a place for the strategy. Return its name, the solver, and the place's key.

    Without a config, it is the preset whose strategy in that slot is the nearest base class of this one.
    """
    if config is None:
        # A handover would make up for a broken strategy, so presets with few parts come first.
        others = sorted(presets(), key=lambda name: len(list(load_solver(name).recovery.walk())))
        solvers = {name: load_solver(name) for name in ("filter", "byrd-omojokun", *others)}
        solvers["filter with products"] = load_solver("filter", {"hessian": "products"})
    else:
        solvers = {config if isinstance(config, str) else "the given solver": load_solver(config)}
    places = [
        (name, key, present) for name, solver in solvers.items() for key, present in _places(solver, strategy)
    ]
    places = [place for place in places if not is_reserve(place[1]) or _kinship(strategy, place[2])]
    refusals = []
    # The parts that a recovery holds in reserve are called only after a stall, so those places come last.
    for name, key, _ in sorted(places, key=lambda at: (is_reserve(at[1]), -_kinship(strategy, at[2]))):
        try:
            load_solver(solvers[name], {key: strategy})
        except ConfigError as error:
            refusals.append(f"In {name}: {error}")
        else:
            return name, solvers[name], key
    host = "no preset has a" if config is None else "the config has no"
    advice = f"{host} place for {registry.label_of(type(strategy))}: pass a config that has."
    raise ConfigError(" ".join([advice, *refusals[:1]]))


def is_reserve(key: str) -> bool:
    """Whether a dotted key leads to a part of a method that a recovery puts in place."""
    path = key.split(".")
    return path[0] == "recovery" and not set(path).isdisjoint(Method._fields)


def _places(holder: Strategy, strategy: Strategy, prefix: str = "") -> Iterator[tuple[str, Strategy | None]]:
    for name, spec in options_of(type(holder)).items():
        if spec.is_slot and isinstance(strategy, spec.base):
            yield prefix + name, getattr(holder, name)
    for name, part in holder.parts():
        yield from _places(part, strategy, f"{prefix}{name}.")


def _kinship(strategy: Strategy, present: Strategy | None) -> int:
    """How near a base class of the strategy the present one's class is. It is 0 if it is no base class."""
    return len(type(present).__mro__) if isinstance(strategy, type(present)) else 0
