"""Which of the journal's entries each image continues, and the name of its output."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

from imreg.errors import InputError
from imreg.files.atomic import seen_from
from imreg.files.rasters.encode import SUFFIXES, ending_of
from imreg.files.rasters.stack import Stack
from imreg.sequences.journal import Entry, Journal, is_among


def located(image: Path) -> Path:
    """The absolute path. A link keeps its own name, which is the one that the user knows."""
    return image.parent.resolve() / image.name


def plain_name(image: Path, stack: Stack | None = None) -> str:
    """An output's default name: the image's own, with another suffix added if its format cannot be written."""
    suffixes = (".tif", *SUFFIXES) if stack is None else stack.suffixes
    return image.name if ending_of(image) in suffixes else image.name + suffixes[0]


def earlier_entries(
    images: list[Path], journal: Journal, fingerprint: Callable[[Path], str | None]
) -> dict[Path, Entry]:
    """Each image's last entry, also if the image had another path then."""
    found = {image: journal.latest[str(image)] for image in images if str(image) in journal.latest}
    spare = defaultdict[str, list[Entry]](list)
    taken = {entry["image"] for entry in found.values()}
    for entry in journal.latest.values():
        if entry["image"] not in taken:
            spare[PureWindowsPath(entry["image"]).name].append(entry)  # it reads either kind of slash

    def is_same(image: Path, entry: Entry) -> bool:
        if "source" not in entry and entry["image"] == str(image.resolve()):  # as links were first recorded
            return True
        if entry.get("source") == seen_from(journal.path.parent, image):
            return True
        return entry["fingerprint"] is not None and entry["fingerprint"] == fingerprint(image)

    def has_moved_along(image: Path, entry: Entry) -> bool:
        before = PureWindowsPath(entry["image"])
        return not os.path.lexists(entry["image"]) and "source" not in entry and before.parent.name == image.parent.name

    for rule in is_same, has_moved_along:
        for image in (image for image in images if image not in found and spare):
            options = (entry for name in (image.name, image.resolve().name) for entry in spare.get(name, ()))
            if (match := next((e for e in options if e["image"] not in taken and rule(image, e)), None)) is not None:
                found[image] = match
                taken.add(match["image"])
    return found


def output_names(plain: dict[Path, str], journal: Journal, earlier: dict[Path, Entry]) -> dict[Path, str]:
    """Each image keeps its plain name, or the one it had. Where two would share one, a digest of the path is added.

    Raises:
        InputError: if a name is that of a file which no run wrote.
    """
    owned = {image: had for image, entry in earlier.items() if (had := journal.outputs.get(entry["image"]))}
    wanted = [*journal.outputs.values(), *(name for image, name in plain.items() if image not in owned)]
    uses = Counter(name.casefold() for name in wanted)
    names = {}
    for image in plain:
        name = Path(plain[image])
        if uses[name.name.casefold()] > 1:
            stem = name.name[: -len(ending_of(name))]
            digest = hashlib.sha256(bytes(image)).hexdigest()[:8]
            name = Path(f"{stem}-{digest}{name.name.removeprefix(stem)}")
        path = journal.path.parent / name
        if image not in owned and os.path.lexists(path) and not is_among(path, journal.versions[name.name]):
            raise InputError(f"{path}: imreg did not write this file, and will not overwrite it; use another --out")
        names[image] = owned.get(image, name.name)
    return names
