"""The problem's own second derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nlpkit.core.compatibility import check_matrix_free, needs_entries
from nlpkit.errors import ConfigError
from nlpkit.hessian.base import Hessian
from nlpkit.hessian.products import Products
from nlpkit.linalg.matrix import Symmetric
from nlpkit.linalg.operator import MAX_FORMED_ORDER, NoEntries, Operator
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.assembly import Assembly, Part, read_entries
from nlpkit.problems.sample import Sample

if TYPE_CHECKING:
    from nlpkit.core.run import Run

# Up to this many variables a matrix costs no more products than a hard Krylov solve, and gives exact steps.
_ALWAYS_FORMED = 100


class ExactHessian(Hessian, name="exact"):
    """Uses the problem's own second derivatives, and refuses a problem that has none.

    If they are known only by their products, the steps get those. Up to 2,000 variables, a matrix is formed
    from them if a strategy needs its entries, if it is small, or once an iteration has taken half as many
    products as that does.
    """

    def start(self, run: Run) -> None:
        if not run.problem.functions.has_hessian:
            raise ConfigError(
                f"hessian: exact needs second derivatives, and {run.problem.name} has none: "
                "give them, or choose hessian: auto"
            )
        self.run, self._hessian = run, run.evaluator.hessian
        self._products: Products | None = None
        self._count = run._record.counts.get("hessian_products", 0)
        self._assembly: Assembly | None = None

    def evaluate(self, sample: Sample, objective_weight: float, y: Vector) -> Symmetric:
        hessian = self._hessian(sample.x, objective_weight, y)
        if not isinstance(hessian, Operator):
            return hessian
        if self._products is None:
            self._products = Products().working_copy()
            self.run.enlist(self._products)
        n = hessian.order
        if self._assembly is None:
            before, self._count = self._count, self.run._record.counts.get("hessian_products", 0)
            is_worth_forming = n <= min(max(_ALWAYS_FORMED, 2 * (self._count - before)), MAX_FORMED_ORDER)
            if not (is_worth_forming or needs_entries(self.run._solver)):
                return self._products._preconditioned(hessian, sample)
            if n > MAX_FORMED_ORDER:
                _refuse(self.run)
            self._assembly = Assembly((n, n), lower_triangle=True)
        part = Part("the Hessian", (n, n))
        values = self._assembly.sum({part: read_entries(self._products._counted(hessian, n)._formed(), part)})
        return Symmetric(self._assembly.pattern, values)


def _refuse(run: Run) -> None:
    try:
        check_matrix_free(run._solver)
    except ConfigError as error:
        raise NoEntries(
            f"the Hessian of {run.problem.name} is known only by its products, and beyond {MAX_FORMED_ORDER} "
            f"variables no matrix is formed from them. But {error} To do without the products, "
            "set hessian to limited_memory."
        ) from None
