"""Sentences that are costly to work out, and are put off until someone reads them."""

import threading
from collections.abc import Callable
from typing import Any


class Deferred:
    """A function that returns a sentence or None, and runs once at most. It is pickled as its answer."""

    def __init__(self, work: Callable[[], str | None]):
        self._work: Callable[[], str | None] | None = work
        self._answer = ""
        self._lock = threading.Lock()

    def __str__(self) -> str:
        """The sentence; empty if there is none."""
        with self._lock:
            if self._work is not None:
                self._answer = self._work() or ""
                self._work = None  # which frees the images that it refers to
            return self._answer

    def __repr__(self) -> str:
        return repr(str(self))

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


Sentence = str | Callable[[], str | None] | Deferred


def deferred(sentence: Sentence) -> str | Deferred:
    """The sentence in a form that `str` reads."""
    return Deferred(sentence) if callable(sentence) else sentence


class SentenceField:
    """A field of a dataclass that is given any `Sentence`, and reads as a string. Its default is the empty string."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, sentence: Sentence) -> None:
        vars(instance)[self._name] = deferred(sentence)

    def __get__(self, instance: Any, owner: type) -> str:
        return "" if instance is None else str(vars(instance)[self._name])
