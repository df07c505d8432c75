"""The Hessian of a weighted sum of the rows.

Forms have no curvature of their own, so all of it comes from the nodes. With a node's *adjoint* the
derivative of the weighted sum with respect to that node's value,

    hessian = sum(adjoint(node) * curvature(node, a, b) * gradient(a) gradient(b)')

over the nodes and their pairs of operands `a` and `b`.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.nl.arrays.gradients import Edges, Gradients, Products
from nlpkit.problems.nl.arrays.outer_products import OuterProducts, Pairs
from nlpkit.problems.nl.arrays.sharing import Unsharing
from nlpkit.problems.nl.arrays.stages import Stage
from nlpkit.problems.nl.runs import expand, joined, starts_of


class Curvatures(NamedTuple):
    """The second derivatives of one group's nodes in one pair of positions, and where they are kept."""

    group: int
    positions: tuple[int, int]
    pairs: slice


class Hessian:
    """The plan for computing the Hessian. The objective's quadratic terms are summed once, in advance."""

    def __init__(self, n: int, stages: list[Stage], edges: Edges, gradients: Gradients) -> None:
        self._has_branches = bool(edges.is_branch.any())
        is_used, only_in_objective = self._plan_adjoints(n, stages, edges)
        pairs = self._list_pairs(stages, edges, gradients)
        shortest = np.minimum(gradients.lengths[pairs.a], gradients.lengths[pairs.b])
        needed = is_used[self._nodes] & (shortest > 0)

        varying = starts_of(gradients.varies)
        is_linear = varying[gradients.starts + gradients.lengths] == varying[gradients.starts]
        is_fixed = only_in_objective[self._nodes] & (self.constant_curvatures != 0)
        is_fixed &= is_linear[pairs.a] & is_linear[pairs.b]
        fixed, self._sum = (OuterProducts(pairs[needed & side], gradients) for side in (is_fixed, ~is_fixed))
        order = gradients.sources if gradients.has_shared else n
        self.pattern, places = Pattern.from_entries(
            (order, order), np.append(fixed.rows, self._sum.rows), np.append(fixed.columns, self._sum.columns)
        )
        #: Whether `fixed` is all there is.
        self.is_fixed, self._has_fixed = not len(self._sum.rows), bool(len(fixed.rows))
        for part, chosen in zip((fixed, self._sum), np.split(places, [len(fixed.rows)]), strict=True):
            part.place(chosen, self.pattern.size, len(self._nodes))
        in_objective = stages[-1].matrix[:1].toarray()[0]
        #: The objective's constant Hessian.
        self.fixed = fixed.values(in_objective[self._nodes] * self.constant_curvatures, gradients.constants)
        self._unsharing = Unsharing(n, self.pattern, gradients) if gradients.has_shared else None
        if self._unsharing is not None:
            self.pattern, self.is_fixed = self._unsharing.pattern, False

    def _plan_adjoints(self, n: int, stages: list[Stage], edges: Edges) -> tuple[np.ndarray, np.ndarray]:
        """Plan the chain rule backwards. Return the sources it reaches, and those only the objective has."""
        sources, terms = stages[-1].matrix.shape[1], stages[-1].terms
        terms = terms[terms.sources >= n]
        shape = sources, len(stages[-1].constants)
        self._seeds = scipy.sparse.csr_array((terms.coefficients, (terms.sources, terms.owners)), shape)
        is_used, elsewhere = np.zeros((2, sources), dtype=bool)
        is_used[terms.sources], elsewhere[terms.sources[terms.owners > 0]] = True, True

        self._steps: list[Products] = []
        # Edges are listed stage by stage.
        levels = edges.first_forms.searchsorted(edges.forms, side="right") - 1
        bounds = levels.searchsorted(np.arange(len(stages)))
        for level in range(len(stages) - 2, 0, -1):
            terms = stages[level].terms
            terms = terms[terms.sources >= n]
            counts = np.bincount(terms.owners, minlength=len(stages[level].constants))
            chosen = bounds[level] + np.flatnonzero(is_used[edges.nodes[bounds[level] : bounds[level + 1]]])
            forms = edges.forms[chosen] - edges.first_forms[level]
            which, places = expand(starts_of(counts)[forms], counts[forms])
            terms, chosen = terms[places], chosen[which]
            is_used[terms.sources] = elsewhere[terms.sources] = True
            self._steps.append(Products(terms.sources, terms.coefficients, edges.nodes[chosen], chosen))
        return is_used, ~elsewhere

    def _list_pairs(self, stages: list[Stage], edges: Edges, gradients: Gradients) -> Pairs:
        """Every pair of operands that a node has a curvature in."""
        #: The curvatures that must be computed at each point. The others are in `constant_curvatures`.
        self.curvatures: list[Curvatures] = []
        nodes, a, b, is_square, constants, count = [], [], [], [], [np.zeros(0)], 0
        groups = [(level, group) for level, stage in enumerate(stages) for group in stage.groups]
        for number, (level, group) in enumerate(groups):
            for (i, j), formula in group.rule.curvatures.items():
                first, second = (edges.first_forms[level] + group.operands[position] for position in (i, j))
                if not (gradients.lengths[first].any() and gradients.lengths[second].any()):
                    continue
                span = slice(count, count := count + len(first))
                if callable(formula):
                    self.curvatures.append(Curvatures(number, (i, j), span))
                nodes.append(np.arange(group.nodes.start, group.nodes.stop))
                a.append(first)
                b.append(second)
                is_square.append(np.full(len(first), i == j))
                constants.append(np.full(len(first), 0.0 if callable(formula) else formula))
        self._nodes, self.constant_curvatures = joined(nodes), np.concatenate(constants)
        return Pairs(np.arange(count), joined(a), joined(b), joined(is_square) > 0)

    def values(self, weights: Vector, slopes: Vector, curvatures: Vector, entries: Vector) -> Vector:
        """The lower triangle, in a new array, given the weight of each row and the derivatives at a point."""
        if self._has_branches:
            # A branch that is not taken has adjoints of zero, and its derivatives may be undefined.
            slopes, entries = (np.where(np.isfinite(array), array, 0.0) for array in (slopes, entries))
        adjoints = self._seeds @ weights
        for step in self._steps:
            step.add(adjoints, adjoints, slopes)
        factors = adjoints.take(self._nodes)
        scales = (
            np.where(factors == 0, 0.0, factors * curvatures) if self._has_branches else factors * curvatures
        )
        total = self._sum.values(scales, entries)
        if self._has_fixed:
            total += weights[0] * self.fixed
        return total if self._unsharing is None else self._unsharing.values(total, entries)
