"""Rules for which entries of an operation's result depend on which entries of its operands."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import scipy.sparse

from nlpkit.errors import ProblemError

# A derivative with more entries than this would need several gigabytes, and is refused.
_MOST_ENTRIES = 200_000_000


class Fact(NamedTuple):
    """What is known of an array in a JAX program, whatever the point at which the program runs."""

    shape: tuple[int, ...]
    #: A sparse boolean matrix, true at `[i, j]` if entry `i` can depend on variable `j`. None if none can.
    sources: Any = None
    #: The array itself, if it is the same at every point.
    value: Any = None

    @classmethod
    def constant(cls, value: Any) -> Self:
        """An array that is known."""
        return cls(np.shape(value), value=value)

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    def indices(self) -> Any:
        """Each entry's flat index, in the array's shape."""
        return np.arange(self.size).reshape(self.shape)

    def may_be_nonzero(self) -> Any:
        """False where an entry is zero at every point."""
        return np.ones(self.shape, bool) if self.value is None else np.asarray(self.value) != 0


#: A rule takes an operation (JAX's "equation") and the facts of its operands. It returns a fact for each
#: output, or None if it cannot tell.
Rule = Callable[[Any, list[Fact]], list[Fact] | None]


def link(operand: Fact, shape: tuple[int, ...], outputs: Any, inputs: Any) -> Fact:
    """An array whose entry `outputs[k]` depends on the operand's entry `inputs[k]`, for each `k`.

    The indices are flat, and a pair with a negative index is skipped.
    """
    if operand.sources is None:
        return Fact(shape)
    outputs, inputs = (indices.ravel() for indices in np.broadcast_arrays(outputs, inputs))
    kept = (outputs >= 0) & (inputs >= 0)
    outputs, inputs, size = outputs[kept], inputs[kept], math.prod(shape)
    entries = np.bincount(outputs, np.diff(operand.sources.indptr)[inputs]).clip(0, operand.sources.shape[1])
    check_size(entries.sum())
    links = scipy.sparse.csr_array((np.ones(len(inputs), bool), (outputs, inputs)), (size, operand.size))
    return Fact(shape, links @ operand.sources)


def take(operand: Fact, indices: Any) -> Fact:
    """The array of the operand's entries at these flat indices."""
    return link(operand, indices.shape, Fact(indices.shape).indices(), indices)


def union(shape: tuple[int, ...], terms: Sequence[Fact]) -> Fact:
    """An array in which each entry depends on all that the same entry of any term depends on."""
    sources = [term.sources for term in terms if term.sources is not None]
    return Fact(shape, sum(sources[1:], sources[0]) if sources else None)


def stack(facts: Sequence[Fact], width: int | None = None) -> Any:
    """The `sources` of the arrays, one below another. None if no array has any and `width` is not given."""
    width = next((fact.sources.shape[1] for fact in facts if fact.sources is not None), width)
    if width is None:
        return None
    rows = [
        scipy.sparse.csr_array((f.size, width), dtype=bool) if f.sources is None else f.sources for f in facts
    ]
    return scipy.sparse.vstack(rows, format="csr")


def depend_on_all(operands: list[Fact], shape: tuple[int, ...]) -> Fact:
    """An array in which every entry depends on every entry of every operand, which is always safe to say."""
    whole = union((), [link(operand, (), 0, operand.indices()) for operand in operands])
    return take(whole, np.zeros(shape, int))


def check_size(entries: float) -> None:
    """Refuse a derivative with more entries than memory is likely to hold."""
    if entries > _MOST_ENTRIES:
        raise ProblemError(
            f"a derivative of these functions has over {_MOST_ENTRIES:,} entries that can be nonzero. "
            'If that is the Hessian, pass hessian=False or hessian="products"'
        )


def _spread(operand: Fact, shape: tuple[int, ...], where: Any = True) -> Fact:
    """The operand broadcast to a shape, with its dependence kept only at the entries that `where` marks."""
    if where is True and operand.shape == shape:
        return operand
    return take(operand, np.broadcast_to(np.where(where, operand.indices(), -1), shape))


def _entrywise(equation: Any, operands: list[Fact]) -> list[Fact]:
    shape = equation.outvars[0].aval.shape
    return [union(shape, [_spread(operand, shape) for operand in operands])]


def _product(equation: Any, operands: list[Fact]) -> list[Fact]:
    shape, pairs = equation.outvars[0].aval.shape, (operands, operands[::-1])
    return [union(shape, [_spread(own, shape, other.may_be_nonzero()) for own, other in pairs])]


