"""Work on other threads, for which the filter's kernel and the waits for Kafka leave the interpreter free."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import NamedTuple

from streams.worker.changes import Records


class Beside(NamedTuple):
    """What the batch step starts. Both calls return at once."""

    prefetch: Callable[[], object]
    """Called just before the kernel."""
    send: Callable[[Records], object]
    """Takes the predictions of each slice but the last, which alone are left in the changes."""


@contextmanager
def running_on(thread: ThreadPoolExecutor) -> Iterator[Callable[..., None]]:
    """Gives a call that queues a function and its arguments. Leaving waits for all, and raises the first failure."""
    started: list[Future[object]] = []
    try:
        yield lambda *call: started.append(thread.submit(*call))
    finally:
        wait(started)
    for future in started:
        future.result()
