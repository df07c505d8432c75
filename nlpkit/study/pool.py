"""Runs on this machine's cores."""

import queue
import threading
from collections import deque
from collections.abc import Generator, Sequence

from nlpkit.study.store import Row
from nlpkit.study.task import Task, perform
from nlpkit.study.worker import Worker


class _Backlog:
    """Gives each worker a problem of its own, so that it is loaded once, and shares out the last ones."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        by_problem: dict[str, deque[Task]] = {}
        for task in tasks:
            by_problem.setdefault(task.source.key, deque()).append(task)
        self._untouched = deque(by_problem.values())
        self._held: dict[Worker, deque[Task]] = {}
        self._lock = threading.Lock()

    def take(self, worker: Worker) -> Task | None:
        with self._lock:
            if not self._held.get(worker):
                self._held[worker] = (
                    self._untouched.popleft() if self._untouched else max(self._held.values(), key=len)
                )
            return self._held[worker].popleft() if self._held[worker] else None


def run_locally(tasks: Sequence[Task], jobs: int) -> Generator[tuple[Task, Row]]:
    """Yield each task with its row as it finishes. Closing the generator ends the workers."""
    backlog = _Backlog(tasks)
    finished: queue.SimpleQueue[tuple[Task, Row] | Exception] = queue.SimpleQueue()
    closing = threading.Event()

    def feed(worker: Worker) -> None:
        try:
            while not closing.is_set() and (task := backlog.take(worker)):
                finished.put((task, perform(task, worker)))
        except Exception as error:
            finished.put(error)
        finally:
            worker.close()

    workers = [Worker() for _ in range(min(jobs, len(tasks)))]
    threads = [threading.Thread(target=feed, args=(worker,), daemon=True) for worker in workers]
    try:
        for thread in threads:
            thread.start()
        for _ in tasks:
            outcome = finished.get()
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome
    finally:
        closing.set()
        for worker in workers:
            worker.interrupt()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
