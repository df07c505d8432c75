"""What a study asks for, as plain data: the record in its folder, from which its runs can be listed."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem
from nlpkit.study.parcel import digest


@attrs.frozen(kw_only=True)
class Entry:
    """One solver of a study: a config, or a peer."""

    name: str
    #: A digest of the solver, its limits and the code that it runs.
    key: str = ""
    is_peer: bool = False
    #: The value that each varied slot or option has here. Empty for listed configs and peers.
    levels: Mapping[str, str] = attrs.field(factory=dict)
    config: Mapping[str, Any] = attrs.field(factory=dict)
    #: Why this combination cannot run, if it cannot.
    refusal: str = ""


@attrs.frozen(kw_only=True)
class Starts:
    """The starting points: number 0 is the problem's own, and `count` random ones follow."""

    count: int = 0
    seed: int = 0
    spread: float = 1.0

    def point(self, problem: Problem, name: str, number: int) -> Vector:
        """Uniform on the part of the box that is within `spread * max(1, |x0|)` of the problem's start."""
        random = np.random.default_rng([self.seed, number, zlib.crc32(digest(name).encode())])
        centre = problem.x0.clip(problem.xl, problem.xu)
        reach = self.spread * np.maximum(1, abs(centre))
        low, high = np.maximum(centre - reach, problem.xl), np.minimum(centre + reach, problem.xu)
        return random.uniform(low, high, problem.n)


@attrs.frozen(kw_only=True)
class Published:
    """A paper's table for one solver, by problem. No iteration count means that the paper's run failed."""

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

    def runs(self) -> Iterator[PlannedRun]:
        """The runs, problem by problem, refused ones included."""
        for problem, problem_key in self.problems.items():
            for start in range(self.starts.count + 1):
                origin = repr((problem, start, self.starts.seed, self.starts.spread)) if start else ""
                for entry in self.entries:
                    yield PlannedRun(digest(problem_key, origin, entry.key), problem, start, entry)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `attrs.asdict`."""
        parts: dict[str, Any] = {
            "entries": tuple(Entry(**entry) for entry in record["entries"]),
            "starts": Starts(**record["starts"]),
            "published": tuple(Published(**table) for table in record["published"]),
        }
        return cls(**{**record, **parts})
