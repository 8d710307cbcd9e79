"""`imreg apply`."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from imreg.apply.load import is_mosaic, restored_mosaic
from imreg.apply.moving import (
    alignments_in,
    apply_to_pixels,
    apply_to_table,
    check_stays_text,
    is_table,
    table_to_move,
)
from imreg.apply.regions import BEND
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
from imreg.cli.terminal import say, warn
from imreg.errors import InputError
from imreg.files.atomic import check_outputs, write
from imreg.files.geojson import Regions, is_geojson
from imreg.files.rasters.sequences import open_stack
from imreg.images.warp import Fill, Sampling
from imreg.results.saved import read_json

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
    if is_mosaic(content := read_json(saved)):
        if canvas != "scene":
            raise InputError(f"{saved}: a mosaic's canvas already holds all its images, so it takes no --canvas")
        options = entry, inverse, blend and interpolation != "nearest", fill, columns[0] if columns else None
        _apply_mosaic(restored_mosaic(content, saved), saved, list(paths), output, *options, max_megapixels)
        if as_json:
            print_json({"output": str(output), "offset": [0, 0]})
        return 0
    path, *others = paths
    if others:
        raise InputError(f"{saved}: it moves one INPUT at a time; only a saved mosaic takes several")
    stack, offset = open_stack(path, max_megapixels), [0, 0]
    alignments = alignments_in(saved, entry, path, stack is not None)
    if stack is None and len(alignments) > 1:
        stack = open_stack(path, max_megapixels, must=True)
    if stack is None and is_table(path):
        with progress(doing="moving the points"):
            remarks = apply_to_table(alignments, path, output, inverse, columns[0] if columns else None)
        for note in remarks:
            say(f"note: {note}", err=True)
    elif alignments[0].extents is None:
        raise InputError(f"{saved}: it is a match of point sets, so it moves a table of points and not {path}")
    else:
        alignments = [alignment.inverted() for alignment in alignments] if inverse else alignments
        with progress(math.prod(stack.shape) if stack else None, "writing") as advance:
            sampling, step = Sampling(interpolation, fill), partial(advance, "writing")
            window, notes = apply_to_pixels(alignments, path, stack, output, sampling, canvas, max_megapixels, step)
        offset = [-window.left, -window.top]
        for note in notes:
            warn(note)
        if canvas == "union":
            say_offset(window, output)
    if as_json:
        print_json({"output": str(output), "offset": offset})
    return 0


def _apply_mosaic(
    mosaic: "Mosaic",
    saved: Path,
    paths: list[Path],
    output: Path,
    entry: str | None,
    inverse: bool,
    blend: bool,
    fill: Fill,
    columns: tuple[str, str] | None,
    limit: float,
) -> None:
    from imreg.apply.mosaic import image_number, moved_table, other_tiles
    from imreg.mosaics.mosaic import renderer_of
    from imreg.mosaics.outputs import check_picture, write_mosaic

    number = None if entry is None else image_number(mosaic, entry, saved)
    is_text = len(paths) == 1 and paths[0].is_file() and is_table(paths[0])
    if is_text and is_geojson(paths[0]):
        check_stays_text(paths[0], output)
        if number is None:
            raise InputError(f"{paths[0]}: say which image these regions are on with --entry")
        source, target = (None, number) if inverse else (number, None)
        write(output, Regions(paths[0]).moved(partial(mosaic.map_points, source=source, target=target), BEND))
        return
    if is_text:
        points = table_to_move(paths[0], output, columns)
        write(output, moved_table(mosaic, points, number, inverse, saved))
        for note in points.notes:
            say(f"note: {note}", err=True)
        return
    if inverse:
        raise InputError(f"{saved}: a mosaic moves only points back into its images")
    tiles = other_tiles(mosaic, paths, number, limit)
    check_outputs([output], [tile.path for tile in tiles])
    check_picture(output, tiles[0], fill)
    with progress(doing="rendering") as advance:
        write_mosaic(renderer := renderer_of(mosaic, tiles, blend, fill, advance), output)
    for note in renderer.notes:
        warn(note)
