"""Estimates of how many colours CasADi needs for a model's derivatives.

It differentiates in one direction for each colour, which is a set of columns that it can tell apart.
"""

import numpy as np

from nlpkit.problems.nl.arrays.functions import ArrayFunctions
from nlpkit.problems.nl.graph import build_graph
from nlpkit.problems.nl.model import Model
from nlpkit.problems.nl.runs import joined

# With this few variables, giving each a colour costs less than finding out how many they need.
_FEW = 5


def colours_of(arrays: ArrayFunctions) -> float:
    """The estimate from the patterns of the derivatives. It is infinite if the Hessian is too dense."""
    if (lower := arrays.hessian_pattern) is None:
        return np.inf
    n, gradients, jacobian = arrays.model.n, arrays.gradients, arrays.jacobian_pattern
    # A few dense rows take few colours, so this is the largest k for which k rows have k entries.
    lengths = np.diff(lower.row_starts) + np.bincount(lower.columns[lower.rows != lower.columns], minlength=n)
    hessian = np.count_nonzero(np.sort(lengths)[::-1] > np.arange(n))
    # A Jacobian is coloured by rows or by columns, and its constant entries are not computed.
    varies = gradients.varies[arrays.objective_entries.stop :][: jacobian.size]
    by_side = [np.bincount(side[varies]).max(initial=0) for side in (jacobian.rows, jacobian.columns)]
    # CasADi takes an operand's variables to be coupled even if the operator has no curvature, like `max`.
    kinked = [
        first + operands
        for first, stage in zip(arrays.first_forms, arrays.stages, strict=False)
        for group in stage.groups
        if not group.rule.curvatures and group.operator != "defined"
        for operands in group.operands
    ]
    return float(max(hessian, min(by_side), gradients.lengths[joined(kinked)].max(initial=1)))


def widest_operand(model: Model) -> int:
    """The estimate that needs no patterns: the most variables in one operand of a nonlinear operation."""
    if (n := model.n) <= _FEW:
        return n
    nodes, roots = build_graph(model)
    # Counting variables with repeats is cheap and names the suspect, for which they are counted exactly.
    counts: list[int] = []
    # For each node, the operand with the largest count at or below it.
    suspects: list[tuple[int, int]] = []
    for operation, first, second in nodes:
        operands = () if operation in ("INPUT", "CONST") else (first,) if second is None else (first, second)
        counts.append(min(n, sum(counts[place] for place in operands)) + (operation == "INPUT"))
        is_scaling = operation == "MUL" and not all(counts[place] for place in operands)
        own = () if is_scaling or operation in ("ADD", "SUB", "NEG") else operands
        candidates = [*(suspects[place] for place in operands), *((counts[place], place) for place in own)]
        suspects.append(max(candidates, default=(0, 0)))
    reached = {top := max(suspects[root] for root in roots)[1]}
    for place in range(top, n - 1, -1):
        operation, first, second = nodes[place]
        if place in reached and operation != "CONST":
            reached.update((first,) if second is None else (first, second))
    return sum(place < n for place in reached)
