"""A model's functions, evaluated stage by stage."""

import contextlib
from typing import Any

import numpy as np

from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import EMPTY, Vector
from nlpkit.problems.functions import Evaluator, Functions
from nlpkit.problems.nl.arrays.gradients import Edges, Gradients, TooLarge
from nlpkit.problems.nl.arrays.hessian import Hessian
from nlpkit.problems.nl.arrays.stages import Stage
from nlpkit.problems.nl.model import Model
from nlpkit.problems.nl.translation import expressions
from nlpkit.problems.symbolic import Expressible

# Gradients take a few products for each token, unless a long simulation has a control at each step.
_PRODUCTS_PER_TOKEN, _SPARE_PRODUCTS = 20, 5_000_000


class ArrayFunctions(Functions):
    """A model's functions and derivatives, evaluated with array operations.

    Raises `TooLarge` if the gradients take far more room than the file. A Hessian that is too large is left
    out.
    """

    def __init__(self, model: Model, stages: list[Stage]) -> None:
        self.model, self.stages = model, stages
        self.groups = [group for stage in stages for group in stage.groups]
        #: The groups whose derivatives come as one table.
        self.tabled = [number for number, group in enumerate(self.groups) if group.rule.table]
        edges = Edges(stages)
        self.slopes, self.edge_count, self.first_forms = edges.slopes, len(edges.nodes), edges.first_forms
        most_products = _PRODUCTS_PER_TOKEN * model.size + _SPARE_PRODUCTS
        self.gradients = gradients = Gradients(model.n, stages, edges, most_products)

        # The entries of the objective's gradient and of the Jacobian come last.
        start, lengths = gradients.starts[-1 - model.m], gradients.lengths[-1 - model.m :]
        self.objective_entries = slice(start, start + lengths[0])
        rows, columns = np.arange(model.m).repeat(lengths[1:]), gradients.columns[start + lengths[0] :]
        self.jacobian_pattern = Pattern((model.m, model.n), rows, columns)

        is_node = np.arange(stages[-1].matrix.shape[1]) >= model.n
        self._linear_rows = (abs(stages[-1].matrix) @ is_node.astype(float))[1:] == 0

        self.hessian: Hessian | None = None
        with contextlib.suppress(TooLarge):
            self.hessian = Hessian(model.n, stages, edges, gradients)
            self.hessian_pattern = self.hessian.pattern
        self.has_hessian = self.hessian is not None

    def evaluator(self) -> Evaluator:
        return _Evaluator(self)


class ExpressibleArrays(ArrayFunctions, Expressible):
    """Those of a model with no imported function, which can also be written in CasADi's terms."""

    def expressions(self) -> tuple[Any, Any, Any]:
        return expressions(self.model)


class _Evaluator(Evaluator):
    """Evaluates for one solve. It keeps the latest point's values, since its derivatives mostly follow."""

    _can_skip_values = True

    def __init__(self, functions: ArrayFunctions) -> None:
        self._functions = functions
        self._sources, self._slopes = (
            np.empty(functions.stages[-1].matrix.shape[1]),
            np.empty(functions.edge_count),
        )
        self._x = self._sources[: functions.model.n]
        self._point: bytes | None = None
        #: For each group, its nodes' values and then their operands.
        self._arguments: list[tuple[Vector, ...]] = []
        self._tables: dict[int, tuple[Vector]] = {}
        self._entries: Vector | None = None
        self._curvatures = (
            EMPTY if functions.hessian is None else functions.hessian.constant_curvatures.copy()
        )

    @np.errstate(all="ignore")
    def values(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        self._move_to(x)
        last = self._functions.stages[-1]
        rows = last.matrix @ self._sources
        rows += last.constants
        return rows.item(0), rows[1:]

    @np.errstate(all="ignore")
    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        functions, entries = self._functions, self._differentiate(x)
        gradient, own = np.zeros(len(x)), functions.objective_entries
        gradient[functions.gradients.columns[own]] = entries[own]
        return gradient, Matrix(functions.jacobian_pattern, entries[own.stop :])

    @np.errstate(all="ignore")
    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        functions, plan = self._functions, self._functions.hessian
        if plan is None:
            raise NotImplementedError
        if plan.is_fixed:
            return Symmetric(plan.pattern, objective_weight * plan.fixed)
        entries = self._differentiate(x)
        for part in plan.curvatures:
            formula = functions.groups[part.group].rule.curvatures[part.positions]
            assert callable(formula)
            self._curvatures[part.pairs] = formula(
                *(self._tables.get(part.group) or self._arguments[part.group])
            )
        weights = np.concatenate(((objective_weight,), y))
        return Symmetric(plan.pattern, plan.values(weights, self._slopes, self._curvatures, entries))

    def _move_to(self, x: Vector) -> None:
        """Compute every node."""
        self._x[:] = x
        if (point := self._x.tobytes()) == self._point:
            return
        sources, self._point, self._entries, self._arguments = self._sources, None, None, []
        for stage in self._functions.stages[:-1]:
            forms = stage.matrix @ sources[: stage.matrix.shape[1]]
            forms += stage.constants
            for group in stage.groups:
                values, operands = sources[group.nodes], [forms.take(places) for places in group.operands]
                values[:] = group.rule.value(*operands)
                self._arguments.append((values, *operands))
        self._point = point

    def _differentiate(self, x: Vector) -> Vector:
        """Compute every slope, and return the entries of every form's gradient."""
        self._move_to(x)
        if self._entries is None:
            functions = self._functions
            for number in functions.tabled:
                table = functions.groups[number].rule.table
                assert table is not None
                self._tables[number] = (table(*self._arguments[number]),)
            for part in functions.slopes:
                formula = functions.groups[part.group].rule.slopes[part.position]
                self._slopes[part.edges] = formula(
                    *(self._tables.get(part.group) or self._arguments[part.group])
                )
            self._entries = functions.gradients.entries(self._slopes)
        return self._entries
