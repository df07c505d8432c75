"""A symmetric matrix that is known by its products with vectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from nlpkit.errors import ConfigError
from nlpkit.linalg.matrix import Pattern, Symmetric
from nlpkit.linalg.vectors import Indices, Vector, joined

Product = Callable[[Vector], Vector]

#: Beyond this order, one product for each column takes longer than a whole solve that needs no entries.
MAX_FORMED_ORDER = 2000


class NoEntries(ConfigError):
    """Something needs the entries of an operator that is too large to be formed."""


class Operator(Symmetric):
    """A symmetric matrix `A` of some `order`, given by the function `product(v) = A v`.

    Code that reads its `pattern` or `values` has them formed, by one product for each column. Beyond the
    order 2,000 that raises a `ConfigError`.

    Attributes:
        order: The number of rows and columns.
        preconditioner: Something like `A`, up to a positive factor, with which it is easier to solve. It is a
            positive definite `Symmetric`, a function that applies the inverse of one, or None.
    """

    def __init__(
        self, order: int, product: Product, preconditioner: Symmetric | Product | None = None
    ) -> None:
        self.order, self._product, self.preconditioner = order, product, preconditioner
        self.low_rank = self.squares = None

    def __getattr__(self, name: str) -> Any:
        if name not in ("pattern", "values"):
            raise AttributeError(name)
        if self.order > MAX_FORMED_ORDER:
            raise NoEntries(
                f"this needs the entries of a Hessian of order {self.order}, which is known only by its "
                f"products. They are turned into a matrix only up to the order {MAX_FORMED_ORDER}"
            )
        formed = self._formed()
        self.pattern, self.values = formed.pattern, formed.values
        return getattr(self, name)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # It never changes, and a copy would read the entries.

    def dot(self, v: Vector) -> Vector:
        image: Vector = self._product(v)
        return image

    def scaled(self, factors: Vector) -> Operator:
        product, inner = self._product, self.preconditioner
        if callable(inverse := inner):
            inner = lambda v: inverse(v / factors) / factors  # noqa: E731
        elif isinstance(inner, Symmetric):
            inner = inner.scaled(factors)
        return Operator(self.order, lambda v: factors * product(factors * v), inner)

    def to_dense(self) -> Vector:
        return self._formed().to_dense()

    def _formed(self) -> Symmetric:
        """The nonzero entries. Column `j` of the upper triangle is row `j` of the lower one."""
        columns, values = [], []
        for j in range(self.order):
            unit = np.zeros(self.order)
            unit[j] = 1.0
            row = self.dot(unit)[: j + 1]
            columns.append(np.flatnonzero(row))
            values.append(row[columns[-1]])
        rows = np.repeat(np.arange(self.order), [len(some) for some in columns])
        return Symmetric(Pattern((self.order, self.order), rows, joined(columns)), joined(values))

    def _placed(self, kept: Indices, order: int, place: Callable[[Symmetric], Symmetric]) -> Operator:
        """The rows and columns `kept`, followed by zeros up to an order. `place` does that to a matrix."""
        count, where = len(kept), slice(None) if len(kept) == self.order else kept

        def placed(product: Product) -> Product:
            def apply(v: Vector) -> Vector:
                whole, result = np.zeros(self.order), np.zeros(order)
                whole[where] = v[:count]
                result[:count] = product(whole)[where]
                return result

            return apply

        inner = self.preconditioner
        inner = place(inner) if isinstance(inner, Symmetric) else inner and placed(inner)
        return Operator(order, placed(self._product), inner)
