"""Spreading the points of finite differences over processes, as SciPy's `workers` does."""

import itertools
import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from nlpkit.errors import ProblemError
from nlpkit.support.names import brief

#: A number of processes, with -1 for one on each core, or a function like `map`.
WorkerChoice = int | Callable[..., Iterable[Any]] | None

# A batch of this many points keeps every worker busy, and its limits are checked often enough.
_BATCH = 64


def checked_workers(choice: Any) -> WorkerChoice:
    """The user's choice, or None if that means this process alone."""
    if choice is None or callable(choice):
        return choice  # type: ignore[no-any-return]
    if (
        isinstance(choice, bool)
        or not isinstance(choice, int | np.integer)
        or not (choice == -1 or choice > 0)
    ):
        raise ProblemError(
            f"workers must be a positive number, -1 or a function like map, not {brief(choice)}"
        )
    count = (os.cpu_count() or 1) if choice == -1 else int(choice)
    return count if count > 1 else None


class Workers:
    """Maps a task over points. Processes are started when they are first needed, and last for one solve."""

    def __init__(self, choice: int | Callable[..., Iterable[Any]]) -> None:
        self._choice = choice
        self._pool: Any = None

    def __deepcopy__(self, memo: object) -> "Workers":
        return Workers(self._choice)

    def batches(self, points: Iterable[Any]) -> Iterator[list[Any]]:
        """The points, a few at a time."""
        remaining, size = iter(points), max(_BATCH, 0 if callable(self._choice) else self._choice)
        while batch := list(itertools.islice(remaining, size)):
            yield batch

    def map(self, task: Callable[[Any], Any], points: list[Any]) -> Iterable[Any]:
        """The task's result at each point."""
        if callable(self._choice):
            return self._choice(task, points)
        from concurrent.futures import ProcessPoolExecutor

        if self._pool is None:
            try:
                pickle.dumps(task)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise ProblemError(
                    f"workers needs functions that can be pickled, as those at a module's top can: {error}"
                ) from None
            self._pool = ProcessPoolExecutor(self._choice)
        return list(self._pool.map(task, points))

    def close(self) -> None:
        """End the processes."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
