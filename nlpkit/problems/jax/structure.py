"""Where a JAX function's Jacobian can be nonzero, read from its program and never from values at a point.

The program that is read is the directional derivative's. The direction flows through it by linear
operations alone, so few rules are needed, and custom derivative rules are already in it. An operation with
no rule makes all its outputs depend on all its inputs, so the result may be too full but never too sparse.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import scipy.sparse
from jax.extend.core import ClosedJaxpr, Literal

from nlpkit.problems.jax.rules import RULES, Fact, depend_on_all, stack, take, union

_CALLS = frozenset(
    {"jit", "pjit", "closed_call", "remat2", "checkpoint", "custom_jvp_call", "custom_vjp_call"}
)
# A longer loop is not followed step by step.
_LONGEST_LOOP = 2000


def jacobian_structure(function: Callable[..., Any], x: Any, *others: Any) -> Any:
    """A sparse boolean matrix for the Jacobian by the first argument. The arguments give only shapes."""

    def derivative(direction: Any, x: Any, *others: Any) -> Any:
        return jax.jvp(lambda x: function(x, *others), (x,), (direction,))[1]

    direction = Fact(x.shape, sources=scipy.sparse.eye_array(x.size, dtype=bool, format="csr"))
    program = jax.make_jaxpr(derivative)(x, x, *others)
    (result,) = _follow(program, [direction, *(Fact(argument.shape) for argument in (x, *others))])
    return stack([result], x.size)


def _follow(program: Any, arguments: Sequence[Fact]) -> list[Fact]:
    jaxpr, constants = (program.jaxpr, program.consts) if isinstance(program, ClosedJaxpr) else (program, ())
    facts: dict[Any, Fact] = dict(zip(jaxpr.invars, arguments, strict=True))
    facts.update(zip(jaxpr.constvars, map(Fact.constant, constants), strict=True))

    def read(variable: Any) -> Fact:
        if isinstance(variable, Literal):
            return Fact.constant(np.asarray(variable.val, variable.aval.dtype))  # type: ignore[attr-defined]
        return facts[variable]

    for equation in jaxpr.eqns:
        facts.update(zip(equation.outvars, _apply(equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def _apply(equation: Any, operands: list[Fact]) -> list[Fact]:
    name, parameters = equation.primitive.name, equation.params
    if name in _CALLS:
        return _follow(parameters.get("jaxpr") or parameters["call_jaxpr"], operands)
    shapes = [getattr(variable.aval, "shape", ()) for variable in equation.outvars]
    if all(operand.value is not None for operand in operands) and not equation.effects:
        results = equation.primitive.bind(*(operand.value for operand in operands), **parameters)
        return [Fact.constant(r) for r in (results if equation.primitive.multiple_results else [results])]
    if all(operand.sources is None for operand in operands):
        return [Fact(shape) for shape in shapes]
    rule = {"cond": _either_branch, "scan": _loop}.get(name) or RULES.get(name)
    return (rule and rule(equation, operands)) or [depend_on_all(operands, shape) for shape in shapes]


def _either_branch(equation: Any, operands: list[Fact]) -> list[Fact]:
    branches = [_follow(branch, operands[1:]) for branch in equation.params["branches"]]
    return [union(outputs[0].shape, outputs) for outputs in zip(*branches, strict=True)]


def _loop(equation: Any, operands: list[Fact]) -> list[Fact] | None:
    length, shared, carried = (equation.params.get(key) for key in ("length", "num_consts", "num_carry"))
    if carried is None or not 0 < length <= _LONGEST_LOOP:
        return None
    state, sequences = operands[shared : shared + carried], operands[shared + carried :]
    order = -1 if equation.params["reverse"] else 1
    steps = []
    for k in range(length)[::order]:
        outputs = _follow(
            equation.params["jaxpr"], [*operands[:shared], *state, *(_item(s, k) for s in sequences)]
        )
        state = outputs[:carried]
        steps.append(outputs[carried:])
    return state + [
        Fact((length, *items[0].shape), stack(items)) for items in zip(*steps[::order], strict=True)
    ]


def _item(sequence: Fact, k: int) -> Fact:
    if sequence.value is not None:
        return Fact.constant(sequence.value[k])
    size = sequence.size // sequence.shape[0]
    return take(sequence, np.arange(k * size, (k + 1) * size).reshape(sequence.shape[1:]))
