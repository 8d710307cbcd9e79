"""The files that imreg saves and reads back. Each names its format and its version."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.atomic import check_outputs, write
from imreg.files.text import read_text

Record = dict[str, Any]  # a JSON object
ZIP_SIGNATURE = b"PK\x03\x04"


@dataclass(frozen=True)
class StoredFormat:
    """One kind of saved file. Adding a key needs no new version, since readers pass over keys that they do not know."""

    noun: str
    version: int

    @property
    def name(self) -> str:
        return f"imreg {self.noun}"

    def is_format_of(self, content: Any) -> bool:
        return isinstance(content, dict) and content.get("format") == self.name

    def save(self, path: Path, content: Record, inputs: Iterable[Path | None]) -> None:
        """None of the `inputs` is ever overwritten."""
        check_outputs([path], inputs)
        write(path, self.text(content))

    def text(self, content: Record) -> str:
        """JSON with one line for each key, so that people can read it."""
        content = {"format": self.name, "version": self.version} | content
        lines = (f"  {json.dumps(key)}: {json.dumps(value, default=_plain)}" for key, value in content.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    @contextmanager
    def reading(self, content: Record, where: str) -> Iterator[None]:
        """Refuse a newer version, and report a missing key or a ValueError within the block as a damaged file."""
        check_version(content, self.version, where)
        try:
            yield
        except KeyError as error:
            raise InputError(f"{where}: the {self.noun} is damaged: it lacks {error}") from None
        except ValueError as error:
            raise InputError(f"{where}: the {self.noun} is damaged: {error}") from None


RESULT = StoredFormat("result", version=1)
MOSAIC = StoredFormat("mosaic", version=1)
INDEX = StoredFormat("index", version=1)  # the header within its archive


def check_version(content: Record, newest: int, where: str, advice: str = "upgrade") -> None:
    version = content.get("version")
    if isinstance(version, int) and version > newest:
        raise InputError(f"{where}: format version {version} is from a newer imreg; {advice}")


def read_json(path: Path) -> Any:
    """The file's JSON value, or None if its text is not a single JSON value."""
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def is_archive(path: Path) -> bool:
    """Whether a file begins as a saved index does."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(len(ZIP_SIGNATURE)) == ZIP_SIGNATURE
    except OSError:  # whoever reads it next says why
        return False


def _plain(value: Array | bytes) -> Any:
    """A value of an image's metadata in a form that JSON has."""
    return value.decode(errors="replace") if isinstance(value, bytes) else value.tolist()
