"""Counting equalities against variables, part by part.

A maximum matching pairs equalities with variables. What an alternating path reaches from an unmatched
variable is the underdetermined part, and from an unmatched equality the overdetermined part. Neither depends
on the matching (Dulmage and Mendelsohn, "Coverings of bipartite graphs").
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from nlpkit.diagnosis.findings import Finding, counted, row, variable
from nlpkit.diagnosis.site import Site, Sparse
from nlpkit.linalg.vectors import Indices, Mask
from nlpkit.problems.callables import CallableFunctions

# Besides a point nearby, these moves, as shares of each size, show which variables a function depends on.
_FAR_MOVES = (0.5, -0.5)


class Structure:
    """Which function depends on which variable that is not fixed, and the parts that follow from that."""

    def __init__(self, site: Site) -> None:
        self.problem = problem = site.problem
        self.is_free: Mask = problem.xl < problem.xu
        self.is_equality: Mask = problem.cl == problem.cu
        others = [site.nearby, *(site.at(site.sizes.around(site.x, move).x) for move in _FAR_MOVES)]
        #: The variables in the objective.
        self.in_objective: Mask = self.is_free & np.any([s.sample.gradient != 0 for s in (site, *others)], 0)
        if not self.in_objective.any() and len({s.sample.f for s in (site, *others)}) > 1:
            self.in_objective = self.is_free  # Rounded values have no slopes, and yet they change.
        #: The pattern of the Jacobian, with the fixed variables and without them.
        self.whole = _incidence([site, *others])
        self.incidence = self.whole @ scipy.sparse.diags_array(self.is_free.astype(float))
        self.incidence.eliminate_zeros()
        self.widths: Indices = np.diff(self.incidence.indptr)

        equalities = np.flatnonzero(self.is_equality)
        graph = self.incidence[equalities]
        variable_of, row_of = _matching(graph)
        self.undetermined: Mask = _reached(graph.T, variable_of, (row_of < 0) & self.is_free)
        self.overdetermined: Mask = np.zeros(problem.m, bool)
        self.overdetermined[equalities] = _reached(graph, row_of, variable_of < 0)
        #: How many variables, and how many equalities, the matching leaves over.
        self.freedom, self.surplus = int(((row_of < 0) & self.is_free).sum()), int((variable_of < 0).sum())

    def specifications_first(self, rows: Indices) -> Indices:
        """Rows with one variable come first, since they state a number that someone chose."""
        return rows[np.argsort(self.widths[rows] > 1, kind="stable")]


def _incidence(sites: list[Site]) -> Sparse:
    """A callable may return a full matrix, so its entries count only if they are nonzero somewhere."""
    if isinstance(sites[0].problem.functions, CallableFunctions):
        pattern = sum((site.jacobian != 0 for site in sites[1:]), sites[0].jacobian != 0)
    else:
        pattern = sites[0].jacobian
    return scipy.sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)


def _matching(graph: Sparse) -> tuple[Indices, Indices]:
    """Each row's variable and each variable's row in a maximum matching, or -1."""
    variable_of = csgraph.maximum_bipartite_matching(graph, perm_type="column").astype(np.intp)
    row_of = np.full(graph.shape[1], -1)
    row_of[variable_of[variable_of >= 0]] = np.flatnonzero(variable_of >= 0)
    return variable_of, row_of


def _reached(graph: Sparse, partners: Indices, is_source: Mask) -> Mask:
    """The rows of a graph that paths from the sources reach, going to a column and then to its partner."""
    if not is_source.any():
        return is_source
    count, edges, sources = graph.shape[0], graph.tocoo(), np.flatnonzero(is_source)
    tails = np.append(edges.row, np.full(len(sources), count))
    heads = np.append(partners[edges.col], sources)
    paths = scipy.sparse.csr_array((heads >= 0, (tails, heads.clip(0))), (count + 1, count + 1))
    paths.eliminate_zeros()
    reached = np.zeros(count + 1, bool)
    reached[csgraph.breadth_first_order(paths, count, return_predecessors=False)] = True
    return reached[:count]


def underdetermined(structure: Structure) -> Iterator[Finding]:
    """Freedom that no objective uses."""
    problem, loose = structure.problem, structure.undetermined
    if not structure.freedom:
        return
    is_bounded = np.isfinite(problem.cl) | np.isfinite(problem.cu)
    graph = structure.incidence[is_bounded]
    uses = np.bincount(graph.indices, minlength=problem.n)
    is_fault = not (structure.in_objective & loose).any()
    if is_fault:
        why = (
            "the objective does not depend on it" if structure.in_objective.any() else "there is no objective"
        )
        message = (
            f"The equalities leave {counted(structure.freedom, 'degree')} of freedom, and {why}. "
            f"So a solution is arbitrary in {counted(int(loose.sum()), 'variable')}."
        )
        advice = "Add the missing equation, fix one of these variables, or give an objective."
    else:
        # Freedom in a part of the model that no row joins to the objective is harmless, but may be a slip.
        part = graph[:, loose]
        labels = csgraph.connected_components(scipy.sparse.block_array([[None, part.T], [part, None]]))[1]
        labels, loose = labels[: part.shape[1]], loose.copy()
        loose[loose] = ~np.isin(labels, labels[structure.in_objective[loose]])
        message = f"Neither the equalities nor the objective decide {counted(int(loose.sum()), 'variable')}."
        advice = "If their values matter, an equation or a term of the objective is missing."
    # A variable that has lost its equation is left in few rows.
    order = np.flatnonzero(loose)[np.argsort(uses[loose], kind="stable")].tolist()
    if order:
        entries = [variable(problem, j, f"in {counted(int(uses[j]), 'row')}") for j in order]
        yield Finding(
            kind="underdetermined", is_fault=is_fault, message=message, advice=advice, entries=entries
        )


def overdetermined(structure: Structure, site: Site) -> Iterator[Finding]:
    """More equalities than the variables in them. With an objective, that alone is no fault."""
    problem = structure.problem
    # A row with no variable left in it does no harm as long as it holds.
    is_idle = structure.overdetermined & (structure.widths == 0) & (site.violations == 0)
    rows = structure.specifications_first(np.flatnonzero(structure.overdetermined & ~is_idle))
    if not rows.size:
        return
    surplus, used = structure.surplus - int(is_idle.sum()), np.unique(structure.whole[rows].indices)
    entries = [
        row(problem, i, "sets one variable" if structure.widths[i] == 1 else "") for i in rows.tolist()
    ]
    first = int((structure.widths[rows] <= 1).sum())
    entries[first:first] = [
        variable(problem, j, f"is fixed at {problem.xl[j]:.6g}", problem.xl[j])
        for j in used[~structure.is_free[used]].tolist()
    ]
    yield Finding(
        kind="overdetermined",
        is_fault=not structure.in_objective.any(),
        message=f"A part of the model has {counted(len(rows), 'equality', 'equalities')} for only "
        f"{counted(len(rows) - surplus, 'variable')}, which is {surplus:,} too many.",
        advice="Remove one of these rows, or free a fixed variable that they use.",
        entries=entries,
    )
