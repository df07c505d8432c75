"""Evaluation by S2MPJ itself: the reference for traced problems, and the fallback for the others."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from nlpkit.linalg.matrix import Matrix, Pattern, Symmetric
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.cutest.source import Source
from nlpkit.problems.cutest.structure import read_structure, to_sparse
from nlpkit.problems.functions import Evaluator, Functions


class NativeFunctions(Functions):
    """S2MPJ's own values and derivatives. Each call takes milliseconds."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.instance = source.instantiate()
        self.structure = read_structure(self.instance)

    def __reduce__(self) -> tuple[Any, ...]:
        return NativeFunctions, (self.source,)

    def evaluator(self) -> Evaluator:
        return _NativeEvaluator(self)

    @cached_property
    def patterns(self) -> tuple[Pattern, Pattern]:
        """Where the Jacobian and the Hessian's lower triangle can be nonzero."""
        structure = self.structure
        n, group_count = len(structure["x0"]), len(structure["scales"])
        uses = scipy.sparse.lil_matrix((structure["element_count"], n))
        for batch in structure["elements"]:
            uses[np.array(batch["members"])[:, None], batch["inputs"]] = 1
        weights = abs(to_sparse(structure["weights"], (group_count, structure["element_count"])))
        groups = (abs(to_sparse(structure["linear"], (group_count, n))) + weights @ uses).tocsr().sign()
        curved = groups[[member for batch in structure["groups"] for member in batch["members"]]]
        hessian = uses.T @ uses + curved.T @ curved + abs(to_sparse(structure["quadratic"], (n, n)))
        return _pattern(groups[structure["constraint_groups"]]), _pattern(scipy.sparse.tril(hessian))


class _NativeEvaluator(Evaluator):
    def __init__(self, functions: NativeFunctions) -> None:
        self._functions = functions
        self._objective = functions.structure["objective_groups"]
        self._constraints = functions.structure["constraint_groups"]

    def values(self, x: Vector) -> tuple[float, Vector]:
        self.evaluations += 1
        results = self._evaluate(x, 1)
        if results is None:
            return np.nan, np.full(len(self._constraints), np.nan)
        return results[0], results[1].ravel()

    def derivatives(self, x: Vector) -> tuple[Vector, Matrix]:
        pattern = self._functions.patterns[0]
        results = self._evaluate(x, 2)
        if results is None:
            return np.full(len(x), np.nan), Matrix(pattern, np.full(pattern.size, np.nan))
        (_, gradient), (_, jacobian) = results
        return gradient.ravel(), Matrix(pattern, _gather(jacobian, pattern))

    def hessian(self, x: Vector, objective_weight: float, y: Vector) -> Symmetric:
        pattern = self._functions.patterns[1]
        results = self._evaluate(x, 3)
        if results is None:
            return Symmetric(pattern, np.full(pattern.size, np.nan))
        (_, _, objective), (_, _, constraints) = results
        total = scipy.sparse.csr_matrix(pattern.shape)
        for weight, term in zip([objective_weight, *y], [objective, *constraints], strict=True):
            if weight:
                total += weight * term.tocsr()
        return Symmetric(pattern, _gather(total, pattern))

    def _evaluate(self, x: Vector, outputs: int) -> tuple[Any, Any] | None:
        """S2MPJ's results for the objective and for the constraints, or None where they are undefined."""
        # Unlike fx and cx, evalgrsum accepts a problem with no objective or no constraint.
        evaluate, column = self._functions.instance.evalgrsum, x.reshape(-1, 1)
        try:
            with np.errstate(all="ignore"):
                objective = evaluate(True, self._objective, column, outputs)
                return objective, evaluate(False, self._constraints, column, outputs)
        except (ArithmeticError, UnboundLocalError):
            return None


def _pattern(matrix: Any) -> Pattern:
    return Pattern.from_entries(matrix.shape, *matrix.nonzero())[0]


def _gather(matrix: Any, pattern: Pattern) -> Vector:
    if not pattern.size:
        return np.zeros(0)
    return np.asarray(matrix.tocsr()[pattern.rows, pattern.columns], dtype=float).ravel()
