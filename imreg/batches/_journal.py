"""The JSON Lines file in which `imreg align` records each image, and from which it resumes."""

import json
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from imreg._errors import InputError
from imreg.files._text import read_text

NAME = "alignments.jsonl"
VERSION = 1
_REQUIRED = {"image", "output", "fingerprint", "found"}
_LOCKED_BYTE = 2**31 - 2  # Windows bars others from reading what is locked, so the lock lies past any journal's end

Entry = dict[str, Any]


@dataclass(frozen=True)
class Journal:
    """An open journal.

    Attributes:
        latest: the last entry of each image, by its absolute path.
        outputs: the name of the file that each image has in the folder. It outlives a run in which the image could not
            be read, and ends with one in which it was not found.
        frames: the last entry of each frame, by its image and its number.
    """

    path: Path
    file: BinaryIO
    latest: dict[str, Entry]
    outputs: dict[str, str]
    frames: dict[str, dict[int, Entry]]

    @property
    def size(self) -> int:
        return self.file.seek(0, os.SEEK_END)

    def append(self, entry: Entry) -> Entry:
        """Add a line, whole or not at all."""
        entry = {"version": VERSION} | entry
        line, end = json.dumps(entry).encode() + b"\n", self.size
        try:
            while line:
                line = line[self.file.write(line) :]
            os.fsync(self.file.fileno())
        except OSError as error:
            self.file.truncate(end)
            raise OSError(error.errno, f"cannot write it: {error.strerror}", str(self.path)) from None
        return entry


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """Open a folder's journal for this process alone, mending a last line that a crash cut short."""
    path = folder / NAME
    with path.open("a+b", buffering=0) as file:
        _lock(file, folder)
        file.seek(0)
        content = file.read().removeprefix(b"\xef\xbb\xbf")
        *lines, tail = content.split(b"\n")
        entries = [_entry(line, f"{path}, line {number}") for number, line in enumerate(lines, 1) if line.strip()]
        if tail.strip():
            if _is_cut_short(tail):
                file.truncate(file.tell() - len(tail))
                entries += _salvaged(tail, f"{path}, line {len(lines) + 1}")
            else:
                entries.append(_entry(tail, f"{path}, line {len(lines) + 1}"))
                file.write(b"\n")
        yield Journal(path, file, *_replayed(entries))


def read_journal(path: Path) -> list[Entry]:
    """The entries that hold, without changing or locking the file. A line that was cut short is passed over."""
    lines = [(number, line.encode()) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    lines = lines[:-1] if len(lines) > 1 and _is_cut_short(lines[-1][1]) else lines
    latest, _, frames = _replayed([_entry(line, f"{path}, line {number}") for number, line in lines])
    return [e for image, last in latest.items() for e in (frames[image].values() if "frame" in last else [last])]


def _replayed(entries: list[Entry]) -> tuple[dict[str, Entry], dict[str, str], dict[str, dict[int, Entry]]]:
    latest, outputs, frames = dict[str, Entry](), dict[str, str](), dict[str, dict[int, Entry]]()
    for entry in entries:
        image, before = entry["image"], str(entry.get("moved_from"))
        last = latest.pop(before, None) or latest.get(image, entry)
        if before in outputs:
            outputs[image] = outputs.pop(before)
        if before in frames:
            frames[image] = frames.pop(before)
        if "frame" in entry:
            is_same_file = last["fingerprint"] in (entry["fingerprint"], None)
            frames[image] = frames.get(image, {}) if is_same_file else {}
            frames[image][entry["frame"]] = entry
        latest[image] = entry
        if entry["output"]:
            outputs[image] = entry["output"]
        elif "error" not in entry:
            outputs.pop(image, None)
    return latest, outputs, frames


def _lock(file: BinaryIO, folder: Path) -> None:
    """Until the file is closed, or the process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(_LOCKED_BYTE)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"{folder}: another imreg align is writing there") from None


def _is_cut_short(line: bytes) -> bool:
    try:
        json.loads(line)
    except ValueError:
        return line.startswith(b"{") or not line.strip(b"\0")
    return False


def _salvaged(line: bytes, where: str) -> list[Entry]:
    """A line that was cut short proves nothing, but may still say whose an output is."""
    start = re.match(rb'(.*?"output": "(?:[^"\\]|\\.)*")', line)
    return [] if start is None else [_entry(start[1] + b', "fingerprint": null, "found": false}', where)]


def _entry(line: bytes, where: str) -> Entry:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        entry = None
    if isinstance(entry, dict) and isinstance(entry.get("version"), int) and entry["version"] > VERSION:
        raise InputError(
            f"{where}: format version {entry['version']} is from a newer imreg; upgrade, or use another --out"
        )
    is_ours = isinstance(entry, dict) and entry.keys() >= _REQUIRED and isinstance(entry["image"], str)
    is_ours = is_ours and isinstance(entry.get("frame", 0), int)
    if not is_ours or not (entry["output"] is None or Path(str(entry["output"])).name == entry["output"]):
        raise InputError(f"{where}: not a record of imreg align; move the file away, or use another --out")
    return entry
