"""A finding, and the rows, variables and bounds that it is about."""

from collections.abc import Iterable

import attrs

from nlpkit.problems.problem import Problem


@attrs.frozen
class Entry:
    """A part of the model that a finding names."""

    #: `row`, `variable`, `bound` or `objective`.
    kind: str
    #: The index of the row, or of the variable or the bound's variable. It is 0 for the objective.
    index: int
    name: str
    #: What was found there, in words.
    note: str = ""
    #: The number in the note, such as how far a bound would have to move.
    value: float | None = None


def _as_tuple(entries: Iterable[Entry]) -> tuple[Entry, ...]:
    return tuple(entries)


@attrs.frozen(kw_only=True)
class Finding:
    """One thing that is wrong with a model, or that is worth knowing about it."""

    #: Which check found it, such as `conflict` or `redundant`.
    kind: str
    #: True for a fault in the model, and False for advice.
    is_fault: bool
    message: str
    #: What to try.
    advice: str
    #: All that is involved, the likeliest culprit first.
    entries: tuple[Entry, ...] = attrs.field(default=(), converter=_as_tuple, repr=False)
    #: For the kind `config`, the config that solves the problem, as YAML.
    yaml: str = attrs.field(default="", repr=False)

    @property
    def rows(self) -> list[str]:
        """The names of the rows among the entries."""
        return [entry.name for entry in self.entries if entry.kind == "row"]

    @property
    def variables(self) -> list[str]:
        """The names of the variables among the entries, and of those whose bounds are."""
        return [entry.name for entry in self.entries if entry.kind in ("variable", "bound")]


def row(problem: Problem, i: int, note: str = "", value: float | None = None) -> Entry:
    """The entry for a row."""
    return Entry("row", int(i), problem.constraint_name(int(i)), note, _plain(value))


def function(problem: Problem, k: int, note: str = "", value: float | None = None) -> Entry:
    """The entry for a function, where 0 is the objective and the rows follow."""
    return (
        row(problem, k - 1, note, value) if k else Entry("objective", 0, "the objective", note, _plain(value))
    )


def variable(problem: Problem, j: int, note: str = "", value: float | None = None) -> Entry:
    """The entry for a variable."""
    return Entry("variable", int(j), problem.variable_name(int(j)), note, _plain(value))


def _plain(value: float | None) -> float | None:
    """A Python number, or None for one that strict JSON cannot hold."""
    return float(value) if value is not None and abs(value) < float("inf") else None


def counted(count: int, noun: str, plural: str = "") -> str:
    """A number with its noun, as in `1 row` and `2 rows`."""
    return f"{count:,} {noun if abs(count) == 1 else plural or noun + 's'}"
