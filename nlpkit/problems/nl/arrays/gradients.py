"""The sparse gradient of every form, by the chain rule from the first stage to the last.

An *edge* joins a node to an operand that it has a slope in. For a form `sum(w * node)`,

    gradient(form) = sum(w * slope(edge) * gradient(operand of the edge))

over the edges of its nodes. The entries of all gradients lie end to end in one array, so each stage is a
fixed list of products of a slope and an earlier entry.

A node with a long gradient that many forms use, such as a mean, would be copied into each of them. Such a
*shared* node counts as a variable instead, with its number as a source for its column. Its own gradient is
substituted for that column at the end, once for each row.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.nl.arrays.stages import Stage
from nlpkit.problems.nl.model import Terms
from nlpkit.problems.nl.runs import expand, joined, starts_of

# Two entries belong to no form: entry 0 is always zero, and this one is always 1.
_ONE = 1
# A node is shared from this many uses and entries on. Below that, its copies cost less than a further pass.
_LEAST_SHARED = 64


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
        self._n, self._edges, self._spare = n, edges, most_products
        self.sources = sources = stages[-1].matrix.shape[1]
        self.starts, self.lengths = np.zeros((2, edges.first_forms[-1]), dtype=np.intp)
        #: The same for each shared node's gradient in the variables alone. Other sources have no entries.
        self.shared_starts, self.shared_lengths = np.zeros((2, sources), dtype=np.intp)
        self.columns: Indices = np.zeros(2, dtype=np.intp)
        #: Whether each entry depends on the point, and its value if not.
        self.varies: np.ndarray = np.zeros(2, dtype=bool)
        self.constants: Vector = np.array([0.0, 1.0])
        # Each step is a list of products, and whether their first factors are slopes and not entries.
        self._size, self._steps = 2, list[tuple[Products, bool]]()
        self._by_node = edges.nodes.argsort(kind="stable")
        self._edge_counts = np.bincount(edges.nodes, minlength=sources)
        self._edge_starts = starts_of(self._edge_counts)
        self._is_column = np.arange(sources) < n
        self._linear: list[tuple[Vector, Indices, Indices]] = []

        # A form that several nodes have as their operand passes its terms on to each of them.
        takers = np.maximum(np.bincount(edges.forms, minlength=len(self.starts)), 1)
        widths = joined([np.diff(stage.matrix.indptr) for stage in stages])
        uses = np.bincount(joined([stage.matrix.indices for stage in stages]), takers.repeat(widths), sources)
        popular = n + np.flatnonzero(uses[n:] >= _LEAST_SHARED)
        bounds = popular.searchsorted([0, *(stage.matrix.shape[1] for stage in stages)]).tolist()
        for level, stage in enumerate(stages):
            if bounds[level] < bounds[level + 1]:
                self._share(popular[bounds[level] : bounds[level + 1]])
            forms = slice(edges.first_forms[level], edges.first_forms[level + 1])
            self.starts[forms], self.lengths[forms] = self._chain(stage.terms, len(stage.constants))
        self.has_shared = bool(self.shared_lengths.any())
        if self.has_shared:
            self.starts[forms], self.lengths[forms] = self._unshared(self.starts[forms], self.lengths[forms])
        self._resize(self._size)
        weights, targets, edge = map(np.concatenate, zip(*self._linear, strict=True))
        self._scaled = scipy.sparse.csr_array((weights, (targets, edge)), (self._size, len(edges.nodes)))
        del self._linear, self._edges, self._by_node, self._edge_counts, self._edge_starts

    def _edges_of(self, sources: Indices) -> tuple[Indices, Indices]:
        """For each edge of these sources: the place of its source among them, and the edge."""
        which, places = expand(self._edge_starts[sources], self._edge_counts[sources])
        return which, self._by_node[places]

    def _chain(self, terms: Terms, count: int) -> tuple[Indices, Indices]:
        """Plan the gradients of some forms, and return their `starts` and `lengths`."""
        direct = terms[self._is_column[terms.sources]]
        term, edge = self._edges_of(terms.sources)
        operands = self._edges.forms[edge]
        link, entries = expand(self.starts[operands], self._spend(self.lengths[operands]))
        term, edge = term[link], edge[link]

        owners = np.append(direct.owners, terms.owners[term])
        columns = np.append(direct.sources, self.columns[entries])
        pattern, places = Pattern.from_entries((count, self.sources), owners, columns)
        places += (start := self._append(pattern))
        own, targets = places[: len(direct.owners)], places[len(direct.owners) :]
        self.constants[own], self.varies[targets] = direct.coefficients, True

        # A product with a constant entry is linear in the slopes, and joins one matrix for all stages.
        weights, live = terms.coefficients[term], self.varies[entries]
        self._linear.append(((weights * self.constants[entries])[~live], targets[~live], edge[~live]))
        if live.any():
            gated = np.flatnonzero(self._edges.is_branch[edge[live]])
            factors = weights[live], edge[live], entries[live]
            self._steps.append((Products(targets[live], *factors, gated if len(gated) else None), True))
        return start + pattern.row_starts[:-1], np.diff(pattern.row_starts)

    def _share(self, popular: Indices) -> None:
        """Make a column of each of these nodes that has a long gradient."""
        which, edge = self._edges_of(popular)
        lengths = np.bincount(which, self.lengths[self._edges.forms[edge]], len(popular))
        if len(nodes := popular[lengths >= _LEAST_SHARED]):
            own = self._chain(Terms(np.arange(len(nodes)), nodes, np.ones(len(nodes))), len(nodes))
            self.shared_starts[nodes], self.shared_lengths[nodes] = self._unshared(*own)
            self._is_column[nodes], self._edge_counts[nodes] = True, 0

    def _unshared(self, starts: Indices, lengths: Indices) -> tuple[Indices, Indices]:
        """Plan these gradients again, in the variables alone."""
        owners, entries = expand(starts, lengths)
        terms = Terms(owners, self.columns[entries], np.ones(len(owners)))
        pattern, products = self.substitution(terms, entries, len(starts), bool(self._edges.is_branch.any()))
        start = self._append(pattern)
        self.varies[start : self._size] = True
        self._steps.append((products._replace(targets=start + products.targets), False))
        return start + pattern.row_starts[:-1], np.diff(pattern.row_starts)

    def substitution(
        self, terms: Terms, factors: Indices, count: int, is_gated: bool = False
    ) -> tuple[Pattern, Products]:
        """A matrix with each shared column replaced by its node's gradient: the pattern and the products.

        The matrix has `count` rows. Each of its `terms` is its coefficient times the number at `factors`.
        """
        plain = np.flatnonzero(terms.sources < self._n)
        term, entries = expand(
            self.shared_starts[terms.sources], self._spend(self.shared_lengths[terms.sources])
        )
        term, columns = np.append(plain, term), np.append(terms.sources[plain], self.columns[entries])
        pattern, places = Pattern.from_entries((count, self._n), terms.owners[term], columns)
        entries, gated = np.append(np.full(len(plain), _ONE), entries), np.arange(len(term))
        return pattern, Products(
            places, terms.coefficients[term], factors[term], entries, gated if is_gated else None
        )

    def _spend(self, counts: Indices) -> Indices:
        """Return these counts of products, or raise `TooLarge` if there is no room for them."""
        self._spare -= int(counts.sum())
        if self._spare < 0:
            raise TooLarge
        return counts

    def _append(self, pattern: Pattern) -> int:
        """Make room for a pattern's entries, and return the place of the first."""
        start, self._size = self._size, self._size + pattern.size
        if self._size > len(self.columns):
            self._resize(2 * self._size)
        self.columns[start : self._size] = pattern.columns
        return start

    def _resize(self, size: int) -> None:
        arrays: list[np.ndarray] = [self.columns, self.varies, self.constants]
        self.columns, self.varies, self.constants = (
            np.append(a[:size], np.zeros(max(size - len(a), 0), a.dtype)) for a in arrays
        )

    def entries(self, slopes: Vector) -> Vector:
        """All entries, in a new array, given the slope of each edge."""
        entries: Vector = self._scaled @ slopes
        entries += self.constants
        for step, is_chain in self._steps:
            step.add(entries, slopes if is_chain else entries, entries)
        return entries
