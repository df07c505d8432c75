"""Formulas that work entry by entry, run as one call of a kernel in place of one call of NumPy for each sign.

    @fused
    def misses(v: Vector, lower: Vector, upper: Vector) -> Vector:
        return np.maximum(lower - v, v - upper)

The function is called once with symbols, which list its operations for the kernel. It is its own twin, and
both give the same numbers. It may use `OPERATIONS`, the matching operators and `np.where`, but no `if`, and
may return a tuple. An argument is a vector or a float, or a boolean array if it is annotated as `Mask`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from nlpkit.linalg import kernels
from nlpkit.linalg.twins import Mask

F = TypeVar("F", bound=Callable[..., Any])

_ARITHMETIC = ("add", "subtract", "multiply", "divide", "negative", "absolute", "sqrt", "nextafter")
_CHOICES = ("maximum", "minimum", "fmax", "fmin", "where")
_TESTS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
_LOGIC = ("bitwise_and", "bitwise_or", "invert")
#: NumPy's names of the operations, in the order of `Operation` in `_compiled.pyx`.
OPERATIONS = (*_ARITHMETIC, *_CHOICES, *_TESTS, *_LOGIC)


class _Symbol(NDArrayOperatorsMixin):
    """An argument, a constant or a result within a formula. It adds itself to the list of them all."""

    def __init__(self, symbols: list["_Symbol"], is_mask: bool, inputs: int, recipe: Any = None) -> None:
        self.symbols, self.place, self.is_mask = symbols, len(symbols), is_mask
        #: One bit for each argument that it depends on.
        self.inputs = inputs
        #: None for an argument, a float for a constant, or an operation and the places of three operands.
        self.recipe = recipe
        symbols.append(self)

    def __bool__(self) -> bool:
        raise TypeError("a fused formula cannot branch: use np.where")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        return (
            self._apply(ufunc.__name__, operands) if method == "__call__" and not options else NotImplemented
        )

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        return self._apply(function.__name__, operands)

    def _apply(self, name: str, operands: tuple[Any, ...]) -> "_Symbol":
        if name not in OPERATIONS:
            raise TypeError(f"a fused formula cannot use np.{name}")
        symbols = self.symbols
        known = [v if isinstance(v, _Symbol) else _Symbol(symbols, False, 0, float(v)) for v in operands]
        if all(v.is_mask for v in known[name == "where" :]) != (name in _LOGIC):
            raise TypeError(
                f"in a fused formula, np.{name} needs {'masks' if name in _LOGIC else 'a number'}"
            )
        first, second, third, *_ = *known, known[0], known[0]
        recipe = OPERATIONS.index(name), first.place, second.place, third.place
        return _Symbol(symbols, name in _TESTS + _LOGIC, first.inputs | second.inputs | third.inputs, recipe)


def fuse(formula: F, compiled: Any) -> F:
    """The formula as a kernel of this compiled module. With None it is only checked."""
    code, kinds = formula.__code__, formula.__annotations__
    symbols: list[_Symbol] = []
    for k, name in enumerate(code.co_varnames[: code.co_argcount]):
        _Symbol(symbols, kinds.get(name) in (Mask, "Mask"), 1 << k)
    results = formula(*symbols)
    outputs = results if isinstance(results, tuple) else (results,)
    if compiled is None:
        return formula
    recipes, masks = [v.recipe for v in symbols], [v.is_mask for v in symbols]
    ends = [(v.place, v.inputs) for v in outputs]
    return cast(F, compiled.Formula(formula, recipes, masks, ends, outputs is results))


def fused(formula: F) -> F:
    """Decorate a formula, so that the kernels run it if they are compiled."""
    return fuse(formula, kernels.compiled)
