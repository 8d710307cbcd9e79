"""Writing files atomically, and never over an input."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from imreg.errors import InputError

PARTIAL = ".imreg-partial"  # in the name of a file that is still being written


@contextmanager
def atomic(path: Path, known_as: Path | None = None) -> Iterator[Path]:
    """A path to write to. The file then appears at `path` whole, or not at all.

    The temporary file gets the suffix of `known_as` (by default `path`), since some writers choose the format by it.
    Error messages also use that name.
    """
    final, name = path.resolve(), known_as or path  # write through a link, not over it
    temporary = final.with_name(f".{os.urandom(12).hex()}{PARTIAL}{name.suffix[:8]}")
    try:
        if final.exists() and not final.is_file():  # a device or a pipe must not be replaced
            yield final
            return
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # keep the permissions of an existing file, if the file system supports them
            temporary.chmod(final.stat().st_mode & 0o777)
        temporary.replace(final)
    except OSError as error:
        raise OSError(error.errno, f"cannot write it: {error.strerror or error}", str(name)) from None
    finally:
        if temporary.exists():
            temporary.unlink()


def write(path: Path, content: bytes | str, known_as: Path | None = None) -> None:
    with atomic(path, known_as) as temporary:
        temporary.write_bytes(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def seen_from(folder: Path, file: Path) -> str:
    """The path from a folder to a file, which stays the same when a whole project is moved."""
    try:
        return Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()


def digest(path: Path) -> str:
    """The SHA-256 of a file's content."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def identity(path: Path) -> object:
    """A value that is equal for two paths to the same file, even through links or a change of case."""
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
