"""What an `.nl` file holds, in arrays."""

from typing import NamedTuple

import attrs
import numpy as np

from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.nl.operators import LISTS
from nlpkit.problems.nl.runs import expand, stable_order, starts_of

#: The deepest nesting of one expression.
MAX_DEPTH = 1_000_000
#: The deepest nesting of imported functions, and the most arguments of one.
MAX_CALL_DEPTH, MAX_ARGUMENTS = 100, 1_000

#: The owner of an expression or a linear term that belongs to an objective other than the first.
IGNORED = -1

#: What a suffix is attached to.
OF_VARIABLES, OF_CONSTRAINTS, OF_OBJECTIVES = range(3)
#: Ignoring these suffixes would solve another model.
SPECIAL_ORDERED_SETS = ("sosno", "sos")


class Call(NamedTuple):
    """A way in which a model calls an imported function."""

    name: str
    #: For each argument: its text if it is a string, False if it is a constant, and otherwise True.
    arguments: tuple[bytes | bool, ...]


@attrs.frozen(eq=False)
class Tokens:
    """Expressions in prefix order, end to end."""

    #: An operator's code, `VARIABLE` or `NUMBER`.
    codes: Indices
    #: An operator's number of operands, a variable's index, or the number.
    values: Vector
    #: The first token of each expression.
    roots: Indices

    def tree(self) -> tuple[Indices, Indices]:
        """`starts` and `operands`, where `operands[starts[t]:starts[t + 1]]` are the operands of token t."""
        counts = np.where(self.codes >= 0, self.values, 0).astype(np.intp)
        starts, is_operand = starts_of(counts), np.ones(len(counts), dtype=bool)
        is_operand[self.roots] = False
        # Think of a stack of the operands that are still to come. A token takes the top place, and an
        # operator then adds a place for each operand. At one height, places are added and taken in turn,
        # so sorting both by height pairs them.
        heights = starts[:-1] - is_operand.cumsum()
        last = (heights + starts[1:] - 1).repeat(counts)
        added, takers = last - np.arange(len(last)), np.flatnonzero(is_operand)
        operands = np.empty(len(takers), dtype=np.intp)
        operands[stable_order(added)] = takers[stable_order(heights[takers])]
        return starts, operands

    def with_binary_lists(self) -> "Tokens":
        """Write `min(a, b, c, d)` as `min(min(a, b), min(c, d))`, which keeps a long list shallow."""
        is_list = np.isin(self.codes, [code for code, name in LISTS.items() if name != "add"])
        if not is_list.any():
            return self
        starts, operands = self.tree()
        lists = np.flatnonzero(is_list)
        lengths = np.diff(starts)[lists]
        which, ranks = expand(np.zeros_like(lists), lengths)
        # An operator goes before each operand that opens a pair, a pair of pairs, and so on.
        halves = 2 ** np.arange(int(lengths.max()).bit_length())
        added = sum((ranks % (2 * half) == 0) & (ranks + half < lengths[which]) for half in halves)
        firsts = operands[starts[lists][which] + ranks]
        # Each token becomes the operators before it and then itself, unless it is a list.
        counts = np.stack([np.zeros_like(self.codes), ~is_list], axis=1)
        codes = np.stack([self.codes, self.codes], axis=1)
        counts[firsts, 0], codes[firsts, 0] = added, self.codes[lists][which]
        values = np.stack([np.full_like(self.values, 2), self.values], axis=1)
        roots = starts_of(counts.sum(axis=1))[self.roots]
        return Tokens(codes.repeat(counts.ravel()), values.repeat(counts.ravel()), roots)


@attrs.frozen(eq=False)
class Terms:
    """The entries of a sparse matrix: each adds `coefficient * source` to its owner."""

    owners: Indices
    sources: Indices
    coefficients: Vector

    def __getitem__(self, chosen: np.ndarray | slice) -> "Terms":
        return Terms(self.owners[chosen], self.sources[chosen], self.coefficients[chosen])


@attrs.frozen(kw_only=True, eq=False)
class Model:
    """A file's content.

    Its functions are numbered: 0 is the first objective, the `m` constraints follow, and then the defined
    variables. Each is an expression plus linear terms. Variable `n + k` stands for function `1 + m + k`.
    """

    n: int
    m: int
    defined_variables: int
    tokens: Tokens
    #: The function that each expression belongs to. A defined variable comes before its uses.
    owners: Indices
    linear: Terms
    maximize: bool
    x0: Vector
    #: The initial duals, in AMPL's sign.
    duals: Vector | None
    #: The lower and the upper bounds.
    variable_bounds: tuple[Vector, Vector]
    constraint_bounds: tuple[Vector, Vector]
    #: The indices and the values of each suffix, by what it is attached to and its name.
    suffixes: dict[tuple[int, str], tuple[Indices, Vector]]
    calls: tuple[Call, ...] = ()

    @property
    def size(self) -> int:
        """A measure of the file's length: its variables, tokens and linear terms."""
        return self.n + len(self.tokens.codes) + len(self.linear.owners)

    def suffix(self, kind: int, name: str) -> Vector | None:
        """A suffix's value for each variable, each constraint or the first objective. The default is 0."""
        if (kind, name) not in self.suffixes:
            return None
        indices, given = self.suffixes[kind, name]
        values = np.zeros((self.n, self.m, 1)[kind])
        values[indices[indices < len(values)]] = given[indices < len(values)]
        return values
