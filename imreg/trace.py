"""The trace of a search: one record on the logger `imreg.search`, at the level DEBUG, for each hypothesis.

Each record has the attribute `step`, which holds the same facts as numbers. Its wording and fields may change.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

LOG = logging.getLogger("imreg.search")
ACCEPTED = "accepted"


@dataclass(frozen=True)
class TraceEntry:
    """What became of one hypothesis, or of a source that had none.

    Attributes:
        seconds: since the step before, so a source's first step includes the time that it took to propose.
        margin: the deciding measure divided by its threshold, so 1 or more passes. None if no number decided.
    """

    source: str
    fate: str
    seconds: float
    measures: Mapping[str, float] = field(default_factory=dict)
    margin: float | None = None

    def __str__(self) -> str:
        measures = ", ".join(f"{name} {_rounded(value)}" for name, value in self.measures.items())
        line = f"{1000 * self.seconds:6.0f} ms  {self.source}: {self.fate}"
        return f"{line} ({measures})" if measures else line


def _rounded(value: float) -> str:
    return f"{value:z.0f}" if isinstance(value, int) or abs(value) >= 100 else f"{value:z.2f}"


Measures = tuple[Mapping[str, float], float | None]


class Trace:
    """The steps of one search. With the logger off, nothing is measured or formatted."""

    def __init__(self) -> None:
        self._last = time.perf_counter()

    def add(self, source: str, fate: str, measured: Callable[[], Measures] = lambda: ({}, None)) -> None:
        if LOG.isEnabledFor(logging.DEBUG):
            step = TraceEntry(source, fate, time.perf_counter() - self._last, *measured())
            LOG.debug("%s", step, extra={"step": step})
            self._last = time.perf_counter()


@contextmanager
def traced(receive: Callable[[logging.LogRecord], object]) -> Iterator[None]:
    """Turn the logger on for a while, and pass each record to `receive`."""

    class Receiver(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            receive(record)

    handler = Receiver()
    level = LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
