"""The JSON Lines file in which `imreg align` records each image, and from which it resumes."""

import json
import os
import re
import sys
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from imreg.errors import InputError
from imreg.files.atomic import digest
from imreg.files.schema import check_stored
from imreg.files.stored import check_version
from imreg.files.text import read_text
from imreg.results.records import GEOMETRY_KEYS

NAME = "alignments.jsonl"
VERSION = 1
NOT_OURS = "not a record of imreg align"
_REQUIRED = {"image", "output", "fingerprint", "found"}
_MAY_BE_NULL = {"output", "fingerprint", "key_frame", "attempt", "overlap", *GEOMETRY_KEYS}
_LOCKED_BYTE = 2**31 - 2  # Windows bars others from reading what is locked, so the lock lies past any journal's end

Entry = dict[str, Any]


class Stamp(NamedTuple):
    """The size and digest of a file that a run wrote. Older entries have only the size, and truncated ones neither."""

    size: int | None
    sha256: str | None


def stamp_of(entry: Entry) -> Stamp:
    return Stamp(entry.get("output_bytes"), entry.get("output_sha256"))


def is_among(path: Path, stamps: Collection[Stamp]) -> bool:
    if not path.is_file():
        return False
    digests = {sha256 for size, sha256 in stamps if size in (None, path.stat().st_size)}
    return None in digests or (bool(digests) and digest(path) in digests)


@dataclass(frozen=True)
class Journal:
    """An open journal.

    Attributes:
        latest: the last entry of each image, by its absolute path.
        outputs: the name of each image's file in the folder. The name is kept if a later run cannot read the image.
            It is dropped if a later run does not find the image, unless that is a frame of a sequence.
        frames: the last entry of each frame, by its image and its number.
        versions: by an output's name, every file that a run has put there.
    """

    path: Path
    file: BinaryIO
    latest: dict[str, Entry]
    outputs: dict[str, str]
    frames: dict[str, dict[int, Entry]]
    versions: dict[str, set[Stamp]]

    @property
    def size(self) -> int:
        return self.file.seek(0, os.SEEK_END)

    def append(self, entry: Entry) -> Entry:
        """Add a line, whole or not at all."""
        entry = {"version": VERSION} | entry
        line = json.dumps(entry).encode() + b"\n"
        end = self.size
        if "output_bytes" in entry:
            self.versions[entry["output"]].add(stamp_of(entry))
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
        yield Journal(path, file, *_replayed(entries), _versions(entries))


def read_journal(path: Path) -> list[Entry]:
    """The current entries, read without changing or locking the file. A last line that was cut short is skipped."""
    lines = [(number, line.encode()) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    lines = lines[:-1] if len(lines) > 1 and _is_cut_short(lines[-1][1]) else lines
    latest, _, frames = _replayed([_entry(line, f"{path}, line {number}") for number, line in lines])
    return [e for image, last in latest.items() for e in (frames[image].values() if "frame" in last else [last])]


def is_dropped(entry: Entry) -> bool:
    """Whether the image is to have no output: it was read, and not found. A frame is then written unmoved."""
    return not entry["found"] and "error" not in entry and "frame" not in entry


def _versions(entries: list[Entry]) -> dict[str, set[Stamp]]:
    versions = defaultdict[str, set[Stamp]](set)
    for entry in entries:
        is_salvaged = entry["fingerprint"] is None and entry["output"] and not versions[entry["output"]]
        if "output_bytes" in entry or is_salvaged:
            known = versions[entry["output"]]
            # Once there is a digest, a size alone is dropped: it would pass any edit that keeps the size.
            known -= {
                stamp for stamp in known if stamp.sha256 is None and stamp.size in (None, entry.get("output_bytes"))
            }
            known.add(stamp_of(entry))
    return versions


def _replayed(entries: list[Entry]) -> tuple[dict[str, Entry], dict[str, str], dict[str, dict[int, Entry]]]:
    latest: dict[str, Entry] = {}
    outputs: dict[str, str] = {}
    frames: dict[str, dict[int, Entry]] = {}
    for entry in entries:
        image = entry["image"]
        before = str(entry.get("moved_from"))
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
        elif is_dropped(entry):
            outputs.pop(image, None)
    return latest, outputs, frames


def _lock(file: BinaryIO, folder: Path) -> None:
    """Lock the file until it is closed or the process dies."""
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
    except (ValueError, RecursionError):
        return line.startswith(b"{") or not line.strip(b"\0")
    return False


def _salvaged(line: bytes, where: str) -> list[Entry]:
    """Recover what a truncated line can still tell: which image an output belongs to. Its result is not trusted."""
    start = re.match(rb'(.*?"output": "(?:[^"\\]|\\.)*")', line)
    return [] if start is None else [_entry(start[1] + b', "fingerprint": null, "found": false}', where)]


def _entry(line: bytes, where: str) -> Entry:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        entry = None
    return checked_entry(entry, where)


def checked_entry(entry: Any, where: str) -> Entry:
    """Validate a line's object, and drop its null values except under the keys that may be null."""
    if isinstance(entry, dict):
        check_version(entry, VERSION, where, advice="upgrade, or use another --out")
    try:
        if not isinstance(entry, dict) or not entry.keys() >= _REQUIRED or None in (entry["image"], entry["found"]):
            raise ValueError(NOT_OURS)
        check_stored(entry)
    except ValueError as error:
        raise InputError(f"{where}: {error}; move the file away, or use another --out") from None
    return {key: value for key, value in entry.items() if value is not None or key in _MAY_BE_NULL}
