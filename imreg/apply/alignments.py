"""The alignments that a saved result or a journal holds for the file that is to be moved."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from imreg.apply.points import is_table
from imreg.errors import InputError
from imreg.files.rasters.grid import Extent
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.stored import read_json
from imreg.results.alignment import Alignment
from imreg.results.parts import alignment_of
from imreg.results.saved import restored
from imreg.results.warping import Window, onto
from imreg.sequences.inputs import frames_of
from imreg.sequences.journal import NAME, NOT_OURS, Entry, checked_entry, read_journal
from imreg.sequences.outputs import placement


def alignments_in(saved: Path, wanted: str | None, target: Path, is_stack: bool) -> list[Alignment]:
    """The alignment in a saved result or a journal, or one for each frame of a stack.

    From a journal it takes the `wanted` image. If none is named, it takes the only image, or the one with the target's
    name.
    """
    content = read_json(saved)
    if isinstance(content, dict) and "image" not in content:
        if "matrix" in content and "format" not in content:
            raise InputError(f"{saved}: the output of --json lacks the images' sizes; use --save")
        if "format" in content:
            return [alignment_of(restored(content, str(saved)))]
    is_one_line = isinstance(content, dict) and "found" in content
    try:
        whole = [checked_entry(content, str(saved))] if is_one_line else read_journal(saved)
    except InputError as error:
        cause = str(error).partition("; ")[0]
        raise InputError(f"{saved}: neither a saved result nor a journal" if NOT_OURS in cause else cause) from None
    entries = _chosen(whole, wanted, target, saved)
    own_entries = [entry for entry in whole if entry["image"] == entries[0]["image"]]
    names_a_frame = re.search(r"(^|:)\d+$", wanted or "") is not None
    is_copied_line = is_one_line and saved.name != NAME and not is_stack
    if not names_a_frame and not is_copied_line and not _is_finished(own_entries):
        raise InputError(f"{saved}: it lacks some frames of {entries[0]['image']}; run imreg align again to finish")
    if not (found := [entry for entry in entries if entry["found"]]):
        raise InputError(f"{saved}: {entries[0]['image']} was not found, so there is nothing to apply")
    scene = _reference(found[0], saved)
    own = alignment_of(restored(found[0], str(saved), scene)).image_extents[0]
    if is_table(target):  # which may need the size of the image's pixels
        own = _extent_of(Path(found[0]["image"]), list(own.shape[::-1])) or own
    window = next((Window(*entry["crop"]) for entry in own_entries if "crop" in entry), None)
    placed = (placement(entry, own, scene, saved) for entry in entries)
    return [onto(replace(alignment, extents=(own, scene)), window) for alignment in placed]


def _is_finished(entries: list[Entry]) -> bool:
    """Whether all of a stack's frames are recorded. They are added one by one, and only the last records the output."""
    if "frame" not in entries[0] or not entries[0]["output"]:
        return True
    is_contiguous = len(entries) == 1 or sorted(entry["frame"] for entry in entries) == list(range(len(entries)))
    return is_contiguous and any("output_bytes" in entry for entry in entries)


def _chosen(entries: list[Entry], wanted: str | None, target: Path, saved: Path) -> list[Entry]:
    def named(name: str) -> list[Entry]:
        whole = [entry for entry in entries if entry["image"] == str(Path(name).resolve())]
        return whole or [
            e for e in entries if name in (PureWindowsPath(e["image"]).name, e.get("output"), e.get("source"))
        ]

    images = list(dict.fromkeys(entry["image"] for entry in entries))
    if wanted is None:
        chosen = entries if len(images) == 1 else named(str(target)) or named(target.name)
    elif not (chosen := named(wanted)) and (parts := re.fullmatch(r"(?:(.*):)?(\d+)", wanted)):
        chosen = [entry for entry in (named(parts[1]) if parts[1] else entries) if entry.get("frame") == int(parts[2])]
    if len({entry["image"] for entry in chosen}) != 1:
        names = ", ".join(PureWindowsPath(image).name for image in images[:5])
        if len(images) > 5:
            names += ", ..."
        lack = "choose one of its images with --entry" if wanted is None else f"no one entry is {wanted!r}"
        raise InputError(f"{saved}: {lack}; it has {names}")
    return sorted(chosen, key=lambda entry: entry.get("frame", 0))


def _reference(entry: Entry, saved: Path) -> Extent:
    """The reference's extent. Its file also gives its grid; if that file has gone or changed, the entry is used."""
    size = entry.get("scene_size")
    path = Path(str(entry.get("reference")))
    options = [path]
    if not size and entry.get("output"):  # an output has the reference's size
        options.append(saved.parent / entry["output"])
    for option in options:
        if (extent := _extent_of(option, size)) is not None:
            return extent
    if size is None:
        raise InputError(f"{saved}: this entry does not give the reference's size, and {path} cannot be read")
    return alignment_of(restored(entry, str(saved))).image_extents[1]


def _extent_of(path: Path, size: list[int] | None) -> Extent | None:
    """None if the file cannot be read, or no longer has this width and height."""
    try:
        frames = frames_of(path, None, MAX_MEGAPIXELS)
        with frames.reading():
            extent = frames.picture(0).raster.extent
    except InputError:
        return None
    return extent if size in (None, list(extent.shape[::-1])) else None
