"""Ending long work early. A thread cannot be interrupted, so the work itself calls `checkpoint` between its steps."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_conditions: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("conditions", default=())


class Stopped(Exception):
    """The time is up, or the work is no longer wanted."""


@contextmanager
def until(condition: Callable[[], bool]) -> Iterator[None]:
    """Within the block, and in the threads that it starts, `checkpoint` raises once the condition holds."""
    token = _conditions.set((*_conditions.get(), condition))
    try:
        yield
    finally:
        _conditions.reset(token)


def checkpoint() -> None:
    if any(condition() for condition in _conditions.get()):
        raise Stopped
