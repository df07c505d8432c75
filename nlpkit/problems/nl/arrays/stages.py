"""A network in its order of evaluation: a stage for each level of nesting, with repeats merged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.nl.arrays.imported import Imported
from nlpkit.problems.nl.arrays.network import OPERATORS, Network
from nlpkit.problems.nl.arrays.rules import RULES, Rule
from nlpkit.problems.nl.model import Terms
from nlpkit.problems.nl.runs import expand, stable_order, starts_of

#: The level of a node that is nested too deeply to get a stage.
_TOO_DEEP = 2**30


class Group(NamedTuple):
    """The nodes of one stage that have the same operator."""

    operator: str | Imported
    #: Their places among the sources.
    nodes: slice
    #: For each position, the form of this stage that is each node's operand.
    operands: tuple[Indices, ...]

    @property
    def rule(self) -> Rule:
        """The operator's formulas."""
        return RULES[self.operator] if isinstance(self.operator, str) else self.operator.rule


class Stage(NamedTuple):
    """The forms `matrix @ sources + constants`, and the nodes that take them as operands.

    The sources are the variables and then the nodes of earlier stages. The forms of the last stage are the
    objective and the constraints, and it has no nodes.
    """

    matrix: scipy.sparse.csr_array
    constants: Vector
    groups: list[Group]

    @property
    def terms(self) -> Terms:
        """The entries of the matrix."""
        owners = np.arange(len(self.constants)).repeat(np.diff(self.matrix.indptr))
        return Terms(owners, self.matrix.indices.astype(np.intp), self.matrix.data)


def build_stages(network: Network, most: float, calls: Sequence[Imported] = ()) -> tuple[list[Stage], bool]:
    """The stages of the rows' terms that need at most `most`, and whether those are all their terms."""
    operators: list[str | Imported] = [*OPERATORS, *calls]
    levels = _source_levels(network, most)
    is_left_out = (network.terms.owners < network.rows) & (levels[network.terms.sources] == _TOO_DEEP)
    if not (is_whole := not is_left_out.any()):
        network = network._replace(terms=network.terms[~is_left_out])
    n, terms, starts = network.n, network.terms, network.operand_starts
    counts = np.diff(starts)
    depth = int(levels[terms.sources[terms.owners < network.rows]].max(initial=-1)) + 1
    # No row uses a deeper node. Such nodes go past the last stage, and so are left out.
    levels = np.where(levels[n:] >= depth, depth + 1, levels[n:])
    term_levels = np.append(levels, depth)[_consumers(network)]

    # Where each source is found once repeats are merged, and where each form is within its stage.
    merged, places = np.arange(n + len(counts)), np.arange(len(network.constants))
    stages, known = [], n
    for nodes, chosen in zip(_split(levels, depth + 1), _split(term_levels, depth + 1), strict=True):
        forms = expand(starts[nodes], counts[nodes])[1] if len(nodes) else np.arange(network.rows)
        places[forms] = np.arange(len(forms))
        entries = places[terms.owners[chosen]], merged[terms.sources[chosen]]
        matrix = scipy.sparse.csr_array((terms.coefficients[chosen], entries), (len(forms), known))
        matrix.eliminate_zeros()
        constants, groups = network.constants[forms], []
        if len(nodes):
            kept, places[forms] = _distinct_forms(matrix, constants)
            matrix, constants = matrix[kept], constants[kept]
        for operator in np.flatnonzero(np.bincount(network.operators[nodes])):
            members = nodes[network.operators[nodes] == operator]
            operands = [places[starts[members] + position] for position in range(counts[members[0]])]
            kept, repeats = _distinct_nodes(operands)
            merged[n + members] = known + repeats
            span = slice(known, known := known + len(kept))
            groups.append(Group(operators[operator], span, tuple(forms[kept] for forms in operands)))
        stages.append(Stage(matrix, constants, groups))
    return stages, is_whole


def _consumers(network: Network) -> Indices:
    """For each term, the node that has its form as an operand, or -1 if the form is a row."""
    counts = np.diff(network.operand_starts)
    return np.append(np.full(network.rows, -1), np.arange(len(counts)).repeat(counts))[network.terms.owners]


def _source_levels(network: Network, most: float) -> Indices:
    """The stage of each source: -1 for a variable, and `_TOO_DEEP` if it does not fit into `most` stages."""
    users, used, nodes = _consumers(network), network.terms.sources - network.n, len(network.operators)
    between_nodes = (users >= 0) & (used >= 0)
    users, used = users[between_nodes], used[between_nodes]
    waiting, counts = np.bincount(users, minlength=nodes), np.bincount(used, minlength=nodes)
    users, starts = users[stable_order(used)], starts_of(counts)
    levels, level, ready = np.full(nodes, _TOO_DEEP), 0, np.flatnonzero(waiting == 0)
    while len(ready) and level + 2 <= most:
        levels[ready], level = level, level + 1
        served, times = np.unique(users[expand(starts[ready], counts[ready])[1]], return_counts=True)
        waiting[served] -= times
        ready = served[waiting[served] == 0]
    return np.append(np.full(network.n, -1), levels)


def _split(keys: Indices, count: int) -> list[Indices]:
    """The places of each key from 0 up to `count`."""
    return np.split(stable_order(keys), np.bincount(keys, minlength=count).cumsum())[:count]


def _distinct_forms(matrix: scipy.sparse.csr_array, constants: Vector) -> tuple[Indices, Indices]:
    """One of each set of equal forms, and for every form the place of its equal among those."""
    # Equal forms have equal values at an arbitrary point. Forms that agree there are then compared in full.
    lengths, forms = np.diff(matrix.indptr), np.arange(len(constants))
    owners = forms.repeat(lengths)
    probes = np.bincount(owners, matrix.data * np.sqrt(matrix.indices + np.pi), len(forms)) + constants
    _, first, sets = np.unique(probes, return_index=True, return_inverse=True)
    equals = first[sets]
    equals = np.where((lengths[equals] == lengths) & (constants[equals] == constants), equals, forms)
    twins = expand(matrix.indptr[equals], lengths)[1]
    unequal = owners[(matrix.indices[twins] != matrix.indices) | (matrix.data[twins] != matrix.data)]
    equals[unequal] = unequal
    is_kept = equals == forms
    return np.flatnonzero(is_kept), (is_kept.cumsum() - 1)[equals]


def _distinct_nodes(operands: list[Indices]) -> tuple[Indices, Indices]:
    """One of each set of nodes with the same operands, and for every node the place of its equal."""
    places = np.zeros_like(operands[0])
    for forms in operands:
        _, kept, places = np.unique(
            places * (forms.max() + 1) + forms, return_index=True, return_inverse=True
        )
    return kept, places
