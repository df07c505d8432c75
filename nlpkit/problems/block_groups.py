"""Blocks that are differenced together, so that a simulation behind them all runs once at each point."""

import copy
import hashlib
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from nlpkit.linalg.matrix import Matrix
from nlpkit.linalg.vectors import Vector
from nlpkit.problems.blocks import Block, BlockEvaluator, call_again
from nlpkit.problems.colouring import Colouring
from nlpkit.problems.differencer import Differencer
from nlpkit.problems.differences import Differences
from nlpkit.problems.full_patterns import jacobian_pattern
from nlpkit.problems.workers import Workers


class Grouping(NamedTuple):
    """The places of some blocks among a problem's, and the colouring of their stacked Jacobians."""

    places: list[int]
    colouring: Colouring


def groupings(blocks: Sequence[Block]) -> list[Grouping]:
    """The differenced blocks. One with a sparsity pattern stays alone, since it needs fewer points."""
    alike: dict[object, list[int]] = {}
    for place, block in enumerate(blocks):
        if block.is_differenced:
            is_alone = block.sparsity is not None or block.hessian == "differences"
            key = place if is_alone else (block.derivative, np.asarray(block.step).tobytes())
            alike.setdefault(key, []).append(place)

    def colouring(places: list[int]) -> Colouring:
        first = blocks[places[0]]
        shape = sum(blocks[place].shape[0] for place in places), first.shape[1]
        return first.colouring if len(places) == 1 else Colouring.of_columns(jacobian_pattern(None, shape))

    return [Grouping(places, colouring(places)) for places in alike.values()]


class BlockGroup:
    """Takes the finite differences of some blocks as those of one function."""

    def __init__(
        self,
        members: list[BlockEvaluator],
        colouring: Colouring,
        bounds: tuple[Vector, Vector],
        workers: Workers | None,
    ) -> None:
        self._members, self._workers, first = members, workers, members[0].block
        differences = Differences(colouring, *bounds)
        differences.announce = None if workers is None else self._evaluate_ahead
        assert not callable(first.derivative) and first.derivative != "paired"
        self.differencer = Differencer(differences, first.derivative, first.step)
        self._ahead: dict[bytes, Vector] = {}

    def jacobians(self, x: Vector) -> list[Matrix]:
        """Each member's Jacobian."""
        at_x = np.concatenate([member.values_again(x) for member in self._members])
        function = self._complex_values if self.differencer.scheme == "complex" else self._values
        entries = self.differencer.slopes(function, x, at_x)
        patterns = [member.block.colouring.pattern for member in self._members]
        ends = itertools.accumulate(pattern.size for pattern in patterns)
        return [Matrix(p, entries[end - p.size : end]) for p, end in zip(patterns, ends, strict=True)]

    def sharpen(self, x: Vector | None) -> bool:
        """Switch to differences that are accurate at `x` or the last point, and say if that changes them."""
        last = self._members[0].last
        return self.differencer.sharpen(last[0] if x is None and last else x)

    def _values(self, x: Vector) -> Vector:
        if self._ahead and (known := self._ahead.pop(_key(x), None)) is not None:
            return known
        return np.concatenate([member.read(member.call(x)) for member in self._members])

    def _complex_values(self, x: Any) -> Any:
        return 1j * np.concatenate([member.read(member.call(x), imaginary=True) for member in self._members])

    def _evaluate_ahead(self, points: Iterable[Vector]) -> None:
        """Let the workers evaluate the points that the differences are about to ask for."""
        assert self._workers is not None
        members, self._ahead = self._members, {}
        task = _Task(tuple(member.block.function for member in members), members[0].extra)
        for batch in self._workers.batches(points):
            for member, _ in itertools.product(members, batch):
                member.before_call()
            for x, results in zip(batch, self._workers.map(task, batch), strict=True):
                self._ahead[_key(x)] = np.concatenate(list(map(BlockEvaluator.read, members, results)))


@attrs.frozen
class _Task:
    """What a worker does with a point."""

    functions: tuple[Any, ...]
    extra: tuple[Vector, ...]

    def __call__(self, x: Vector) -> list[Any]:
        # A function may return the same buffer each time, and its results wait here before they are read.
        return [copy.copy(call_again(function, x, *self.extra)) for function in self.functions]


def _key(x: Vector) -> bytes:
    return hashlib.blake2b(x.tobytes()).digest()
