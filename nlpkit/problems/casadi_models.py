"""Problems from CasADi: the dictionary that `nlpsol` takes, in `SX` or `MX`, or an `Opti`."""

import contextlib
import copy
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse

from nlpkit.errors import DerivativeWarning, ProblemError, import_extra
from nlpkit.linalg.vectors import Vector
from nlpkit.problems import inputs
from nlpkit.problems.fit import FitFunctions, refuse_beside_residuals, require_residuals
from nlpkit.problems.functions import ParameterSlopes
from nlpkit.problems.interrupts import interruptible
from nlpkit.problems.losses import Loss
from nlpkit.problems.problem import Problem
from nlpkit.problems.symbolic import SymbolicFunctions
from nlpkit.support.names import brief, unknown_name

_KEYS = ("x", "f", "g", "p")


class _ModelFunctions(SymbolicFunctions):
    """A model's functions, which can also be differentiated by its parameters."""

    #: Two CasADi functions of the variables and parameters, for `(f, c)` and for `(cl, cu)`.
    sources: tuple[Any, Any]
    #: Once built, the function for `parameter_slopes`. Copies with other parameter values share this list.
    built: list[Any]
    #: For each entry of `cl` and then `cu`, whether it follows the parameters. None if no entry does.
    follows: Any = None

    def parameter_slopes(self, x: Vector, y: Vector) -> ParameterSlopes:
        with explained("cannot differentiate this CasADi model by its parameters"):
            if not self.built:
                self.built.append(self._slopes_function())
            matrices = self.built[0](x, self.parameter_values, y)
        of_functions, of_bounds = (scipy.sparse.csc_array(matrix.tocsc()) for matrix in matrices)
        if self.follows is not None:
            of_bounds = scipy.sparse.diags_array(self.follows.astype(float)) @ of_bounds
        return ParameterSlopes(of_functions if self.has_hessian else None, of_bounds)

    def _slopes_function(self) -> Any:
        ca = import_extra("casadi", "casadi")
        model, bounds = self.sources
        kind = ca.SX if model.is_a("SXFunction") else ca.MX
        x, p, y = kind.sym("x", self.n), kind.sym("p", len(self.parameter_values)), kind.sym("y", self.m)
        f, c = model(x, p)
        # The derivative of the gradient is a second derivative. Without those, all rows are differenced.
        rows = ca.vertcat(f, c, ca.gradient(f + ca.dot(y, c), x)) if self.has_hessian else kind(0, 1)
        sides = ca.vertcat(*(bounds.expand() if kind is ca.SX else bounds)(x, p))
        return ca.Function("slopes", [x, p, y], [ca.jacobian(rows, p), ca.jacobian(sides, p)])


class _FitModel(FitFunctions):
    """A model whose last rows are residuals. It stands in for its `source` in a `CasadiProblem`."""

    source: _ModelFunctions
    follows: Any = None

    def parameter_slopes(self, x: Vector, y: Vector) -> ParameterSlopes:
        source = copy.copy(self.source)
        source.follows = self.follows
        return ParameterSlopes(None, source.parameter_slopes(x, np.pad(y, (0, source.m - self.m))).bounds)


