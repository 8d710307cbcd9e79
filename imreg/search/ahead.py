"""The second core: while the search judges one source's hypotheses, a thread works out those of the next ones.

What a source proposes depends on the pair alone, and is used only in its turn. So the answer is the same on one core.
"""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context

from imreg.deadline import until
from imreg.propose.source import Hypothesis, Problem, Source
from imreg.threads import core_count


class Ahead:
    def __init__(self, pool: ThreadPoolExecutor, is_over: threading.Event):
        self._pool, self._is_over = pool, is_over
        self._pending: dict[Source, Future[list[Problem | Hypothesis]]] = {}

    def begin(self, sources: Iterable[Source]) -> None:
        """Queue these sources for the background thread, in order. A source is queued only once."""
        for source in sources if core_count() > 1 else ():
            if source not in self._pending:
                self._pending[source] = self._pool.submit(copy_context().run, self._all_of, source)

    def proposals(self, source: Source) -> Iterable[Problem | Hypothesis]:
        pending = self._pending.get(source)
        return source.propose() if pending is None or pending.cancel() else pending.result()

    def _all_of(self, source: Source) -> list[Problem | Hypothesis]:
        with until(self._is_over.is_set):
            return list(source.propose())


@contextmanager
def working_ahead() -> Iterator[Ahead]:
    """Provide an `Ahead`. When the block ends, its unfinished work stops at the next checkpoint."""
    pool, is_over = ThreadPoolExecutor(1), threading.Event()
    try:
        yield Ahead(pool, is_over)
    finally:
        is_over.set()
        pool.shutdown(cancel_futures=True)
