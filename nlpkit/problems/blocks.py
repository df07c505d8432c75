"""One Python function of a problem with its derivatives: the objective, or some constraint rows."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import attrs
import numpy as np
import scipy.sparse

from nlpkit.errors import ProblemError
from nlpkit.linalg.matrix import Matrix, Pattern
from nlpkit.linalg.vectors import Vector
from nlpkit.problems import inputs
from nlpkit.problems.colouring import Colouring
from nlpkit.problems.differences import Scheme
from nlpkit.problems.full_patterns import jacobian_pattern

# How the math module says that an argument is outside a function's domain, before Python 3.14 and since.
_DOMAIN_ERROR = re.compile(r"math domain error|expected (a|argument) .*(input|number|value)")

#: What `call` returns where the function is undefined. It is the same object in every process.
UNDEFINED: Any = Ellipsis

# A function that is undefined on a bound is called this far inside it, to count its values.
_START_MARGIN = 0.01


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """A user's function at copies of the arguments, or `UNDEFINED` after an arithmetic error."""
    try:
        return function(*[a.copy() if isinstance(a, np.ndarray) else a for a in arguments])
    except ArithmeticError:
        return UNDEFINED
    except ValueError as error:
        if _DOMAIN_ERROR.match(str(error)):
            return UNDEFINED
        raise


def call_again(function: Callable[..., Any], *arguments: Any) -> Any:
    """The same for a function that has worked before, so that a `LinAlgError` is the fault of the point."""
    try:
        return call(function, *arguments)
    except np.linalg.LinAlgError:
        return UNDEFINED


def count_rows(function: Callable[..., Any], name: str, x0: Vector, xl: Vector, xu: Vector) -> int:
    """How many values a function returns at the start, or just inside the bounds if it is undefined there."""
    margin = _START_MARGIN * np.minimum(xu - xl, 1.0)
    for x in (x0.clip(xl, xu), x0.clip(xl + margin, xu - margin)):
        with np.errstate(all="ignore"):
            values = call(function, x)
        if values is not UNDEFINED:
            return len(inputs.vector(values, f"the value of {name}"))
    return 1  # The solve will end at once, with an evaluation error.


@attrs.frozen(eq=False, slots=False)
class Block:
    """A function of `x` with `shape[0]` values, and where its derivatives come from."""

    name: str
    shape: tuple[int, int]
    function: Callable[..., Any]
    #: A function, a scheme of differences, or "paired" if `function` returns `(value, derivative)`.
    derivative: Callable[..., Any] | Scheme | Literal["paired"] = "forward"
    #: `hessian(x)` for the objective, and `hessian(x, y)` for rows. None if it is not to be had.
    #: "differences" forms it from the derivative, and "directional" takes a difference for each product.
    hessian: Callable[..., Any] | Literal["zero", "differences", "directional"] | None = None
    sparsity: Pattern | None = None
    #: The relative step of the differences, if not the scheme's own.
    step: float | Vector | None = None

    @property
    def is_differenced(self) -> bool:
        """Whether the derivative comes from finite differences."""
        return not callable(self.derivative) and self.derivative != "paired"

    @cached_property
    def colouring(self) -> Colouring:
        """The columns that can be differenced together."""
        return Colouring.of_columns(jacobian_pattern(self.sparsity, self.shape))


class BlockEvaluator:
    """Calls a block's functions for one solve.

    It remembers the last point and its values, since the derivatives are mostly asked for at the same point.
    """

    def __init__(self, block: Block, extra: tuple[Vector, ...], before_call: Callable[[], None]) -> None:
        #: `extra` are the arguments that follow `x`, and `before_call` counts a call, or forbids it.
        self.block, self.extra, self.before_call = block, extra, before_call
        self._call_function = self._call_derivative = call
        self._value_name = f"the value of {block.name}"
        #: The last point, its values, and its derivative if the function returns that too.
        self.last: tuple[Vector, Vector, Any] | None = None

    def values(self, x: Vector) -> Vector:
        """The block's values. The array must not be changed."""
        result, derivative = self.call(x), UNDEFINED
        if self.block.derivative == "paired" and result is not UNDEFINED:
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise ProblemError(f"{self.block.name} must return its value and its gradient, as a pair")
            result, derivative = result[0], self.as_gradient(result[1])
        values = self.read(result)
        if not callable(self.block.derivative):
            self.last = x.copy(), values, derivative
        return values

    def values_again(self, x: Vector) -> Vector:
        """The same, with no call if `x` is the last point."""
        return self.last[1] if self.last is not None and np.array_equal(self.last[0], x) else self.values(x)

    def derivative(self, x: Vector) -> Any:
        """The user's own Jacobian in any form, or `UNDEFINED`. The next call may overwrite it."""
        if callable(self.block.derivative):
            caller, self._call_derivative = self._call_derivative, call_again
            return caller(self.block.derivative, x, *self.extra)
        self.values_again(x)
        assert self.last is not None
        return self.last[2]

    def as_gradient(self, derivative: Any) -> Vector:
        """The derivative of a block of one row, as a new vector."""
        n = self.block.shape[1]
        if derivative is UNDEFINED:
            return np.full(n, np.nan)
        if isinstance(derivative, Matrix):
            derivative = derivative.to_dense()
        elif not isinstance(derivative, np.ndarray) and scipy.sparse.issparse(derivative):
            derivative = derivative.toarray()
        return inputs.vector(derivative, f"the gradient of {self.block.name}", n)

    def call(self, x: Any) -> Any:
        """What the function returns, or `UNDEFINED`."""
        self.before_call()
        caller, self._call_function = self._call_function, call_again
        return caller(self.block.function, x, *self.extra)

    def read(self, result: Any, imaginary: bool = False) -> Vector:
        """What the function has returned, as a checked vector."""
        size = self.block.shape[0]
        if result is UNDEFINED:
            return np.full(size, np.nan)
        return inputs.vector(np.imag(result) if imaginary else result, self._value_name, size)
