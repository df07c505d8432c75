"""Any problem's functions as CasADi callbacks, for the peers that read only CasADi.

The function is `v(x) = (f, c)`. CasADi gets the Hessian as the Jacobian of the adjoint `J_v(x)' w`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nlpkit.errors import ProblemError, import_extra
from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.problem import Problem
from nlpkit.study.peers.base import Minimization

ca = import_extra("casadi", "study")

# A matrix with no more cells than this is declared full, so that its pattern may change freely.
_FULL_CELLS = 10_000


class _Layout:
    """One fixed pattern for a matrix whose own pattern may change between calls."""

    def __init__(self, shape: tuple[int, int], sample: Callable[[], Sequence[Pattern]], lower: bool) -> None:
        if shape[0] * shape[1] <= _FULL_CELLS:
            self.pattern = Pattern.lower_triangle(shape[0]) if lower else Pattern.full(shape)
        else:
            rows, columns = np.hstack([(pattern.rows, pattern.columns) for pattern in sample()])
            self.pattern = Pattern.from_entries(shape, rows, columns)[0]

    def values(self, matrix: Matrix | Symmetric) -> Vector:
        cells, given = self.pattern.cells, matrix.values != 0
        wanted = matrix.pattern.cells[given]
        places = cells.searchsorted(wanted)
        if (places >= len(cells)).any() or (cells[places] != wanted).any():
            raise ProblemError("a sparsity pattern grew during the solve, and this peer needs a fixed one")
        values = np.zeros(len(cells))
        values[places] = matrix.values[given]
        return values


class _Callback(ca.Callback):  # type: ignore[misc,name-defined]
    """A function from dense columns to the nonzeros of its results, with its derivatives if given."""

    def __init__(
        self,
        function: Callable[..., Sequence[Vector]],
        inputs: Sequence[Any],
        outputs: Sequence[Any],
        jacobian: Any = None,
        adjoint: Any = None,
    ) -> None:
        super().__init__()
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self._jacobian, self._adjoint = jacobian, adjoint
        self.construct("callback", {"ad_weight": 0})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        vectors = [
            np.zeros(sparsity.nnz()) if buffer is None else np.frombuffer(buffer)
            for buffer, sparsity in zip(arguments, self._inputs, strict=True)
        ]
        values = self._function(*vectors)
        for buffer, value in zip(results, values, strict=False):
            if buffer is not None:
                np.frombuffer(buffer)[:] = value
        return 0 if values else 1

    def has_jac_sparsity(self, output: int, index: int) -> bool:
        return self._jacobian is not None

    def get_jac_sparsity(self, output: int, index: int, symmetric: bool) -> Any:
        return self._jacobian.sparsity_out(index)

    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def get_jacobian(self, name: str, inputs: Any, outputs: Any, options: Any) -> Any:
        return _renamed(self._jacobian, name, inputs, outputs)

    def has_reverse(self, directions: int) -> bool:
        return self._adjoint is not None and directions == 1

    def get_reverse(self, directions: int, name: str, inputs: Any, outputs: Any, options: Any) -> Any:
        return _renamed(self._adjoint, name, inputs, outputs)


def _renamed(function: Any, name: str, inputs: Sequence[str], outputs: Sequence[str]) -> Any:
    symbols = function.mx_in()
    return ca.Function(name, symbols, function.call(symbols), inputs, outputs)


class Bridge:
    """Holds the callbacks, which must outlive the solver that calls them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.model = problem, Minimization(problem)
        self._error: BaseException | None = None
        n, m = problem.n, problem.m
        near = problem.x0 + 0.01 * np.random.default_rng(0).normal(size=n)
        points = [point.clip(problem.xl, problem.xu) for point in (problem.x0, near)]
        first, second = self._lay_out_first(points), self._lay_out_second(points)

        x, v = ca.Sparsity.dense(n), ca.Sparsity.dense(1 + m)
        no_x, no_v = ca.Sparsity(n, 1), ca.Sparsity(1 + m, 1)
        jacobian = self._callback(lambda x, _: [self._first(x)[self._by_columns]], [x, no_v], [first])
        hessian = self._callback(self._second, [x, no_v, v, no_x], [second, ca.Sparsity(n, 1 + m), first.T])
        adjoint = self._callback(self._weighted_gradient, [x, no_v, v], [x], jacobian=hessian)
        self._values = self._callback(
            lambda x: [np.append(self.model.objective(x), self.model.rows(x))],
            [x],
            [v],
            jacobian=jacobian,
            adjoint=adjoint,
        )

    def _lay_out_first(self, points: Sequence[Vector]) -> Any:
        n, m = self._problem.n, self._problem.m
        self._rows = _Layout((m, n), lambda: [self.model.jacobian(x).pattern for x in points], lower=False)
        rows = np.append(np.zeros(n, dtype=int), self._rows.pattern.rows + 1)
        columns = np.append(np.arange(n), self._rows.pattern.columns)
        sparsity, self._by_columns = _sparsity((1 + m, n), rows, columns)
        return sparsity

    def _lay_out_second(self, points: Sequence[Vector]) -> Any:
        shape = self._problem.n, self._problem.n
        if not self._problem.functions.has_hessian:
            return ca.Sparsity(*shape)  # Uno's interface builds a Hessian even if it will not use it.
        y = np.random.default_rng(0).uniform(1, 2, self._problem.m)
        self._lower = _Layout(
            shape, lambda: [self.model.hessian(x, 1, y).pattern for x in points], lower=True
        )
        rows, columns = self._lower.pattern.rows, self._lower.pattern.columns
        below = np.flatnonzero(rows != columns)
        sparsity, order = _sparsity(shape, np.append(rows, columns[below]), np.append(columns, rows[below]))
        self._mirrored = np.append(np.arange(len(rows)), below)[order]
        return sparsity

    def expressions(self) -> tuple[Any, Any, Any]:
        """The variables, the objective to minimize and the constraints."""
        x = ca.MX.sym("x", self._problem.n)
        values = self._values(x)
        return x, values[0], values[1:, 0]

    def run(self, solve: Callable[[], Any]) -> Any:
        """Solve with a new evaluator, and raise what the user's functions raised, which CasADi hides."""
        self.model, self._error = Minimization(self._problem), None
        try:
            return solve()
        finally:
            if self._error is not None:
                raise self._error

    def _callback(self, function: Callable[..., Sequence[Vector]], *shapes: Any, **derivatives: Any) -> Any:
        def guarded(*vectors: Vector) -> Sequence[Vector]:
            try:
                return function(*vectors) if self._error is None else ()
            except BaseException as error:
                self._error = error
                return ()

        return _Callback(guarded, *shapes, **derivatives)

    def _first(self, x: Vector) -> Vector:
        return np.append(self.model.gradient(x), self._rows.values(self.model.jacobian(x)))

    def _weighted_gradient(self, x: Vector, _: Vector, w: Vector) -> list[Vector]:
        return [w[0] * self.model.gradient(x) + self.model.jacobian(x).transposed_dot(w[1:])]

    def _second(self, x: Vector, _: Vector, w: Vector, __: Vector) -> list[Vector]:
        hessian = self._lower.values(self.model.hessian(x, w[0], w[1:]))
        return [hessian[self._mirrored], np.zeros(0), self._first(x)]


def _sparsity(shape: tuple[int, int], rows: Any, columns: Any) -> tuple[Any, Any]:
    """CasADi's pattern for these entries, and the order in which it stores them."""
    return ca.Sparsity.triplet(*shape, rows.tolist(), columns.tolist()), np.lexsort((rows, columns))
