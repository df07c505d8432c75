"""The user's JAX functions, traced once and compiled together with their derivatives."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax.extend.core import jaxpr_as_fun

from nlpkit.errors import ProblemError
from nlpkit.linalg.matrix import Pattern
from nlpkit.linalg.vectors import EMPTY, Vector
from nlpkit.problems import inputs
from nlpkit.problems.colouring import Colouring
from nlpkit.problems.jax.compiling import Compiled, Function
from nlpkit.problems.jax.jacobians import Jacobian, read_products
from nlpkit.problems.jax.rules import check_size

# Two machines compute the same function to within this fraction, even in single precision.
_SAME_VALUES = 1e-4


class Program:
    """The compiled values and derivatives of an objective `f` and constraints `c`.

    The patterns and all compiled functions come from one trace, and are made in the constructor. So they
    cannot disagree, whatever happens later to the data that the user's functions refer to. Each pattern is
    checked at `point`, which should be one where no derivative is zero by accident.
    """

    #: `(x, p) -> (f, c)`.
    values: Compiled
    #: `(x, p) -> (gradient, the Jacobian's entries)`.
    derivatives: Compiled
    jacobian_pattern: Pattern
    #: `(x, p, objective_weight, y) -> (the Hessian's entries,)`. It exists if `hessian_pattern` is not None.
    hessian: Compiled
    hessian_pattern: Pattern | None = None
    #: `(v, x, p, objective_weight, y) -> (the Hessian times v,)`, if that was asked for in place of entries.
    hessian_product: Compiled | None = None
    #: `(x, p, y) -> (the Jacobian by p of f, c and the gradient of f + y'c,)`, if JAX can form it.
    by_parameters: Compiled | None = None
    #: How many of the last rows of `c` are a fit's residuals.
    residual_count = 0

    def __init__(
        self,
        objective: Function | None,
        constraints: Function | None,
        point: Vector,
        wants_hessian: bool | str,
        parameters: Vector | None,
        residuals: Function | None = None,
    ) -> None:
        self._arguments = objective, constraints, point, wants_hessian, parameters, residuals
        self._at = point, EMPTY if parameters is None else parameters
        #: What the user should be told about the derivatives.
        self.warnings: list[str] = []
        with jax.enable_x64(True):
            self._f = self._traced(objective, "the objective", parameters is not None)
            self._c = self._traced(constraints, "the constraints", parameters is not None)
            if residuals is not None:
                rows, fitted = self._c, self._traced(residuals, "the residuals", parameters is not None)
                self._c = lambda x, p: jnp.concatenate((rows(x, p), fitted(x, p)))
                self.residual_count = jax.eval_shape(fitted, *self._at).size
            self.values = Compiled(lambda x, p: (self._f(x, p)[0], self._c(x, p)), *self._at)
            self._fingerprint = np.hstack(self.values(*self._at))
            self.m = len(self._fingerprint) - 1
            self._compile_first_derivatives()
            if wants_hessian:
                self._compile_hessian_if_possible(wants_hessian == "products")
            if parameters is not None:
                self._compile_parameter_slopes()

    def __reduce__(self) -> tuple[Any, ...]:
        """Compiled code cannot be pickled, so a copy traces the user's functions again."""
        return _rebuilt, (self._arguments, self._fingerprint)

    def _traced(self, function: Function | None, name: str, takes_parameters: bool) -> Function:
        """A function `(x, p) -> vector` that replays one call of the user's."""
        is_objective = name == "the objective"

        def as_vector(x: Any, p: Any) -> Any:
            if function is None:
                return jnp.zeros(1 if is_objective else 0)
            inputs.function(function, name)
            value = jnp.asarray(function(x, p) if takes_parameters else function(x), float)
            if is_objective and value.size != 1:
                raise ProblemError(f"the objective must be one number, not an array of shape {value.shape}")
            return value.ravel()

        replay = jaxpr_as_fun(jax.make_jaxpr(as_vector)(*self._at))
        return lambda x, p: replay(x, p)[0]

    def _lagrangian_gradient(self, x: Any, p: Any, weight: Any, y: Any) -> Any:
        return jax.grad(lambda x: weight * self._f(x, p)[0] + jnp.sum(y * self._c(x, p)))(x)

    def _compile_first_derivatives(self) -> None:
        of_objective = Jacobian("the objective", self._f, 1, *self._at)
        jacobian = Jacobian("the constraints", self._c, self.m, *self._at)

        def compile_for(structure: Any) -> Any:
            pattern = self.jacobian_pattern = _pattern(structure)
            self.derivatives = Compiled(
                lambda x, p: (of_objective.gradient(x, p), jacobian.entries(pattern, x, p)), *self._at
            )
            entries = self.derivatives(*self._at)[1]
            return scipy.sparse.coo_array((entries, (pattern.rows, pattern.columns)), pattern.shape)

        self._compile_checked("Jacobian", jacobian, compile_for)

    def _compile_hessian_if_possible(self, as_products: bool) -> None:
        weights = np.random.default_rng(0).uniform(1, 2, 1 + self.m)
        at = *self._at, weights[0], weights[1:]
        hessian = Jacobian("the gradient", self._lagrangian_gradient, len(at[0]), *at)

        def compile_for(structure: Any) -> Any:
            pattern = self.hessian_pattern = _pattern(scipy.sparse.tril(structure + structure.T))
            colouring = Colouring.of_symmetric(pattern)
            self.hessian = Compiled(lambda *at: (read_products(hessian.times, colouring, *at),), *at)
            (entries,) = self.hessian(*at)
            rows, columns, below = pattern.rows, pattern.columns, pattern.rows > pattern.columns
            both = np.r_[rows, columns[below]], np.r_[columns, rows[below]]
            return scipy.sparse.coo_array((np.r_[entries, entries[below]], both), pattern.shape)

        if hessian.has_forward_mode and as_products:
            self.hessian_product = hessian._forward
        elif hessian.has_forward_mode:
            self._compile_checked("Hessian", hessian, compile_for)
        else:
            self.warnings.append(
                "jax.hessian cannot give second derivatives of these functions, so the solver will use a "
                "quasi-Newton Hessian. Pass hessian=False to choose that without this warning"
            )

    def _compile_checked(self, name: str, jacobian: Jacobian, compile_for: Callable[[Any], Any]) -> None:
        """Compile a sparse derivative, and compile it again as a dense one if its pattern fails the check.

        `compile_for` takes a boolean sparse matrix, and returns the derivative at the point of the check.
        """
        if jacobian.lacks_entries(compile_for(jacobian.structure())):
            fault = f"with JAX {jax.__version__}, the sparsity pattern found for the {name} lacks entries"
            try:
                check_size(jacobian.shape[0] * jacobian.shape[1])
            except ProblemError:
                raise ProblemError(f"{fault}, and the matrix is too large to treat as dense") from None
            self.warnings.append(f"{fault}, so the matrix is treated as dense")
            compile_for(scipy.sparse.csr_array(np.ones(jacobian.shape, bool)))

    def _compile_parameter_slopes(self) -> None:
        def outputs(x: Any, p: Any, y: Any) -> Any:
            return (jnp.concatenate([self._f(x, p), self._c(x, p), self._lagrangian_gradient(x, p, 1.0, y)]),)

        # Without second derivatives JAX raises one of several errors, and the slopes are then differenced.
        with contextlib.suppress(Exception):
            self.by_parameters = Compiled(jax.jacfwd(outputs, argnums=1), *self._at, np.zeros(self.m))


def _pattern(structure: Any) -> Pattern:
    return Pattern.from_entries(structure.shape, *structure.tocoo().coords)[0]


def _rebuilt(arguments: tuple[Any, ...], fingerprint: Vector) -> Program:
    program = Program(*arguments)
    found = program._fingerprint
    if found.shape != fingerprint.shape or not np.allclose(found, fingerprint, _SAME_VALUES, equal_nan=True):
        raise ProblemError(
            "this JAX problem cannot be copied, since data that its functions use has changed since from_jax "
            "traced them. Give each problem its own arrays, or pass the data as parameters"
        )
    return program
