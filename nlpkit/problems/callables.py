"""A problem's functions from Python callables."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np

from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.operator import Operator
from nlpkit.linalg.vectors import Indices, Vector
from nlpkit.problems.assembly import Assembly, Entries, Part, read_entries
from nlpkit.problems.block_groups import BlockGroup, Grouping, groupings
from nlpkit.problems.blocks import UNDEFINED, Block, BlockEvaluator, call
from nlpkit.problems.colouring import Colouring
from nlpkit.problems.curvature import GradientDifferences, directional_differences
from nlpkit.problems.differences import ERRORS
from nlpkit.problems.functions import Evaluator, Functions
from nlpkit.problems.operators import as_operator, on_pattern, operator_sum
from nlpkit.problems.workers import WorkerChoice, Workers


class CallableFunctions(Functions):
    """An objective and blocks of constraints, each of them a Python function.

    `hessian` gives the Hessian of the whole Lagrangian. Without it, the blocks' own Hessians are summed,
    provided that every block has one.
    """

    #: What evaluates the points of finite differences, if not this process.
    workers: WorkerChoice = None
    #: Whether the objective is only a stand-in, since the last block holds a fit's residuals.
    is_fit = False
    #: The block whose calls count as evaluations.
    counted_block = 0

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
        is_linear = np.array([block.hessian == "zero" for block in self.constraints], dtype=bool)
        self._linear_rows = is_linear.repeat([block.shape[0] for block in self.constraints])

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
    def groupings(self) -> list[Grouping]:
        """The blocks that are differenced together."""
        return groupings((self.objective, *self.constraints))

    @cached_property
    def gradient_differences(self) -> GradientDifferences:
        """Finds by finite differences the Hessian of any block whose `hessian` is "differences"."""
        return GradientDifferences(self.hessian_pattern, *self.bounds)

    @cached_property
    def hessian_colouring(self) -> Colouring:
        """The columns of `hessian_pattern` that one product with an operator can give."""
        assert self.hessian_pattern is not None
        return Colouring.of_symmetric(self.hessian_pattern)


class _CallableEvaluator(Evaluator):
    """The objective is block 0, and its value comes before the rows' in every stacked vector."""

    def __init__(self, functions: CallableFunctions) -> None:
        self._functions, blocks = functions, (functions.objective, *functions.constraints)
        self._extra = (functions.parameter_values,) if functions.takes_parameters else ()
        self._blocks = [BlockEvaluator(block, self._extra, self._before_call) for block in blocks]
        self._blocks[functions.counted_block].before_call = self._before_objective
        *starts, m = accumulate((block.shape[0] for block in blocks), initial=-1)
        self._parts = [
            Part(f"the Jacobian of {b.name}", b.shape, s) for b, s in zip(blocks, starts, strict=True)
        ]
        self._workers = None if functions.workers is None else Workers(functions.workers)
        #: Each group of differenced blocks, with their places, and the places of their values.
        self._groups: list[tuple[BlockGroup, list[int], Indices]] = []
        for places, colouring in functions.groupings:
            group = BlockGroup([self._blocks[k] for k in places], colouring, functions.bounds, self._workers)
            rows = np.concatenate([1 + starts[k] + np.arange(blocks[k].shape[0]) for k in places])
            self._groups.append((group, places, rows))
        self._differencers = [group.differencer for group, _, _ in self._groups]
        for group, places, _ in self._groups if functions.is_fit else ():
            group.differencer.residuals = blocks[-1].shape[0] if len(blocks) - 1 in places else 0
        self._has_written_derivatives = not all(b.is_differenced for b in blocks[functions.is_fit :])
        n = functions.objective.shape[1]
        self._jacobian, self._hessian = Assembly((m, n)), Assembly((n, n), lower_triangle=True)
        self.derivative_error = max((ERRORS[one.scheme] for one in self._differencers), default=0.0)

    def _before_call(self) -> None:
        if self._guard is not None:
            self._guard(False)

    def _before_objective(self) -> None:
        if self._guard is not None:
            self._guard(True)
        self.evaluations += 1

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective, *rows = [block.values(x) for block in self._blocks]
        return objective.item(), np.concatenate(rows or [np.zeros(0)])

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        # The user's own derivatives come first, while a cache in the user's code still holds this point.
        found = {
            k: self._read(k, block.derivative(x))
            for k, block in enumerate(self._blocks)
            if not block.block.is_differenced
        }
        for group, places, _ in self._groups:
            found |= {k: self._read(k, matrix) for k, matrix in zip(places, group.jacobians(x), strict=True)}
        values = self._jacobian.sum({self._parts[k]: found[k] for k in range(1, len(found))})
        return found[0], Matrix(self._jacobian.pattern, values)

    def _read(self, k: int, derivative: Any) -> Any:
        return _entries(derivative, self._parts[k]) if k else self._blocks[0].as_gradient(derivative)

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        functions, terms, operators = self._functions, {}, []
        for part, weight, matrix in self._hessians(x, objective_weight, y):
            if (operator := as_operator(matrix, part)) is not None:
                if functions.hessian_pattern is None:
                    operators.append((weight, operator))
                    continue
                matrix = on_pattern(operator, functions.hessian_colouring)
            entries = _entries(matrix, part)
            terms[part] = (
                entries if weight == 1 else entries and entries._replace(values=weight * entries.values)
            )
        values = self._hessian.sum(terms)
        total = Symmetric(self._hessian.pattern, values)
        return operator_sum(total, operators) if operators else total

    def gradient_noise(self, x: Vector, f: float, c: Vector, y: Vector) -> Vector | float:
        values, weights = np.append(f, c), np.append(1.0, y)
        return sum(
            (group.differencer.noise(x, values[at], weights[at]) for group, _, at in self._groups), 0.0
        )

    def bend(self, x: Vector, y: Vector) -> Vector | None:
        if not all(one.block.is_differenced or one.block.hessian == "zero" for one in self._blocks):
            return None
        weights, total = np.append(1.0, y), np.zeros(len(x))
        for group, _, at in self._groups:
            if (bend := group.differencer.bend(x, weights[at])) is None:
                return None
            total += bend
        return abs(total)

    def resize(self, sizes: Vector | None) -> None:
        self.sizes = sizes
        for differencer in self._differencers:
            differencer.resize(sizes)

    def sharpen(self) -> bool:
        changes = [group.sharpen(self._focus) for group, _, _ in self._groups]
        self.derivative_error = max((ERRORS[one.scheme] for one in self._differencers), default=0.0)
        return any(changes)

    def _lengths(self, x: Vector) -> Vector:
        return self._differencers[0].lengths(x) if self._differencers else super()._lengths(x)

    def _learned(self) -> Any:
        return [differencer.learned() for differencer in self._differencers]

    def _resume(self, learned: Any) -> None:
        if len(learned) == len(self._differencers):
            for differencer, its_own in zip(self._differencers, learned, strict=True):
                differencer.resume(its_own)
            self.derivative_error = max((ERRORS[one.scheme] for one in self._differencers), default=0.0)

    def _close(self) -> None:
        if self._workers is not None:
            self._workers.close()

    def _hessians(self, x: Vector, objective_weight: float, y: Vector) -> Iterator[tuple[Part, float, Any]]:
        """The terms of the Lagrangian's Hessian, each with the weight that it still lacks."""
        shape = len(x), len(x)
        if (whole := self._functions.hessian) is not None:
            yield Part("the Hessian", shape), 1.0, call(whole, x, objective_weight, y, *self._extra)
            return
        for k, block in enumerate(one.block for one in self._blocks):
            if block.hessian == "zero" or not (k or objective_weight):
                continue
            weights = y[self._parts[k].rows]
            if not callable(block.hessian):
                matrix = self._differenced_hessian(k, x, weights)
            else:
                matrix = call(block.hessian, x, weights) if k else call(block.hessian, x)
            yield Part(f"the Hessian of {block.name}", shape), 1.0 if k else objective_weight, matrix

    def _differenced_hessian(self, k: int, x: Vector, weights: Vector) -> Symmetric:
        group = next((group for group, places, _ in self._groups if places == [k]), None)

        def gradient(x: Vector) -> Vector:
            found = self._read(k, group.jacobians(x)[0] if group else self._blocks[k].derivative(x))
            if not k or found is None:
                return np.full(len(x), np.nan) if found is None else found
            rows, columns = found.positions(self._parts[k].shape)
            return np.bincount(columns, weights[rows] * found.values, len(x)).astype(float)

        error = ERRORS[group.differencer.scheme] if group else 0.0
        if self._blocks[k].block.hessian == "directional":
            return Operator(
                len(x), directional_differences(gradient, x, self._functions.bounds, error, self.sizes)
            )
        return self._functions.gradient_differences(gradient, x, gradient(x), error, self.sizes)


def _entries(matrix: Any, part: Part) -> Entries | None:
    return None if matrix is UNDEFINED else read_entries(matrix, part)
