"""The sparse gradient of every form, by the chain rule from the first stage to the last.

An *edge* joins a node to an operand that it has a slope in. For a form `sum(w * node)`,

    gradient(form) = sum(w * slope(edge) * gradient(operand of the edge))

over the edges of its nodes. The entries of all gradients lie end to end in one array, so each stage is a
fixed list of products of a slope and an earlier entry.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.nl.arrays.stages import Stage
from nlpkit.problems.nl.runs import expand, joined, starts_of


class TooLarge(Exception):
    """Derivatives would take too much memory in this arrangement."""


class Products(NamedTuple):
    """The statements `out[targets] += weights * first[left] * second[right]`."""

    targets: Indices
    weights: Vector
    left: Indices
    right: Indices
    #: The products that are zero wherever their first factor is, even if the second is NaN.
    gated: Indices | None = None

    def add(self, out: Vector, first: Vector, second: Vector) -> None:
        """Add the products to `out`."""
        factors = first.take(self.left)
        products = factors * second.take(self.right)
        products *= self.weights
        if self.gated is not None:
            products[self.gated[factors[self.gated] == 0]] = 0.0
        np.add.at(out, self.targets, products)


class Slopes(NamedTuple):
    """The edges from one group's nodes to their operands in one position."""

    group: int
    position: int
    edges: slice


class Edges:
    """All edges. Groups and forms are numbered through all stages."""

    def __init__(self, stages: list[Stage]) -> None:
        #: The number of each stage's first form.
        self.first_forms = starts_of(np.array([len(stage.constants) for stage in stages]))
        self.slopes: list[Slopes] = []
        nodes, forms, branches, count = [], [], [], 0
        groups = [(level, group) for level, stage in enumerate(stages) for group in stage.groups]
        is_number = [np.diff(stage.matrix.indptr) == 0 for stage in stages]
        for number, (level, group) in enumerate(groups):
            for position in group.rule.slopes:
                if not is_number[level][operands := group.operands[position]].all():
                    self.slopes.append(Slopes(number, position, slice(count, count := count + len(operands))))
                    nodes.append(np.arange(group.nodes.start, group.nodes.stop))
                    forms.append(self.first_forms[level] + operands)
                    branches.append(np.full(len(operands), group.operator == "if"))
        #: Each edge's node, as a source, and its operand.
        self.nodes, self.forms = joined(nodes), joined(forms)
        #: Whether each edge leads to a branch of if-then-else.
        self.is_branch = joined(branches) > 0


class Gradients:
    """The plan for computing all gradients.

    Form `k` has `lengths[k]` entries from `starts[k]` on, in the order of their `columns`.
    """

    def __init__(self, n: int, stages: list[Stage], edges: Edges, most_products: int) -> None:
        self.starts, self.lengths = np.zeros((2, edges.first_forms[-1]), dtype=np.intp)
        # Entry 0 belongs to no form, and stays zero.
        self.columns: Indices = np.zeros(1, dtype=np.intp)
        #: Whether each entry depends on the point, and its value if not.
        self.varies: np.ndarray = np.zeros(1, dtype=bool)
        self.constants: Vector = np.zeros(1)
        #: How many products there are in all.
        self.work = 0
        self._size, self._steps = 1, list[Products]()
        by_node = edges.nodes.argsort(kind="stable")
        edge_counts = np.bincount(edges.nodes, minlength=stages[-1].matrix.shape[1])
        edge_starts = starts_of(edge_counts)
        scaled = []
        for stage, first_form in zip(stages, edges.first_forms, strict=False):
            terms = stage.terms
            direct = terms[terms.sources < n]
            term, places = expand(edge_starts[terms.sources], edge_counts[terms.sources])
            operands = edges.forms[by_node[places]]
            self.work += int(self.lengths[operands].sum())
            if self.work > most_products:
                raise TooLarge
            link, entries = expand(self.starts[operands], self.lengths[operands])
            term, edge = term[link], by_node[places][link]

            owners = np.append(direct.owners, terms.owners[term])
            columns = np.append(direct.sources, self.columns[entries])
            pattern, places = Pattern.from_entries((len(stage.constants), n), owners, columns)
            own, targets = np.split(places + self._append(pattern, first_form), [len(direct.owners)])
            self.constants[own], self.varies[targets] = direct.coefficients, True

            # A product with a constant entry is linear in the slopes, and joins one matrix for all stages.
            weights, live = terms.coefficients[term], self.varies[entries]
            scaled.append(((weights * self.constants[entries])[~live], targets[~live], edge[~live]))
            if live.any():
                gated = np.flatnonzero(edges.is_branch[edge[live]])
                factors = weights[live], edge[live], entries[live]
                self._steps.append(Products(targets[live], *factors, gated if len(gated) else None))
        self._resize(self._size)
        weights, targets, edge = map(np.concatenate, zip(*scaled, strict=True))
        self._scaled = scipy.sparse.csr_array((weights, (targets, edge)), (self._size, len(edges.nodes)))

    def _append(self, pattern: Pattern, first_form: int) -> int:
        """Make room for a stage's entries, and return the place of the first."""
        start, self._size = self._size, self._size + pattern.size
        if self._size > len(self.columns):
            self._resize(2 * self._size)
        forms = slice(first_form, first_form + pattern.shape[0])
        self.starts[forms], self.lengths[forms] = start + pattern.row_starts[:-1], np.diff(pattern.row_starts)
        self.columns[start : self._size] = pattern.columns
        return start

    def _resize(self, size: int) -> None:
        arrays: list[np.ndarray] = [self.columns, self.varies, self.constants]
        self.columns, self.varies, self.constants = (
            np.pad(a[:size], (0, max(size - len(a), 0))) for a in arrays
        )

    def entries(self, slopes: Vector) -> Vector:
        """All entries, in a new array, given the slope of each edge."""
        entries: Vector = self._scaled @ slopes
        entries += self.constants
        for step in self._steps:
            step.add(entries, slopes, entries)
        return entries
