"""Writing files atomically, and never over an input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from imreg._errors import InputError

PARTIAL = ".imreg-partial"  # the ending of a file that is still being written


@contextmanager
def atomic(path: Path, known_as: Path | None = None) -> Iterator[BinaryIO]:
    """Open a file that appears at `path` whole, or not at all. An error names it as it is `known_as`."""
    final = path.resolve()  # write through a link, not over it
    temporary = final.with_name(f".{os.urandom(12).hex()}{PARTIAL}")
    try:
        if final.exists() and not final.is_file():  # a device or a pipe must not be replaced
            with final.open("wb") as stream:
                yield stream
            return
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(final)
    except OSError as error:
        raise OSError(error.errno, f"cannot write it: {error.strerror or error}", str(known_as or path)) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def write(path: Path, content: bytes | str, known_as: Path | None = None) -> None:
    with atomic(path, known_as) as file:
        file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def identity(path: Path) -> object:
    """Equal for two paths to one file, through links or a change of case."""
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return status.st_dev, status.st_ino


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work is done, an output that is an input, is another output, or has no folder."""
    taken = {identity(path): "an input" for path in inputs if path is not None}
    for path in filter(None, outputs):
        if identity(path) in taken:
            raise InputError(f"{path}: it is also {taken[identity(path)]}, and will not be overwritten")
        if path.is_dir():
            raise InputError(f"{path}: it is a folder; give a file's name")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        taken[identity(path)] = "another output"