class CasadiProblem(Problem):
    """A problem from `from_casadi`, which can set parameters and evaluate expressions by their symbols."""

    functions: _ModelFunctions
    #: The CasADi function of the variables and the parameters that gives `cl` and `cu`. Its inputs are the
    #: user's own symbols.
    _row_bounds: Any

    def with_parameters(self, values: Any) -> Self:
        """The same problem at other values of the model's `p`. Nothing is differentiated again."""
        p = _numbers(values, "p", (len(self.functions.parameter_values), 1))
        other = copy.copy(self)
        other.functions = self.functions.with_parameters(p)
        if (follows := self.functions.follows) is not None:
            sides = np.concatenate([side.full().ravel() for side in self._row_bounds(0, p)])
            cl, cu = np.split(np.where(follows, sides, np.append(self.cl, self.cu)), 2)
            other._set_rows(self.m, cl, cu, self.y0, self.constraint_names)
        else:
            other.cl, other.cu = self.cl.copy(), self.cu.copy()
        return other

    def with_bounds(self, xl: Any = ..., xu: Any = ..., cl: Any = ..., cu: Any = ...) -> Self:
        """The same problem with other bounds. One that this changes no longer follows an Opti's parameter."""
        other = super().with_bounds(xl, xu, cl, cu)
        if (follows := self.functions.follows) is not None:
            other.functions = copy.copy(self.functions)
            other.functions.follows = follows & np.append(other.cl == self.cl, other.cu == self.cu)
        return other

    def with_parameter(self, symbol: Any, value: Any) -> Self:
        """The same problem with one of its parameters changed, such as an `opti.parameter()`."""
        p, places = self.parameters, self._parameter_places(symbol)
        p[places] = _numbers(value, f"the value of {symbol}", symbol.shape)
        return self.with_parameters(p)

    def value(self, expression: Any, x: Any) -> Any:
        """An expression's value at the point `x`, such as `result.x`: a number, a vector or a matrix."""
        point = inputs.vector(x, "x", self.n)
        with explained("cannot evaluate the expression"):
            array = self._function(expression)(point, self.parameters).full()
        return array.item() if array.size == 1 else array.ravel() if 1 in array.shape else array

    def _function(self, expression: Any) -> Any:
        ca = import_extra("casadi", "casadi")
        source = self._row_bounds
        symbols = source.sx_in() if source.is_a("SXFunction") else source.mx_in()
        return ca.Function("value", symbols, [type(symbols[0])(expression)])

    def _parameter_places(self, symbol: Any) -> Any:
        count = len(self.parameters)
        with contextlib.suppress(RuntimeError, NotImplementedError, AttributeError), interruptible():
            if symbol.is_valid_input():
                places = self._function(symbol)(-1, np.arange(count)).full().ravel(order="F")
                if (places >= 0).all():
                    return places.astype(int)
        raise ProblemError(f"{brief(symbol)} is not a parameter of this model")


