"""What a source of problems must provide: the values of its functions, and their derivatives."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import EMPTY, Mask, Vector

if TYPE_CHECKING:
    from nlpkit.problems.fit import Misfit


class Evaluator(ABC):
    """Evaluates one problem's objective `f` and constraints `c` during one solve.

    Since no other solve shares it, it may keep buffers and caches. Its methods must not change their
    arguments, and must return arrays that no later call overwrites. Where a function is undefined, its values
    are NaN. `f` is the user's own objective, with its sign unchanged even if it is maximized.
    """

    #: How many times the objective has been evaluated, finite differences included.
    evaluations: int = 0
    #: How many times the solver has asked for first derivatives. The solver updates this count.
    derivative_evaluations: int = 0
    #: The error to expect in first derivatives, relative to the function's size. Zero if they are exact.
    derivative_error: float = 0.0
    #: The typical magnitude of each variable, which sets the steps of finite differences. None stands for 1.
    sizes: Vector | None = None
    # A solve with limits sets this. It is told before each call whether that is one of the objective, and
    # raises `LimitReached` to forbid it.
    _guard: Callable[[bool], None] | None = None
    # The point at which `sharpen` is to make the differences accurate, if not the last that was evaluated.
    _focus: Vector | None = None
    # Whether a person wrote some of the first derivatives, which may then be wrong.
    _has_written_derivatives = False
    # Whether `derivatives` may be called at a point where `values` has not been. A simulation may forbid it.
    _can_skip_values = False
    # If the objective is a fit, its residuals at the last point.
    _misfit: "Misfit | None" = None

    @abstractmethod
    def values(self, x: Vector) -> tuple[float, Vector]:
        """The objective and the constraints."""

    @abstractmethod
    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        """The objective's gradient and the constraints' Jacobian."""

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        """The Hessian of `objective_weight * f + y'c`, which may be an `Operator`.

        It is called only if `Functions.has_hessian`.
        """
        raise NotImplementedError

    def gradient_noise(self, x: Vector, f: float, c: Vector, y: Vector) -> Vector | float:
        """The error that finite differences may leave in each entry of the gradient of `f + y'c` at `x`."""
        return 0.0

    def bend(self, x: Vector, y: Vector) -> Vector | None:
        """The absolute diagonal of the Hessian of `f + y'c`, if central differences near `x` gave it."""
        return None

    def resize(self, sizes: Vector | None) -> None:
        """Take note of the variables' typical magnitudes, which set the steps of finite differences."""
        self.sizes = sizes

    def sharpen(self) -> bool:
        """Switch to more accurate finite differences. Return False if there are none to switch to."""
        return False

    def _lengths(self, x: Vector) -> Vector:
        """What the steps of finite differences at `x` are relative to."""
        return np.maximum(abs(x), 1.0 if self.sizes is None else self.sizes)

    def _learned(self) -> Any:
        """What a warm start should take over, as plain data, or None."""
        return None

    def _resume(self, learned: Any) -> None:
        """Take over what `_learned` gave for the same functions."""
        return

    def _close(self) -> None:
        """End any processes that evaluate the functions."""
        return


class LimitReached(Exception):
    """An evaluation was refused, because the solve has used up its time, or else its evaluations."""

    def __init__(self, message: str, is_time: bool) -> None:
        super().__init__(message)
        self.is_time = is_time


class ParameterSlopes(NamedTuple):
    """Derivatives by the parameters, as SciPy sparse arrays with a column for each parameter."""

    #: The derivatives of `f`, then `c`, then the gradient of `f + y'c`. None asks for finite differences.
    functions: Any
    #: The derivatives of `cl` and then `cu`, or None if those bounds do not depend on the parameters.
    bounds: Any = None


class Functions(ABC):
    """A problem's objective and constraints, which make an `Evaluator` for each solve.

    They must hold no state of a solve, so that threads can share them.
    """

    #: Whether the evaluators' `hessian` method can be called.
    has_hessian: bool = True
    #: The lower triangle of the Hessian's pattern, if it is known in advance.
    hessian_pattern: Pattern | None = None
    #: The parameters' values. Evaluators must read this array at each call, since it may change in place.
    parameter_values: Vector = EMPTY
    # The content of the `.nl` file that the functions came from, in which a diagnosis finds an operation.
    _nl_model: Any = None
    # Whether each row is linear in `x`, if the source can tell from the rows' form.
    _linear_rows: Mask | None = None

    def with_parameters(self, values: Vector) -> Self:
        """A copy with other values of the parameters. It shares everything else, so nothing is rebuilt."""
        other = copy.copy(self)
        other.parameter_values = values.copy()
        return other

    def _with_bounds(self, xl: Vector, xu: Vector) -> Self:
        """The functions for other bounds on the variables, inside which any finite differences must stay."""
        return self

    def parameter_slopes(self, x: Vector, y: Vector) -> ParameterSlopes | None:
        """The exact derivatives by the parameters, or None if finite differences must supply them."""
        return None

    def _continuing(self, evaluator: Evaluator) -> Evaluator:
        """An evaluator for the copy of a solve, which goes on where this one is."""
        other = self.evaluator()
        other.evaluations, other.derivative_evaluations = (
            evaluator.evaluations,
            evaluator.derivative_evaluations,
        )
        other.resize(evaluator.sizes)
        return other

    @abstractmethod
    def evaluator(self) -> Evaluator:
        """A new evaluator. This is called once for each solve, and should take microseconds."""
