"""`imreg apply`: move an image, a stack or a table of points by a saved result, or by a journal's entries."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from imreg.apply.regions import moved_regions
from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.atomic import atomic, write
from imreg.files.geojson import is_geojson
from imreg.files.rasters.decode import HEAD, decode, format_of, naming
from imreg.files.rasters.encode import SUFFIXES, check_suffix, ending_of
from imreg.files.rasters.grid import Extent
from imreg.files.rasters.raster import MAX_MEGAPIXELS, check_size
from imreg.files.rasters.sequences import VIDEOS
from imreg.files.rasters.stack import Stack
from imreg.files.stored import read_json
from imreg.files.tables.point_writing import with_positions
from imreg.files.tables.points import Points, read_points
from imreg.files.tables.units import MICROMETRES, unit_of
from imreg.images.warp import Sampling
from imreg.results.alignment import Alignment
from imreg.results.parts import alignment_of
from imreg.results.records import ROLES
from imreg.results.saved import restored
from imreg.results.warping import Window, check_fits, moved_file, onto, window_for
from imreg.sequences.inputs import frames_of
from imreg.sequences.journal import NAME, NOT_OURS, Entry, checked_entry, read_journal
from imreg.sequences.outputs import placement, write_stack

MAX_ROWS = 2_000_000
_TABLES = ".csv", ".tsv", ".txt"  # whose first letters may happen to be an image's signature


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
    is_picked = bool(re.search(r"(^|:)\d+$", wanted or "")) or (is_one_line and saved.name != NAME and not is_stack)
    if not is_picked and not _is_finished(own_entries):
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


def is_table(path: Path) -> bool:
    with naming(path), path.open("rb") as file:
        is_image = bool(format_of(file.read(HEAD))[0]) or ending_of(path) in (*SUFFIXES, *VIDEOS)
    return path.suffix.lower() in _TABLES or not is_image


def apply_to_table(
    alignments: list[Alignment], path: Path, output: Path, inverse: bool, columns: tuple[str, str] | None
) -> list[str]:
    """Move the points of a table or a GeoJSON file. Returns notes on how it was read."""
    if len(alignments) > 1:
        raise InputError(f"{path}: points need one frame's map, not {len(alignments)}; choose with --entry NAME:FRAME")
    if is_geojson(path):
        check_stays_text(path, output)
        data, notes = moved_regions(path, alignments[0], inverse)
        write(output, data)
        return notes
    points, alignment = table_to_move(path, output, columns), alignments[0]
    sizes, notes = _pixel_sizes(points, alignment)
    own, other = sizes[::-1] if inverse else sizes
    positions = (alignment.backward if inverse else alignment.forward)(points.positions / own) * other
    write(output, with_positions(points, positions))
    return [*points.notes, *notes]


def table_to_move(path: Path, output: Path, columns: tuple[str, str] | None) -> Points:
    check_stays_text(path, output)
    return read_points(path, MAX_ROWS, columns)


def check_stays_text(path: Path, output: Path) -> None:
    if output.suffix.lower() in (*SUFFIXES, *VIDEOS):
        raise InputError(f"{output}: {path} is a table or GeoJSON, and stays so; give the output its ending")


def _pixel_sizes(points: Points, alignment: Alignment) -> tuple[Array, list[str]]:
    """(2, 2): a pixel's width and height in the table's units, in the template and in the scene; and a note."""
    table, units = points.table, [unit_of(points.table, column) for column in points.columns]
    if alignment.extents is None or not any(units):  # a match of point sets is in their own unit
        return np.ones((2, 2)), []
    units = [unit or units[0] or units[1] for unit in units]
    for role, extent in zip(ROLES, alignment.extents, strict=True):
        if extent.grid.pixel_size is None:
            raise InputError(
                f"{table.path}: x and y are in {units[0]}, and the size of the {role}'s pixels is not recorded; "
                "give the points in pixels, or match images that have an ImageJ or OME pixel size"
            )
    sizes = np.array([extent.grid.pixel_size for extent in alignment.extents])
    pixel = f"a pixel is {sizes[0, 0]:g} um in the template and {sizes[1, 0]:g} um in the scene"
    note = f"{table.path}: x and y are in {units[0]}; {pixel}"
    return sizes / [MICROMETRES[str(unit)] for unit in units], [note]


def apply_to_pixels(
    alignments: list[Alignment],
    path: Path,
    stack: Stack | None,
    output: Path,
    sampling: Sampling,
    canvas: str,
    limit: float,
    advance: Callable[[], None],
) -> tuple[Window, tuple[str, ...]]:
    """Returns the window that the output shows, and warnings."""
    window = window_for(alignments, canvas)
    with naming(output):
        check_size(window.width, window.height, 1, limit)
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
        data, notes = moved_file(raster, [place(0, raster.extent)], sampling, output)
        write(output, data)
        return window, (*raster.notes, *(f"{path} {note}" for note in notes))
    stack.check_output(output)
    with atomic(output) as temporary:
        notes = write_stack(stack, place, sampling, temporary, advance)
    return window, tuple(f"{path} {note}" for note in (*stack.notes, *stack.losses(output), *notes))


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
    return sorted(chosen, key=lambda entry: entry.get("frame", 0))


def _reference(entry: Entry, saved: Path) -> Extent:
    """The reference's extent. Its file also gives its grid; if that file has gone or changed, the entry is used."""
    size, path = entry.get("scene_size"), Path(str(entry.get("reference")))
    for option in path, *([] if size or not entry.get("output") else [saved.parent / entry["output"]]):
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