def from_casadi(
    model: Any,
    x0: Any = None,
    *,
    p: Any = None,
    lbx: Any = None,
    ubx: Any = None,
    lbg: Any = None,
    ubg: Any = None,
    lam_g0: Any = None,
    expand: bool = False,
    hessian: bool | Literal["products"] = True,
    name: str = "casadi",
    residuals: Any = None,
) -> CasadiProblem:
    """A problem from a CasADi model, with exact sparse derivatives.

    Args:
        model: The dictionary `{"x": ..., "f": ..., "g": ..., "p": ...}` that `nlpsol` takes. Or an `Opti`,
            which brings its own bounds, start, scales and parameter values.
        x0: The starting point. By default it is zero, or the Opti's own.
        p: The values of the parameters.
        lbx: The variables' lower bounds.
        ubx: The variables' upper bounds.
        lbg: The constraints' lower bounds.
        ubg: The constraints' upper bounds.
        lam_g0: A first guess of the constraints' multipliers.
        expand: Whether to turn an `MX` model into `SX`, which is faster unless it has large matrix
            operations.
        hessian: Whether to build second derivatives. Without them the solver uses a quasi-Newton Hessian. It
            also does so, with a warning, if the model has first derivatives only, as a `Callback` may. With
            "products", only the Hessian's products with vectors are built, and it is never formed.
        name: The problem's name in messages and reports.
        residuals: An expression `r`, for a least-squares fit. The objective is then `r'r / 2`. It replaces an
            Opti's own, and a dictionary must have no `f`.
    """
    ca = import_extra("casadi", "casadi")
    as_matrix = inputs.hessian_choice(hessian, residuals is not None) != "products" and bool(hessian)
    scales: dict[str, Any] = {}
    if isinstance(model, ca.Opti):
        if lbg is not None or ubg is not None:
            raise ProblemError("an Opti's constraints hold their own bounds: leave out lbg and ubg")
        with explained("cannot use this Opti"):
            if residuals is not None:
                model = model.copy()  # An Opti leaves out the variables that nothing in it uses.
                model.minimize(ca.sumsqr(_column(residuals, ca.MX)))
            model = model.advanced.baked_copy()
            _refuse_unsupported(model)
            x0 = held_values(model, ca.OPTI_VAR) if x0 is None else x0
            p = model.value(model.p) if p is None else p
            if lam_g0 is None and np.any(duals := held_values(model, ca.OPTI_DUAL_G)):
                lam_g0 = duals
            x, parameters, f, g, sides = model.x, model.p, model.f, model.g, [model.lbg, model.ubg]
            scales = _scales_of(model)
    else:
        x, parameters, f, g = model_parts(model)
        if residuals is not None and isinstance(model, Mapping):
            refuse_beside_residuals(f=model.get("f"))
        lbg, ubg = _by_columns(lbg, g.shape), _by_columns(ubg, g.shape)
        bounds = inputs.bounds(lbg, ubg, g.numel(), "g", "g[{}]".format)
        sides = [type(x)(ca.DM(side)) for side in bounds]
    if p is None and parameters.numel():
        raise ProblemError(f"the model has {parameters.numel()} parameters: give their values as p")
    values = _numbers(() if p is None else p, "p", parameters.shape)

    rows = g.shape
    with explained("cannot use this CasADi model"):
        symbols = [ca.vec(x), ca.vec(parameters)]
        if residuals is not None:
            f, g = type(x)(0), ca.vertcat(ca.vec(g), _column(residuals, type(x)))
        whole = ca.Function("model", symbols, [f, ca.vec(ca.densify(g))])
        row_bounds = ca.Function("bounds", symbols, sides)
        if expand and isinstance(x, ca.MX):
            whole = whole.expand()
            symbols = whole.sx_in()
            f, g = whole.call(symbols)
        functions = _ModelFunctions(symbols[0], f, g, parameters=symbols[1], has_hessian=as_matrix)
        if hessian == "products":
            functions._add_products(whole)
        functions = functions.with_parameters(values)
        functions.sources, functions.built = (whole, row_bounds), []
    if hessian and not functions.has_hessian:
        warnings.warn(
            "CasADi gives no second derivatives of this model, so the solver will use a quasi-Newton "
            "Hessian. Pass hessian=False to choose that without this warning",
            DerivativeWarning,
            stacklevel=2,
        )
    cl, cu = (side.full().ravel() for side in row_bounds(0, values))
    problem = CasadiProblem.from_functions(
        functions if residuals is None else _FitModel(functions, len(cl), Loss()),
        _numbers(0.0 if x0 is None else x0, "x0", x.shape),
        xl=_by_columns(lbx, x.shape),
        xu=_by_columns(ubx, x.shape),
        cl=cl,
        cu=cu,
        y0=None if lam_g0 is None else _numbers(lam_g0, "lam_g0", rows),
        name=name,
        **scales,
    )
    problem._row_bounds = row_bounds
    if any(ca.symvar(side) for side in sides):
        problem.functions.follows = np.ones(2 * problem.m, bool)
    return problem


def model_parts(model: Any) -> tuple[Any, Any, Any, Any]:
    """The variables, the parameters, the objective and the constraints of an `nlpsol` dictionary."""
    ca = import_extra("casadi", "casadi")
    if isinstance(model, ca.Function) and (model.n_in(), model.n_out()) == (2, 2):
        symbols = model.sx_in() if model.is_a("SXFunction") else model.mx_in()
        model = dict(zip("xpfg", (*symbols, *model.call(symbols)), strict=True))
    if not isinstance(model, Mapping):
        raise ProblemError(f"expected an Opti or a dictionary with x, f, g and p, not {brief(model)}")
    for key in model:
        if key not in _KEYS:
            raise ProblemError(f"in the model: {unknown_name('key', key, _KEYS)}")
    model = {key: _unwrapped(part) for key, part in model.items()}
    kind: Any = type(model.get("x"))
    if kind not in (ca.SX, ca.MX):
        raise ProblemError(f"the model's x must be SX or MX symbols, not {brief(model.get('x'))}")
    parts: dict[str, Any] = {}
    for key in _KEYS:
        part = model.get(key)
        try:
            if part is None:
                part = 0 if key == "f" else kind(0, 1)
            parts[key] = kind(ca.veccat(*part) if isinstance(part, list | tuple) else part)
        except (NotImplementedError, TypeError, RuntimeError):
            raise ProblemError(
                f"the model's {key} must be {kind.__name__} like x, not {brief(part)}"
            ) from None
    for key in "xp":
        if parts[key].numel() and not (parts[key].is_valid_input() and parts[key].is_dense()):
            raise ProblemError(f"the model's {key} must consist of plain symbols, not {brief(parts[key])}")
    if parts["f"].numel() != 1:
        raise ProblemError(f"the model's f must be a scalar, not of shape {parts['f'].shape}")
    return parts["x"], parts["p"], parts["f"], parts["g"]


