"""`imreg apply`."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from imreg.apply.alignments import alignments_in
from imreg.apply.pixels import apply_to_pixels
from imreg.apply.point_map import PointMap
from imreg.apply.points import MapsOfRows, apply_to_points, is_table
from imreg.cli.options import (
    PATH,
    blend_option,
    canvas_option,
    columns_of,
    json_option,
    megapixels_option,
    sampling_options,
)
from imreg.cli.printing import print_json, progress, say_offset
from imreg.cli.terminal import note, warn
from imreg.errors import InputError
from imreg.files.atomic import check_outputs
from imreg.files.rasters.sequences import open_stack
from imreg.files.stored import MOSAIC, Record, read_json
from imreg.images.warp import Fill, Sampling
from imreg.results.warping import Window

if TYPE_CHECKING:
    from imreg.mosaics.mosaic import Mosaic


@click.command("apply")
@click.argument("saved", type=PATH)
@click.argument("paths", metavar="INPUT...", type=PATH, nargs=-1, required=True)
@click.option("--output", type=PATH, metavar="FILE", required=True, help="Write the moved INPUT.")
@click.option("--inverse", is_flag=True, help="From the scene to the template.")
@click.option(
    "--entry", metavar="NAME[:FRAME]", help="Which of a journal's or a mosaic's images, and perhaps which frame."
)
@sampling_options
@blend_option
@canvas_option
@click.option(
    "--columns", multiple=True, callback=columns_of, metavar="X,Y", help="Of a table: names, or numbers from 1."
)
@megapixels_option
@json_option
def command(
    saved: Path,
    paths: tuple[Path, ...],
    output: Path,
    inverse: bool,
    entry: str | None,
    interpolation: str,
    fill: Fill,
    blend: bool,
    canvas: str,
    columns: list[tuple[str, str]],
    max_megapixels: float,
    as_json: bool,
) -> int:
    """Move an image, a stack, points or GeoJSON by a saved result.

    SAVED is a file from --save, or the journal of imreg align. A saved mosaic takes an INPUT for each of its images.
    """
    check_outputs([output], [saved, *paths])
    request = _Request(
        saved=saved,
        paths=paths,
        output=output,
        inverse=inverse,
        entry=entry,
        sampling=Sampling(interpolation, fill),
        blend=blend and interpolation != "nearest",
        canvas=canvas,
        columns=columns[0] if columns else None,
        max_megapixels=max_megapixels,
    )
    content = read_json(saved)
    offset = [0, 0]
    if MOSAIC.is_format_of(content):
        _apply_mosaic(content, request)
    elif (window := _apply_result(request)) is not None:
        offset = [-window.left, -window.top]
    if as_json:
        print_json({"output": str(output), "offset": offset})
    return 0


@dataclass(frozen=True)
class _Request:
    """The command's arguments."""

    saved: Path
    paths: tuple[Path, ...]
    output: Path
    inverse: bool
    entry: str | None
    sampling: Sampling
    blend: bool
    canvas: str
    columns: tuple[str, str] | None
    max_megapixels: float


def _apply_result(request: _Request) -> Window | None:
    """Move the input by a saved result or a journal. For pixels, returns the window that the output shows."""
    path, *others = request.paths
    if others:
        raise InputError(f"{request.saved}: it moves one INPUT at a time; only a saved mosaic takes several")
    stack = open_stack(path, request.max_megapixels)
    alignments = alignments_in(request.saved, request.entry, path, stack is not None)
    if stack is None and len(alignments) > 1:
        stack = open_stack(path, request.max_megapixels, must=True)
    if stack is None and is_table(path):
        if len(alignments) > 1:
            raise InputError(
                f"{path}: points need one frame's map, not {len(alignments)}; choose with --entry NAME:FRAME"
            )
        _move_points(lambda _: [(slice(None), PointMap.of(alignments[0]))], request)
        return None

    if alignments[0].extents is None:
        raise InputError(f"{request.saved}: it is a match of point sets, so it moves a table of points and not {path}")
    if request.inverse:
        alignments = [alignment.inverted() for alignment in alignments]
    with progress(math.prod(stack.shape) if stack else None, "writing") as advance:
        step = partial(advance, "writing")
        window, warnings = apply_to_pixels(
            alignments, path, stack, request.output, request.sampling, request.canvas, request.max_megapixels, step
        )
    for warning in warnings:
        warn(warning)
    if request.canvas == "union":
        say_offset(window, request.output)
    return window


def _apply_mosaic(content: Record, request: _Request) -> None:
    """The mosaics' modules are imported only here and below, since they are slow to load."""
    from imreg.apply.mosaic import image_number, point_maps
    from imreg.mosaics.saved import restored_mosaic

    if request.canvas != "scene":
        raise InputError(f"{request.saved}: a mosaic's canvas already holds all its images, so it takes no --canvas")
    mosaic = restored_mosaic(content, request.saved)
    number = None if request.entry is None else image_number(mosaic, request.entry, request.saved)
    path, *others = request.paths
    if not others and path.is_file() and is_table(path):
        _move_points(partial(point_maps, mosaic, number, request.saved, path), request)
    else:
        _render_mosaic(mosaic, number, request)


def _move_points(maps_of: MapsOfRows, request: _Request) -> None:
    with progress(doing="moving the points"):
        notes = apply_to_points(maps_of, request.paths[0], request.output, request.inverse, request.columns)
    for text in notes:
        note(text)


def _render_mosaic(mosaic: "Mosaic", number: int | None, request: _Request) -> None:
    from imreg.apply.mosaic import other_tiles
    from imreg.mosaics.mosaic import renderer_of
    from imreg.mosaics.outputs import check_picture, write_mosaic

    if request.inverse:
        raise InputError(f"{request.saved}: a mosaic moves only points back into its images")
    tiles = other_tiles(mosaic, list(request.paths), number, request.max_megapixels)
    check_outputs([request.output], [tile.path for tile in tiles])
    check_picture(request.output, tiles[0], request.sampling.fill)
    with progress(doing="rendering") as advance:
        renderer = renderer_of(mosaic, tiles, request.blend, request.sampling.fill, advance)
        write_mosaic(renderer, request.output)
    for warning in renderer.notes:
        warn(warning)