def _selection(equation: Any, operands: list[Fact]) -> list[Fact]:
    choice, *cases = operands
    if choice.value is None:
        return _entrywise(equation, operands)
    shape, chosen = equation.outvars[0].aval.shape, np.asarray(choice.value)
    return [union(shape, [_spread(case, shape, chosen == k) for k, case in enumerate(cases)])]


def _movement(count: int | None = None) -> Rule:
    """The rule for operations, such as slicing, that only move the entries of their first `count` operands.

    It applies the operation itself to arrays of indices, to see where each entry goes.
    """

    def rule(equation: Any, operands: list[Fact]) -> list[Fact] | None:
        moved = operands[:count]
        positions = [operand.value for operand in operands[len(moved) :]]
        if any(position is None for position in positions):
            return None
        starts = np.cumsum([0] + [operand.size for operand in moved])
        labels = [operand.indices() + start for operand, start in zip(moved, starts, strict=False)]
        parameters = equation.params | ({"fill_value": -1} if "fill_value" in equation.params else {})
        results = equation.primitive.bind(*labels, *positions, **parameters)
        whole = Fact((starts[-1],), stack(moved))
        return [
            take(whole, np.asarray(r))
            for r in (results if equation.primitive.multiple_results else [results])
        ]

    return rule


def _sum(equation: Any, operands: list[Fact]) -> list[Fact]:
    result = Fact(equation.outvars[0].aval.shape)
    outputs = np.expand_dims(result.indices(), tuple(equation.params["axes"]))
    return [link(operands[0], result.shape, outputs, operands[0].indices())]


def _scatter(equation: Any, operands: list[Fact]) -> list[Fact] | None:
    base, positions, updates = operands
    if positions.value is None:
        return None

    def add(values: Any) -> Any:
        numbers, mode = equation.params["dimension_numbers"], equation.params["mode"]
        return jax.lax.scatter_add(np.zeros(base.shape), positions.value, values, numbers, mode=mode)

    # The transpose of a scatter is a gather, so it fetches for each update the index of its target.
    (labels,) = jax.vjp(add, np.zeros(updates.shape))[1](base.indices() + 1.0)
    targets = np.asarray(labels).astype(int) - 1
    if equation.primitive.name == "scatter":
        base = _spread(base, base.shape, ~np.isin(base.indices(), targets))
    return [union(base.shape, [base, link(updates, base.shape, targets, updates.indices())])]


def _contraction(equation: Any, operands: list[Fact]) -> list[Fact]:
    shape = equation.outvars[0].aval.shape
    summed, batched = equation.params["dimension_numbers"]

    def arranged(side: int, array: Any) -> Any:
        """The array reshaped to three axes: the batched, the free and the summed ones."""
        free = [axis for axis in range(array.ndim) if axis not in (*batched[side], *summed[side])]
        groups = (batched[side], free, summed[side])
        sizes = [math.prod(array.shape[axis] for axis in group) for group in groups]
        return array.transpose([axis for group in groups for axis in group]).reshape(sizes)

    left, right = (arranged(side, operands[side].indices()) for side in (0, 1))
    outputs = Fact(shape).indices().reshape(len(left), left.shape[1], right.shape[1])
    terms = []
    for side, inputs, targets in ((0, left, outputs), (1, right, outputs.swapaxes(1, 2))):
        if operands[side].sources is not None:
            batch, free, inner = arranged(1 - side, operands[1 - side].may_be_nonzero()).nonzero()
            check_size(len(batch) * inputs.shape[1])
            terms.append(link(operands[side], shape, targets[batch, :, free], inputs[batch, :, inner]))
    return [union(shape, terms)]


def _rules(rule: Rule, names: str) -> dict[str, Rule]:
    return dict.fromkeys(names.split(), rule)


RULES: dict[str, Rule] = {
    **_rules(_entrywise, "add add_any sub neg div convert_element_type copy real imag conj complex"),
    **_rules(_movement(), "concatenate pad rev slice split squeeze stack tile transpose unstack"),
    **_rules(_movement(1), "broadcast_in_dim dynamic_slice gather reshape"),
    **_rules(_scatter, "scatter scatter-add scatter-sub"),
    "dynamic_update_slice": _movement(2),
    "mul": _product,
    "select_n": _selection,
    "reduce_sum": _sum,
    "dot_general": _contraction,
}
