"""The exceptions that imreg raises, and the wording of its complaints."""

import logging
import sys
import warnings
from collections.abc import Collection

_OUT_OF_MEMORY = (
    "Insufficient memory",
    "bad_alloc",
    "bad allocation",
    "Cannot allocate memory",
    "can't start new thread",
    "failed to map segment",
)


class ImregError(Exception):
    """Base of every error that imreg raises on purpose."""


class InputError(ImregError, ValueError):
    """A file, array or option cannot be used. The message names it and says why."""


class TooLargeError(InputError):
    """The graphs are past the size that the chosen matcher can take."""


class NotFoundError(ImregError):
    """The geometry of a result was used although nothing was found. The message gives the reason."""


def require_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of `choices`, and list them."""
    if value not in list(choices):
        raise InputError(f"unknown {option} {value!r}; choose from {', '.join(map(str, choices))}")


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error means that memory ran out. Each library words that differently."""
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in _OUT_OF_MEMORY)


def printable(text: str) -> str:
    """The text with control codes escaped, so that a file's name cannot drive a terminal or break a line."""
    return "".join(c if c.isprintable() or c in "\t\N{NO-BREAK SPACE}" else ascii(c)[1:-1] for c in text)


def speak_plainly() -> None:
    """Print each warning as one line, and silence tifffile's log, which repeats what imreg reports.

    This is only for imreg's own processes.
    """
    warnings.showwarning = _show_plainly
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)


def _show_plainly(message: Warning | str, *_where: object, **_more: object) -> None:
    print(printable(f"warning: {message}"), file=sys.stderr)


def missing_extra(purpose: str, extra: str) -> InputError:
    """The error for a feature whose optional dependency is not installed."""
    return InputError(f"{purpose} needs the '{extra}' extra; in a clone of imreg, run: pip install \".[{extra}]\"")
