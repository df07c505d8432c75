"""A `Problem` from the arguments of `scipy.optimize.minimize`."""

import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import scipy.sparse

from nlpkit.errors import ProblemError
from nlpkit.linalg.operator import MAX_FORMED_ORDER
from nlpkit.linalg.vectors import Vector
from nlpkit.problems import inputs
from nlpkit.problems.blocks import Block, count_rows
from nlpkit.problems.callables import CallableFunctions
from nlpkit.problems.differences import Scheme
from nlpkit.problems.operators import ProductFunction
from nlpkit.problems.problem import Problem
from nlpkit.problems.workers import checked_workers

_SCHEMES: dict[str, Scheme] = {"2-point": "forward", "3-point": "central", "cs": "complex"}
# Up to this many variables, it pays to difference the missing Hessians so as to use the given ones.
_COMPLETE_UP_TO = 200


class SciPyModel:
    """Converts the objective, the bounds and the constraints from SciPy's forms into a `Problem`."""

    def __init__(self, x0: Any, bounds: Any, hess_sparsity: Any) -> None:
        self._x0 = inputs.finite_vector(x0, "x0")
        n = self._n = len(self._x0)
        self._xl, self._xu = inputs.bounds(*_sides(bounds), n, "x", "x[{}]".format)
        self._pattern = inputs.sparsity(hess_sparsity, "hess_sparsity", (n, n), symmetric=True)

    def objective(self, fun: Any, args: tuple[Any, ...], jac: Any, hess: Any, hessp: Any, step: Any) -> Block:
        """The objective with its derivatives."""
        is_flag = isinstance(jac, bool | np.bool_)
        derivative: Any = ("paired" if jac else "forward") if is_flag else _derivative(jac, args, "jac")
        hessian = self._hessian(hess, args, "hess")
        if hess is None and hessp is not None:
            hessian = ProductFunction(_with_args(hessp, args, "hessp"), 1, "hessp")
        function = _with_args(fun, args, "fun")
        return Block("the objective", (1, self._n), function, derivative, hessian, step=self._step(step))

    def problem(self, objective: Block, constraints: Any, x_scale: Any, workers: Any = None) -> Problem:
        """The whole problem. Its rows are those of `constraints`, in order."""
        if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
            constraints = [] if constraints is None else [constraints]
        blocks, lower, upper, names = [objective], [np.zeros(0)], [np.zeros(0)], []
        for index, constraint in enumerate(constraints):
            block, *sides = self._constraint(constraint, f"constraints[{index}]", objective)
            rows = _row_names(block)
            low, high = inputs.bounds(sides[0], sides[1], len(rows), block.name, rows.__getitem__)
            blocks.append(block)
            lower.append(low)
            upper.append(high)
            names += rows
        objective, *blocks = self._completed(blocks)
        functions = CallableFunctions(objective, blocks, (self._xl, self._xu), hessian_pattern=self._pattern)
        functions.workers = checked_workers(workers)
        return Problem.from_functions(
            functions,
            self._x0,
            xl=self._xl,
            xu=self._xu,
            cl=np.concatenate(lower),
            cu=np.concatenate(upper),
            constraint_names=names,
            x_scale=x_scale,
        )

    def _constraint(self, constraint: Any, name: str, objective: Block) -> tuple[Block, Any, Any]:
        if isinstance(constraint, Mapping):
            return self._from_dict(constraint, name, objective)
        if not isinstance(constraint, scipy.optimize.LinearConstraint | scipy.optimize.NonlinearConstraint):
            raise ProblemError(
                f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, not {constraint!r:.80}"
            )
        if np.any(constraint.keep_feasible):
            warn(f"keep_feasible of {name} is ignored: only the variables' bounds hold at every iterate")
        is_linear = isinstance(constraint, scipy.optimize.LinearConstraint)
        block = self._linear(constraint.A, name) if is_linear else self._nonlinear(constraint, name)
        return block, constraint.lb, constraint.ub

    def _from_dict(
        self, constraint: Mapping[str, Any], name: str, objective: Block
    ) -> tuple[Block, Any, Any]:
        kind = str(constraint.get("type")).lower()
        if kind not in ("eq", "ineq"):
            raise ProblemError(f"{name}['type'] must be 'eq' or 'ineq', not {constraint.get('type')!r}")
        if unknown := constraint.keys() - {"type", "fun", "jac", "args"}:
            warn(f"unknown keys of {name}: {', '.join(sorted(map(str, unknown)))}")
        args = constraint.get("args", ())
        args = tuple(args) if isinstance(args, Iterable) else (args,)
        function = _with_args(constraint.get("fun"), args, f"{name}['fun']")
        jac = constraint.get("jac")
        if jac is None and objective.derivative == "central":
            jac = "3-point"
        block = Block(name, self._shape(function, name), function, _derivative(jac, args, f"{name}['jac']"))
        return block, 0.0, 0.0 if kind == "eq" else None

    def _linear(self, matrix: Any, name: str) -> Block:
        is_sparse = scipy.sparse.issparse(matrix)
        matrix = scipy.sparse.csr_array(matrix) if is_sparse else inputs.real_array(matrix, f"{name}.A")
        if matrix.ndim != 2 or matrix.shape[1] != self._n:
            raise ProblemError(f"{name}.A must have {self._n} columns, not the shape {matrix.shape}")
        return Block(name, matrix.shape, matrix.dot, lambda _: matrix, "zero")

    def _nonlinear(self, constraint: Any, name: str) -> Block:
        inputs.function(constraint.fun, f"{name}.fun")
        # Bounds for each row spare the call that counts the rows.
        rows = max(np.size(constraint.lb), np.size(constraint.ub))
        shape = (rows, self._n) if rows > 1 else self._shape(constraint.fun, name)
        return Block(
            name,
            shape,
            constraint.fun,
            _derivative(constraint.jac, (), f"{name}.jac"),
            self._hessian(constraint.hess, (), f"{name}.hess"),
            inputs.sparsity(constraint.finite_diff_jac_sparsity, f"{name}.finite_diff_jac_sparsity", shape),
            self._step(constraint.finite_diff_rel_step),
        )

    def _shape(self, function: Callable[..., Any], name: str) -> tuple[int, int]:
        return count_rows(function, name, self._x0, self._xl, self._xu), self._n

    def _hessian(self, hess: Any, args: tuple[Any, ...], name: str) -> Any:
        if hess is None or isinstance(hess, scipy.optimize.HessianUpdateStrategy):
            return None
        if isinstance(hess, str) and hess in _SCHEMES:
            return "directional" if self._n > MAX_FORMED_ORDER and self._pattern is None else "differences"
        return _with_args(hess, args, name)

    def _step(self, step: Any) -> Vector | None:
        if step is None:
            return None
        steps = abs(inputs.finite_vector(step, "finite_diff_rel_step", 1 if np.size(step) == 1 else self._n))
        if not steps.all():
            raise ProblemError("finite_diff_rel_step must not be zero")
        return steps

    def _completed(self, blocks: list[Block]) -> list[Block]:
        """Difference the Hessians that constraints lack, so that the objective's own can be used.

        This is done only if it is cheap or was asked for. Beside `hessp` it is cheap at any size, as one
        difference of a given Jacobian for each product. Otherwise one missing Hessian makes the solver
        approximate that of the whole Lagrangian.
        """
        hessian = blocks[0].hessian
        is_cheap = self._n <= _COMPLETE_UP_TO or self._pattern is not None
        kind: Any = "differences"
        if hessian == "directional":
            kind = hessian
        elif isinstance(hessian, ProductFunction) and not is_cheap:
            kind = "directional"
            if lacking := [block.name for block in blocks if block.is_differenced and not block.hessian]:
                warn(f"hessp is not used, since {lacking[0]} has neither jac nor hess")
                return blocks
        elif not (hessian == "differences" or (hessian and is_cheap)):
            return blocks
        return [block if block.hessian else attrs.evolve(block, hessian=kind) for block in blocks]