def _column(residuals: Any, kind: Any) -> Any:
    """The residuals, which may be a matrix or a list, as one column."""
    ca = import_extra("casadi", "casadi")
    try:
        column = kind(ca.veccat(*residuals) if isinstance(residuals, list | tuple) else ca.vec(residuals))
    except (NotImplementedError, TypeError, RuntimeError):
        raise ProblemError(f"the residuals must be {kind.__name__} like x, not {brief(residuals)}") from None
    require_residuals(column.numel())
    return column


def _unwrapped(value: Any) -> Any:
    """The column that a structure from `casadi.tools` holds, or else the value itself."""
    return value.cat if hasattr(value, "struct") and hasattr(value, "cat") else value


def _scales_of(opti: Any) -> dict[str, Any]:
    """An Opti's scales, as keywords for `Problem`. CasADi's default of 1 counts as no scale."""
    given = {
        "x_scale": opti.x_linear_scale,
        "constraint_scale": opti.g_linear_scale,
        "objective_scale": opti.f_linear_scale,
    }
    sizes = {name: abs(np.ravel(np.array(value, float))) for name, value in given.items()}
    return {name: np.where(size == 1, 0.0, size) for name, size in sizes.items() if (size != 1).any()}


def held_values(baked: Any, kind: int) -> Vector:
    """An Opti's initial values for its variables or for its duals, or the values of its parameters."""
    return np.array([number for part in baked.active_values(kind) for number in part.nonzeros()], float)


def _refuse_unsupported(baked: Any) -> None:
    ca = import_extra("casadi", "casadi")
    for symbol in ca.symvar(baked.x):
        if baked.get_meta(symbol).domain != ca.OPTI_DOMAIN_REAL:
            raise ProblemError(f"integer variables are not supported, and {symbol} is one")
    if any(baked.get_meta_con(row).type == ca.OPTI_PSD for row in baked.constraints()):
        raise ProblemError("matrix inequalities are not supported: for one by entries, write vec(A) >= 0")


def _by_columns(value: Any, shape: tuple[int, int]) -> Any:
    """Flatten a matrix of values by columns, which is how CasADi stacks a matrix of symbols of that shape."""
    value = _unwrapped(value)
    if min(shape) <= 1 or value is None:
        return value
    array = inputs.real_array(value, "a matrix of values")
    return array.ravel(order="F") if array.shape == shape else array


def _numbers(value: Any, what: str, shape: tuple[int, int]) -> Vector:
    """A finite number for each symbol of a matrix. One number stands for all."""
    array, size = inputs.real_array(_by_columns(value, shape), what), shape[0] * shape[1]
    return inputs.finite_vector(
        np.full(size, array.item()) if array.size == 1 and size else array, what, size
    )


@contextlib.contextmanager
def explained(context: str) -> Iterator[None]:
    """Turn an error from CasADi into a `ProblemError`, without the C++ call stack that precedes its cause."""
    try:
        with interruptible():
            yield
    except (RuntimeError, NotImplementedError) as error:
        cause = re.split(r"\.[ch]pp:\d+:", str(error))[-1]
        if "Derivatives cannot be calculated" in cause:
            cause += '. Give that function a Jacobian, or the option {"enable_fd": True}'
        raise ProblemError(f"{context}: {' '.join(cause.split())[:500]}") from error
