"""What a study asks for, as plain data: the record in its folder, from which its runs can be listed."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from nlpkit.errors import InputError
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem
from nlpkit.study.judge import SOLVED
from nlpkit.study.parcel import digest
from nlpkit.support.names import brief, find_name, unknown_name


@attrs.frozen(kw_only=True)
class Entry:
    """One solver of a study: a config, or a peer."""

    name: str
    #: A digest of the solver, its limits, its repeats and the code that it runs.
    key: str = ""
    is_peer: bool = False
    #: The value that each varied slot or option has here. Empty for listed configs and peers.
    levels: Mapping[str, str] = attrs.field(factory=dict)
    config: Mapping[str, Any] = attrs.field(factory=dict)
    #: Why this combination cannot run, if it cannot.
    refusal: str = ""
    #: Whether this is the config that the study's `base` names, with nothing changed.
    is_base: bool = False
    #: Where the config differs from the base, or else from the first config, as `key: theirs -> ours`.
    differences: tuple[str, ...] = attrs.field(default=(), converter=tuple[str, ...])
    #: The warnings of the config, and of the values of `vary` that made it.
    warnings: tuple[str, ...] = attrs.field(default=(), converter=tuple[str, ...])
    #: Whether the config has a strategy that is not one of nlpkit's own.
    has_own_code: bool = False


@attrs.frozen(kw_only=True)
class Starts:
    """The starting points: number 0 is the problem's own, and `count` random ones follow."""

    count: int = 0
    seed: int = 0
    spread: float = 1.0
    #: The starts before this number are left out. A search sets it, to report on held-out starts alone.
    first: int = 0

    @property
    def numbers(self) -> range:
        """The numbers of the starts."""
        return range(self.first, self.count + 1)

    def applied(self, problem: Problem, name: str, number: int) -> Problem:
        """The problem from the start of this number. `name` is the problem's name in the study."""
        return problem.with_start(self.point(problem, name, number)) if number else problem

    def point(self, problem: Problem, name: str, number: int) -> Vector:
        """A random point within the bounds, and within `spread * max(1, |x0|)` of the problem's start."""
        random = np.random.default_rng([self.seed, number, zlib.crc32(digest(name).encode())])
        centre = problem.x0.clip(problem.xl, problem.xu)
        reach = self.spread * np.maximum(1, abs(centre))
        low, high = np.maximum(centre - reach, problem.xl), np.minimum(centre + reach, problem.xu)
        return random.uniform(low, high, problem.n)


@attrs.frozen(kw_only=True)
class Published:
    """A paper's table for one solver, by problem. An iteration count of None is a failure in the paper."""

    solver: str
    source: str
    iterations: Mapping[str, int | None]
    objectives: Mapping[str, float] = attrs.field(factory=dict)


class PlannedRun(NamedTuple):
    """One solver on one problem from one start. Runs with the same key would give the same row."""

    key: str
    problem: str
    start: int
    entry: Entry


@attrs.frozen(kw_only=True)
class Plan:
    """Every solver on every problem from every start."""

    title: str
    description: str = ""
    #: A digest of each problem, by name.
    problems: Mapping[str, str]
    entries: tuple[Entry, ...]
    #: The values of each varied slot or option. Effects are measured against the first.
    factors: Mapping[str, list[str]] = attrs.field(factory=dict)
    #: Whether the factors vary together, rather than one at a time.
    is_grid: bool = True
    starts: Starts = Starts()
    published: tuple[Published, ...] = ()
    #: The problems of each class that the study names. Each class gets profiles of its own.
    classes: Mapping[str, list[str]] = attrs.field(factory=dict)
    #: How to load each problem again: `nl` or `pickle` for a copy in the folder, or else an installed name.
    origins: Mapping[str, str] = attrs.field(factory=dict)
    #: What a reader must know before comparing the solvers, such as that a value reset the base's part.
    warnings: tuple[str, ...] = attrs.field(default=(), converter=tuple[str, ...])
    #: A run is solved if its KKT error is at most this.
    solved_at: float = SOLVED
    #: Whether a run that a handover finished counts as solved. With None, that depends on what is compared.
    count_handover: bool | None = None
    #: The columns of the costs that the report shows, if the study names them.
    measures: tuple[str, ...] = attrs.field(default=(), converter=tuple[str, ...])
    #: Further comparisons for the report, each of a solver with its reference.
    contrasts: tuple[tuple[str, str], ...] = ()

    @property
    def base(self) -> Entry | None:
        """The entry of the base, if the study runs it."""
        if self.factors and not self.is_grid:  # Release 0.1.0 did not mark it, and always put it first.
            return self.entries[0]
        return next((entry for entry in self.entries if entry.is_base), None)

    def entry(self, typed: str) -> Entry:
        """The solver that a user means by a name. `base` is the base, unless a solver has that very name."""
        entries = {entry.name: entry for entry in self.entries}
        if self.base is not None:
            entries.setdefault("base", self.base)
        # Without its spaces, a name such as `newton / filter` needs no quotes in a shell.
        unspaced = {name.replace(" ", ""): entry for name, entry in entries.items()}
        for names in (entries, unspaced):
            if (name := find_name(typed, names)) is not None:
                if refusal := names[name].refusal:
                    raise InputError(f"the solver {brief(typed)} was refused, so it has no runs: {refusal}")
                return names[name]
        raise InputError(unknown_name("solver", typed, entries))

    def run(self, problem: str, start: int, entry: Entry) -> PlannedRun:
        """One run, with its key."""
        origin = repr((problem, start, self.starts.seed, self.starts.spread)) if start else ""
        return PlannedRun(digest(self.problems[problem], origin, entry.key), problem, start, entry)

    def runs(self) -> Iterator[PlannedRun]:
        """The runs, problem by problem, refused ones included."""
        for problem in self.problems:
            for start in self.starts.numbers:
                for entry in self.entries:
                    yield self.run(problem, start, entry)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `attrs.asdict`. A field that an earlier release did not write gets its default."""
        parts: dict[str, Any] = {
            "entries": tuple(Entry(**entry) for entry in record["entries"]),
            "starts": Starts(**record["starts"]),
            "published": tuple(Published(**table) for table in record["published"]),
            "contrasts": tuple(map(tuple, record.get("contrasts", ()))),
        }
        return cls(**{**record, **parts})
