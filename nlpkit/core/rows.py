"""How the user's constraints become rows of the standard form, with their Jacobian."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nlpkit.linalg.matrix import Matrix, Pattern
from nlpkit.linalg.vectors import (
    EMPTY,
    Indices,
    Vector,
    advanced,
    all_true,
    any_true,
    filled,
    gathered,
    joined,
)

if TYPE_CHECKING:
    from nlpkit.core.standard_form import StandardForm


class Rows:
    """Some rows of the standard form, as functions of the user's constraints `c` and the auxiliaries `s`.

    Row `i` is `factor[i] * c[source[i]] - offset[i]`. Each of the last `len(s)` rows also adds `coupling`
    times its own entry of `s`.

    Attributes:
        source: The user's row that each row is made from.
        offset: What is subtracted from each scaled row.
    """

    def __init__(self, source: Indices, factor: Vector, offset: Vector, coupling: float) -> None:
        self.source, self.factor, self.offset, self.coupling = source, factor, offset, coupling
        self._user_pattern: Pattern | None = None
        self._is_scaled = bool(factor.size) and any_true(factor != 1)

    def values(self, c: Vector, s: Vector) -> Vector:
        """The rows at a point."""
        if not self.source.size:
            return EMPTY
        values = gathered(c, self.source, self.factor, self.offset)
        if s.size:
            values[-s.size :] = advanced(values[-s.size :], self.coupling, s)
        return values

    def jacobian(self, user: Matrix, form: StandardForm) -> Matrix:
        """The rows' Jacobian with respect to `u`."""
        if user.pattern is not self._user_pattern:
            self._map_entries(user.pattern, form)
        if not self.source.size:
            return self._nothing
        if self._pattern is user.pattern:
            return user
        entries = joined((user.values, self._coupling)) if form.auxiliary else user.values
        return Matrix(self._pattern, gathered(entries, self._entries, self._factors))

    def _map_entries(self, user: Pattern, form: StandardForm) -> None:
        if not self.source.size:
            self._user_pattern, self._nothing = user, Matrix(Pattern.empty((0, form.n)), EMPTY)
            return
        count, is_scaled = len(self.source), self._is_scaled or form.sizes is not None
        self._user_pattern, self._pattern = user, user
        is_in_order = count == user.shape[0] and all_true(self.source == np.arange(count))
        if is_in_order and not (is_scaled or form.auxiliary or form._has_fixed):
            return
        if is_in_order and not self._is_scaled:
            rows, entries = user.rows, np.arange(user.size)
        else:
            starts = user.row_starts
            lengths = (starts[1:] - starts[:-1])[self.source] * (self.factor != 0)
            rows = np.arange(count).repeat(lengths)
            entries = np.arange(len(rows)) + (starts[self.source] - lengths.cumsum() + lengths)[rows]
        columns, factors = user.columns[entries], self.factor[rows]
        if form.sizes is not None:
            factors = factors * form.sizes[columns]
        columns = form.columns[columns]
        if form.auxiliary:
            # These entries are read from one more value, which `jacobian` puts after the user's.
            self._coupling = filled(1, self.coupling)
            rows = joined((rows, np.arange(count - form.auxiliary, count)))
            columns = joined((columns, np.arange(form.n - form.auxiliary, form.n)))
            entries = joined((entries, np.array([user.size]).repeat(form.auxiliary)))
            factors = joined((factors, filled(form.auxiliary, 1.0)))
        order = rows.argsort(kind="stable")
        if form._has_fixed:
            order = order[columns[order] >= 0]
        self._pattern = Pattern((count, form.n), rows[order], columns[order])
        self._entries, self._factors = entries[order], factors[order] if is_scaled else None
