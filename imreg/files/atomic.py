"""Writing files atomically, and never over an input."""

import hashlib
import os
import re
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from imreg.errors import InputError

PARTIAL = ".imreg-partial"  # in the name of a file that is still being written
ABANDONED = 24 * 3600  # seconds without a write, after which a partial file is removed whoever made it
_OWNER = re.compile(r"\.(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-")


@contextmanager
def atomic(path: Path, known_as: Path | None = None) -> Iterator[Path]:
    """A path to write to. The file then appears at `path` whole, or not at all.

    The temporary file gets the suffix of `known_as` (by default `path`), since some writers choose the format by it.
    Error messages also use that name.
    """
    final = path.resolve()  # write through a link, not over it
    name = known_as or path
    temporary = _partial_name(final.parent, name.suffix[:8])
    with _writing(name):
        if _is_device(final):  # which must not be replaced
            yield path
            return
        try:
            yield temporary
            with temporary.open("r+b") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # keep the permissions of an existing file, if the file system supports them
                temporary.chmod(final.stat().st_mode & 0o777)
            temporary.replace(final)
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
    """Refuse, before any work is done, an output that is an input, is another output, or cannot be written.

    It also removes the partial files that killed runs have left in the outputs' folders.
    """
    taken = {identity(path): "an input" for path in inputs if path is not None}
    folders: dict[Path, Path] = {}  # each with the first of its outputs
    for path in filter(None, outputs):
        if identity(path) in taken:
            raise InputError(f"{path}: it is also {taken[identity(path)]}, and will not be overwritten")
        if path.is_dir():
            raise InputError(f"{path}: it is a folder; give a file's name")
        if not path.parent.is_dir():
            raise InputError(f"{path}: the folder {path.parent} does not exist")
        taken[identity(path)] = "another output"
        if not _is_device(path):
            folders.setdefault(path.resolve().parent, path)
    for folder, path in folders.items():
        _remove_abandoned(folder)
        with _writing(path):  # only a trial tells, since permissions say nothing of a read-only disk or share
            trial = _partial_name(folder)
            trial.touch()
            trial.unlink(missing_ok=True)


@contextmanager
def _writing(name: Path) -> Iterator[None]:
    """Make an error name the output, and not its partial file."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write it: {error.strerror or error}", str(name)) from None


def _is_device(path: Path) -> bool:
    """Whether it is a device or a pipe."""
    return path.exists() and not path.is_file()


def _partial_name(folder: Path, suffix: str = "") -> Path:
    """A new hidden name that says which process writes the file."""
    return folder / f".{_this_machine()}-{os.getpid()}-{os.urandom(8).hex()}{PARTIAL}{suffix}"


def _this_machine() -> str:
    """A digest of where this process's number is valid: the host and, on Linux, the container."""
    namespace = Path("/proc/self/ns/pid").resolve().name
    return hashlib.sha256(ascii((socket.gethostname(), namespace)).encode()).hexdigest()[:8]


def _remove_abandoned(folder: Path) -> None:
    """Remove the partial files whose writers have died. Other runs may be writing in the same folder meanwhile."""
    for file in folder.glob(f".*{PARTIAL}*"):
        with suppress(OSError):  # it may just have been finished, or be another user's
            owner = _OWNER.match(file.name)
            is_orphan = owner and owner["machine"] == _this_machine() and _has_ended(int(owner["process"]))
            if is_orphan or time.time() - file.stat().st_mtime > ABANDONED:
                file.unlink()


def _has_ended(process: int) -> bool:
    """Windows has no harmless signal to ask with, so there a file's age alone decides."""
    if os.name != "posix":
        return False
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return True
    return False