def warn(message: str) -> None:
    """Warn that an argument has no effect, with the type of warning that SciPy uses."""
    warnings.warn(message, scipy.optimize.OptimizeWarning, stacklevel=3)


def _sides(bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, scipy.optimize.Bounds):
        return bounds.lb, bounds.ub
    if bounds is None:
        return None, None
    if not isinstance(bounds, Iterable):
        raise ProblemError(f"bounds must be a Bounds or a pair for each variable, not {bounds!r:.80}")
    lower, upper = [], []
    for index, pair in enumerate(bounds):
        try:
            low, high = (side.item() if isinstance(side, np.ndarray) else side for side in pair)
        except (TypeError, ValueError):
            raise ProblemError(f"bounds[{index}] must be a pair (min, max), not {pair!r:.80}") from None
        lower.append(low)
        upper.append(high)
    return lower or None, upper or None


def _with_args(function: Any, args: tuple[Any, ...], name: str) -> Any:
    inputs.function(function, name)
    return functools.partial(_called_with, function, args) if args else function


def _called_with(function: Any, args: tuple[Any, ...], *leading: Any) -> Any:
    return function(*leading, *args)


def _derivative(jac: Any, args: tuple[Any, ...], name: str) -> Any:
    if jac is None:
        return "forward"
    if callable(jac):
        return _with_args(jac, args, name)
    if isinstance(jac, str) and jac in _SCHEMES:
        return _SCHEMES[jac]
    raise ProblemError(f"{name} must be a function or one of {', '.join(_SCHEMES)}, not {jac!r:.80}")


def _row_names(block: Block) -> list[str]:
    return [block.name] if block.shape[0] == 1 else [f"{block.name}[{k}]" for k in range(block.shape[0])]
