"""The second core: while the search judges one source's hypotheses, a thread works out the next sources' proposals.

What a source proposes depends on the pair alone, and is used only in its turn. So the answer is the same on one core.
"""

import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from itertools import product

from imreg.deadline import until
from imreg.images.pair import Pair
from imreg.propose.source import Proposal, Source
from imreg.threads import core_count

EASY = 2  # sources; a search that these have not settled will probably need the later ones too


@contextmanager
def working_ahead(sources: Sequence[Source], sides: Sequence[Pair]) -> Iterator[list[Source]]:
    """The same sources, sped up. When the block ends, unfinished work stops at its next checkpoint."""
    pool = ThreadPoolExecutor(1)
    is_over = threading.Event()
    pending: dict[tuple[Source, Pair], Future[list[Proposal]]] = {}

    def all_proposals(source: Source, pair: Pair) -> list[Proposal]:
        with until(is_over.is_set):
            return list(source.propose(pair))

    def propose(source: Source, pair: Pair) -> Iterable[Proposal]:
        position = sources.index(source)
        if position >= EASY and not pending and core_count() > 1:
            for later, side in product(sources[position + 1 :], sides):
                pending[later, side] = pool.submit(copy_context().run, all_proposals, later, side)
        future = pending.get((source, pair))
        if future is None or future.cancel():  # the thread has not got this far
            return source.propose(pair)
        return future.result()

    try:
        yield [replace(source, propose=partial(propose, source)) for source in sources]
    finally:
        is_over.set()
        pool.shutdown(cancel_futures=True)
        pending.clear()
