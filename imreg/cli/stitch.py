"""`imreg stitch`."""

import re
from pathlib import Path

import click
import numpy as np

from imreg.cli.options import (
    PATH,
    blend_option,
    channel_option,
    file_option,
    fill_option,
    jobs_option,
    json_option,
    matcher_options,
    megapixels_option,
    scheduler_option,
)
from imreg.cli.printing import labelled, print_json, progress, warn_if_among_inputs, warn_not_written
from imreg.cli.terminal import say, warn
from imreg.errors import InputError
from imreg.files.atomic import check_outputs, write
from imreg.files.text import number
from imreg.images.warp import Fill
from imreg.matchers.registry import resolve
from imreg.mosaics.layout import MOSAIC_MODELS
from imreg.mosaics.listing import tiles_of, with_mask
from imreg.mosaics.mosaic import Mosaic, cropped_mosaic, renderer_of
from imreg.mosaics.outputs import check_picture, write_mosaic
from imreg.mosaics.records import figures, record
from imreg.mosaics.rendering import Renderer
from imreg.mosaics.result import mosaic_of
from imreg.mosaics.stitch import BatchRunner, grid_positions, guessed_positions

STILL_VIDEO = "its view does not move, so there is nothing to join"


def _grid(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if (match := re.fullmatch(r"\s*([1-9]\d{0,5})\s*[xX\N{MULTIPLICATION SIGN},]\s*([1-9]\d{0,5})\s*", text)) is None:
        raise click.BadParameter("give the columns and the rows, such as 4x3")
    return int(match[1]), int(match[2])


def _share(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    value = number(text.removesuffix("%"))
    unit = 100 if text.endswith("%") else 1
    if value is None or not 0 <= value < unit:
        raise click.BadParameter("give a share from 0 to 1, such as 0.1, or 10%")
    return value / unit


@click.command("stitch")
@click.argument("images", metavar="IMAGE...", type=PATH, nargs=-1, required=True)
@click.option("--output", type=PATH, metavar="FILE", required=True, help="Write the mosaic.")
@file_option("--positions", "Rough positions: a table, or Fiji's TileConfiguration.txt.")
@click.option("--grid", callback=_grid, metavar="COLSxROWS", help="The images lie row by row in this grid.")
@click.option("--overlap", callback=_share, metavar="SHARE", help="Of neighbours in the grid, such as 0.1.")
@click.option("--snake", is_flag=True, help="Every other row of the grid runs backwards.")
@click.option("--model", type=click.Choice(MOSAIC_MODELS), help="By default the simplest that fits.")
@file_option("--mask", "One for all images: where it is black, a pixel is neither linked nor drawn.")
@channel_option
@blend_option
@fill_option
@click.option("--crop", is_flag=True, help="Keep the largest rectangle that the images cover.")
@click.option("--alpha", is_flag=True, help="Make transparent what no image covers.")
@file_option("--save", "Save the places, for imreg apply.")
@file_option("--report", "Write a page with the picture, its layout, and each seam close up.")
@matcher_options
@megapixels_option
@jobs_option(1)
@scheduler_option
@json_option
def command(
    images: tuple[Path, ...],
    output: Path,
    positions: Path | None,
    grid: tuple[int, int] | None,
    overlap: float | None,
    snake: bool,
    model: str | None,
    mask: Path | None,
    channel: int | None,
    blend: bool,
    fill: Fill,
    crop: bool,
    alpha: bool,
    save: Path | None,
    report: Path | None,
    matcher: str,
    form: str,
    max_megapixels: float,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
) -> int:
    """Join tiles, a panorama or a survey into one picture.

    The images may come in any order. An IMAGE may be a folder, a quoted pattern, an OME-TIFF of tiles, or a video.
    """
    is_half_a_grid = (grid is None) != (overlap is None) or (snake and grid is None)
    if is_half_a_grid or (grid and positions):
        raise InputError("give --positions, or --grid with --overlap and perhaps --snake, or neither")
    with progress(doing="listing the images"):
        tiles = with_mask(tiles_of(images, channel, max_megapixels), mask)
    check_outputs([output, save, report], [positions, mask, *(tile.path for tile in tiles)])
    if len(tiles) < 2:
        cause = "it is a single image; name the images to join" if tiles[0].frame is None else STILL_VIDEO
        raise InputError(f"{images[0]}: {cause}")
    check_picture(output, tiles[0], fill, alpha)
    warn_if_among_inputs(output, images)
    rough = positions if grid is None else grid_positions(tiles, *grid, overlap or 0.0, snake)

    with progress(doing="reading") as advance:
        workers = BatchRunner(jobs, scheduler, advance)
        mosaic = mosaic_of(tiles, guessed_positions(tiles, rough), model, resolve(matcher, form), workers)
    del workers  # this frees the images that they cache
    notes: list[str] = []
    # Write the files before printing, and the small ones first, so that a full disk does not lose the placements.
    try:
        if mosaic.placed.any():
            if crop:
                with progress(doing="cropping"):
                    mosaic = cropped_mosaic(mosaic)
            if save:
                mosaic.save(save)
            with progress(doing="finding seams") as advance:
                renderer = renderer_of(mosaic, None, blend, fill, advance)
                if report:
                    _write_report(report, mosaic, renderer)
                write_mosaic(renderer, output, alpha)
            notes += renderer.notes
        elif report:
            _write_report(report, mosaic, None)
    finally:
        if as_json:
            print_json(record(mosaic))
        else:
            say(f"placed {np.count_nonzero(mosaic.placed)} of {len(tiles)} images", *labelled(figures(mosaic)))
        for warning in *mosaic.warnings, *notes:
            warn(warning)
        if not mosaic.placed.any():
            warn_not_written(output, cause="no two images overlap")
    return 0 if mosaic else 1


def _write_report(path: Path, mosaic: Mosaic, renderer: Renderer | None) -> None:
    from imreg.report.mosaic_page import mosaic_page

    write(path, mosaic_page(mosaic, renderer))
