"""A problem's functions from Python callables."""

import copy
from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np

from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.assembly import Assembly, Entries, Part, read_entries
from nlpkit.problems.blocks import UNDEFINED, Block, BlockEvaluator, call
from nlpkit.problems.curvature import GradientDifferences
from nlpkit.problems.functions import Evaluator, Functions


class CallableFunctions(Functions):
    """An objective and blocks of constraints, each of them a Python function.

    `hessian` gives the Hessian of the whole Lagrangian. Without it, the blocks' own Hessians are summed,
    provided that every block has one.
    """

    #: If set, each point and the objective's gradient there are appended. It must then serve one solve only.
    gradient_log: deque[tuple[Vector, Vector]] | None = None

    def __init__(
        self,
        objective: Block,
        constraints: Sequence[Block],
        bounds: tuple[Vector, Vector],
        hessian: Callable[[Vector, float, Vector], Any] | None = None,
        hessian_pattern: Pattern | None = None,
        parameters: Vector | None = None,
    ) -> None:
        #: Whether each callable takes the parameters as its last argument.
        self.takes_parameters = parameters is not None
        if parameters is not None:
            self.parameter_values = parameters
        self.objective = objective
        self.constraints = [block for block in constraints if block.shape[0]]
        self.bounds = bounds
        self.hessian = hessian
        self.hessian_pattern = hessian_pattern
        self.has_hessian = hessian is not None or all(b.hessian for b in (objective, *self.constraints))

    def evaluator(self) -> Evaluator:
        return _CallableEvaluator(self)

    def _with_bounds(self, xl: Vector, xu: Vector) -> Self:
        other = copy.copy(self)
        other.bounds = xl, xu
        vars(other).pop("gradient_differences", None)
        return other

    def _continuing(self, evaluator: Evaluator) -> Evaluator:
        # The state of the finite differences is copied, and the user's functions are not.
        shared = (self, self.parameter_values, self.objective, *self.constraints)
        return copy.deepcopy(evaluator, {id(one): one for one in shared})

    @cached_property
    def gradient_differences(self) -> GradientDifferences:
        """Finds by finite differences the Hessian of any block whose `hessian` is "differences"."""
        return GradientDifferences(self.hessian_pattern, *self.bounds)


class _CallableEvaluator(Evaluator):
    def __init__(self, functions: CallableFunctions) -> None:
        self._functions = functions
        self._extra = (functions.parameter_values,) if functions.takes_parameters else ()
        self._objective = BlockEvaluator(functions.objective, *functions.bounds, self._extra)
        *starts, m = accumulate((block.shape[0] for block in functions.constraints), initial=0)
        self._rows: dict[Part, BlockEvaluator] = {}
        for block, start in zip(functions.constraints, starts, strict=True):
            part = Part(f"the Jacobian of {block.name}", block.shape, start)
            self._rows[part] = BlockEvaluator(block, *functions.bounds, self._extra)
        self._blocks = [self._objective, *self._rows.values()]
        n = functions.objective.shape[1]
        self._jacobian, self._hessian = Assembly((m, n)), Assembly((n, n), lower_triangle=True)
        self.derivative_error = max(block.error for block in self._blocks)

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective = self._objective.values(x).item()
        self.evaluations = self._objective.calls
        return objective, np.concatenate([block.values(x) for block in self._rows.values()] or [np.zeros(0)])

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        gradient = self._objective.gradient(x)
        self.evaluations = self._objective.calls
        if (log := self._functions.gradient_log) is not None:
            log.append((x.copy(), gradient.copy()))
        terms = {part: _entries(block.derivative(x), part) for part, block in self._rows.items()}
        values = self._jacobian.sum(terms)
        return gradient, Matrix(self._jacobian.pattern, values)

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        if self._functions.hessian is None:
            terms = self._objective_term(x, objective_weight) | self._row_terms(x, y)
        else:
            part = Part("the Hessian", (len(x), len(x)))
            terms = {
                part: _entries(call(self._functions.hessian, x, objective_weight, y, *self._extra), part)
            }
        values = self._hessian.sum(terms)
        return Symmetric(self._hessian.pattern, values)

    def gradient_noise(self, x: Vector, f: float, c: Vector, y: Vector) -> Vector | float:
        rows = (block.noise(x, c[part.rows], y[part.rows]) for part, block in self._rows.items())
        return sum(rows, self._objective.noise(x, np.array([f]), np.ones(1)))

    def bend(self, x: Vector, y: Vector) -> Vector | None:
        total = self._objective.bend(x, np.ones(1))
        for part, block in self._rows.items():
            bend = block.bend(x, y[part.rows])
            total = None if total is None or bend is None else total + bend
        return None if total is None else abs(total)

    def resize(self, sizes: Vector | None) -> None:
        self.sizes = sizes
        for block in self._blocks:
            block.resize(sizes)

    def sharpen(self) -> bool:
        changes = [block.sharpen() for block in self._blocks]
        self.derivative_error = max(block.error for block in self._blocks)
        return any(changes)

    def _objective_term(self, x: Vector, weight: float) -> dict[Part, Entries | None]:
        objective, source = self._objective, self._objective.block.hessian
        if source == "zero" or weight == 0:
            return {}
        part = Part(f"the Hessian of {objective.block.name}", (len(x), len(x)))
        matrix = call(source, x) if callable(source) else self._differenced(objective.gradient, x, objective)
        self.evaluations = objective.calls
        entries = _entries(matrix, part)
        return {part: entries and entries._replace(values=weight * entries.values)}

    def _row_terms(self, x: Vector, y: Vector) -> dict[Part, Entries | None]:
        terms = {}
        for rows, block in self._rows.items():
            source, weights = block.block.hessian, y[rows.rows]
            if source != "zero":
                part = Part(f"the Hessian of {block.block.name}", (len(x), len(x)))
                if callable(source):
                    terms[part] = _entries(call(source, x, weights), part)
                else:
                    terms[part] = _entries(self._differenced(_weighted(block, rows, weights), x, block), part)
        return terms

    def _differenced(
        self, gradient: Callable[[Vector], Vector], x: Vector, block: BlockEvaluator
    ) -> Symmetric:
        return self._functions.gradient_differences(gradient, x, gradient(x), block.error, self.sizes)


def _entries(matrix: Any, part: Part) -> Entries | None:
    return None if matrix is UNDEFINED else read_entries(matrix, part)


def _weighted(block: BlockEvaluator, part: Part, weights: Vector) -> Callable[[Vector], Vector]:
    """The gradient of the weighted sum of a block's rows."""

    def gradient(x: Vector) -> Vector:
        entries = _entries(block.derivative(x), part)
        if entries is None:
            return np.full(len(x), np.nan)
        rows, columns = entries.positions(part.shape)
        return np.bincount(columns, weights[rows] * entries.values, len(x)).astype(float)

    return gradient
