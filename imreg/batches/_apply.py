"""`imreg apply`: move an image, a stack or a table of points by a saved result, or by a journal's entries."""

import re
from pathlib import Path, PureWindowsPath

from imreg._errors import InputError
from imreg.batches._inputs import frames_of
from imreg.batches._journal import Entry, read_journal
from imreg.batches._outputs import placement, write_stack
from imreg.files._atomic import atomic, write
from imreg.files._decode import decode, format_of, naming
from imreg.files._encode import SUFFIXES, check_suffix
from imreg.files._grid import Extent
from imreg.files._point_writing import with_positions
from imreg.files._points import read_points
from imreg.files._raster import MAX_MEGAPIXELS
from imreg.files._sequences import VIDEOS
from imreg.files._stack import Stack
from imreg.images._warp import Sampling
from imreg.registration._alignment import Alignment
from imreg.registration._parts import alignment_of
from imreg.registration._saved import read_json, restored
from imreg.registration._warping import Window, check_fits, moved_file, onto, window_for

MAX_ROWS = 2_000_000
_TABLES = ".csv", ".tsv", ".txt"  # whose first letters may happen to be an image's signature


def alignments_in(saved: Path, wanted: str | None, target: Path) -> list[Alignment]:
    """One, or one for each frame of a stack. Of a journal's images: the `wanted` one, the only one, or the target."""
    content = read_json(saved)
    if isinstance(content, dict) and "image" not in content:
        if "matrix" in content and "format" not in content:
            raise InputError(f"{saved}: the output of --json lacks the images' sizes; use --save")
        if "format" in content:
            return [alignment_of(restored(content, str(saved)))]
    try:
        entries = [content] if isinstance(content, dict) and "found" in content else read_journal(saved)
    except InputError as error:
        raise (
            error if "newer imreg" in str(error) else InputError(f"{saved}: neither a saved result nor a journal")
        ) from None
    whole, entries = entries, _chosen(entries, wanted, target, saved)
    if not (found := [entry for entry in entries if entry["found"]]):
        raise InputError(f"{saved}: {entries[0]['image']} was not found, so there is nothing to apply")
    scene = _reference(found[0], saved)
    own = alignment_of(restored(found[0], str(saved), scene)).frames[0]
    with naming(saved):
        crops = (entry["crop"] for entry in whole if entry["image"] == found[0]["image"] and "crop" in entry)
        window = next((Window(*map(int, crop)) for crop in crops), None)
    return [onto(placement(entry, own, scene), window) for entry in entries]


def is_table(path: Path) -> bool:
    with naming(path), path.open("rb") as file:
        is_image = bool(format_of(file.read(32))[0]) or path.suffix.lower() in (*SUFFIXES, *VIDEOS)
    return path.suffix.lower() in _TABLES or not is_image


def apply_to_table(
    alignments: list[Alignment], path: Path, output: Path, inverse: bool, columns: tuple[str, str] | None
) -> str:
    """Returns a note on the columns, which may be empty."""
    if len(alignments) > 1:
        raise InputError(f"{path}: points need one frame's map, not {len(alignments)}; choose with --entry NAME:FRAME")
    if output.suffix.lower() in (*SUFFIXES, *VIDEOS):
        raise InputError(f"{output}: {path} is a table, and stays one; give the output its ending")
    points, alignment = read_points(path, MAX_ROWS, columns), alignments[0]
    write(output, with_positions(points, (alignment.backward if inverse else alignment.forward)(points.positions)))
    return points.note


def apply_to_pixels(
    alignments: list[Alignment],
    path: Path,
    stack: Stack | None,
    output: Path,
    sampling: Sampling,
    canvas: str,
    limit: float,
) -> tuple[Window, tuple[str, ...]]:
    """Returns the window that the output shows, and warnings."""
    window = window_for(alignments, canvas)
    if len(alignments) not in (1, count := 1 if stack is None else stack.count):
        raise InputError(
            f"{path}: it has {count} frames, and the journal {len(alignments)}; choose one with --entry NAME:FRAME"
        )

    def place(index: int, own: Extent) -> Alignment:
        alignment = alignments[index % len(alignments)]
        check_fits(str(path), own.shape, alignment)
        return onto(alignment, window)

    if stack is None:
        check_suffix(output)
        raster = decode(path, str(path), limit)
        write(output, moved_file(raster, [place(0, raster.extent)], sampling, output))
        return window, raster.notes
    stack.check_output(output)
    with atomic(output) as temporary:
        write_stack(stack, place, sampling, temporary)
    return window, tuple(f"{path} {note}" for note in (*stack.notes, *stack.losses))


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
        names = ", ".join(PureWindowsPath(image).name for image in images[:5]) + ", ..." * (len(images) > 5)
        lack = "choose one of its images with --entry" if wanted is None else f"no one entry is {wanted!r}"
        raise InputError(f"{saved}: {lack}; it has {names}")
    chosen = sorted(chosen, key=lambda entry: entry.get("frame", 0))
    if len(chosen) > 1 and [entry["frame"] for entry in chosen] != list(range(len(chosen))):
        raise InputError(f"{saved}: it lacks some frames of {chosen[0]['image']}; run imreg align again to finish")
    return chosen


def _reference(entry: Entry, saved: Path) -> Extent:
    """From the reference's file, which also has its grid. If that has gone or changed, from the entry."""
    size, path = entry.get("scene_size"), Path(str(entry.get("reference")))
    for option in path, *([] if size or not entry.get("output") else [saved.parent / entry["output"]]):
        try:
            frames = frames_of(option, None, MAX_MEGAPIXELS)
            with frames.reading():
                extent = frames.picture(0).raster.extent
        except InputError:
            continue
        if size in (None, list(extent.shape[::-1])):
            return extent
    if size is None:
        raise InputError(f"{saved}: this entry does not give the reference's size, and {path} cannot be read")
    return alignment_of(restored(entry, str(saved))).frames[1]
