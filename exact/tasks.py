"""One piece of work, run here or on any executor, that survives the loss of a worker."""

import math
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, Generic, TypeVar

from flowcert.exact.job import Job
from flowcert.exact.watch import Watch

T = TypeVar("T")

POLL_SECONDS = 0.05


def _run_remotely(
    function: Callable[..., Any], arguments: tuple[Any, ...], seconds: float, memory: int
) -> Any:
    return function(*arguments, Watch(None if math.isinf(seconds) else seconds, memory))


class Task(Generic[T]):
    """The call `function(*arguments, watch)`. Without an executor it runs when asked for."""

    def __init__(self, job: Job, function: Callable[..., T], *arguments: Any) -> None:
        self._watch, self._function, self._arguments = job.watch, function, arguments
        self._future: Future[T] | None = None
        if job.executor is not None:
            limits = job.watch.remaining(), job.watch.memory_limit
            try:
                self._future = job.executor.submit(_run_remotely, function, arguments, *limits)
            except RuntimeError:  # A broken pool takes no more work.
                self._future = None

    def result(self) -> T:
        """Wait for the result. Raises Stopped if the watch expires while a worker has the task."""
        if self._future is not None:
            while not self._future.done():
                self._watch.check()
                wait([self._future], POLL_SECONDS)
            if not self._future.cancelled() and self._future.exception() is None:
                return self._future.result()
        # Work lost with a worker is redone here, where a true error also shows itself plainly.
        return self._function(*self._arguments, self._watch)

    def cancel(self) -> None:
        if self._future is not None:
            self._future.cancel()
