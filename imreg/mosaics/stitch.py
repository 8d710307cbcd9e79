"""`stitch`."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array
from imreg.errors import InputError, require_choice
from imreg.files.tables.tile_positions import read_positions, stage_position
from imreg.images.reading import ImageSource
from imreg.jobs import run_jobs
from imreg.keypoints.prepared import Image
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName, resolve
from imreg.mosaics.layout import MOSAIC_MODELS
from imreg.mosaics.listing import tiles_of, with_mask
from imreg.mosaics.mosaic import Mosaic
from imreg.mosaics.result import mosaic_of
from imreg.mosaics.tiles import Tile, Views
from imreg.threads import each

R = TypeVar("R")
MosaicModel: TypeAlias = Literal["translation", "rigid", "similarity", "affine", "homography", "cylinder", "sphere"]
BATCH = 16  # tasks per batch; they share the images that they read, and the progress advances once a batch


def stitch(
    images: "Iterable[Image] | str | os.PathLike[str]",
    positions: "ArrayLike | str | os.PathLike[str] | None" = None,
    model: MosaicModel | None = None,
    *,
    mask: "ImageSource | None" = None,
    channel: int | None = None,
    matcher: MatcherName | Matcher = "topology",
    jobs: int = 1,
    scheduler: str | None = None,
) -> Mosaic:
    """Find where overlapping images lie in one picture. An image that belongs nowhere is left out, with a warning.

    The result holds no pixels: `render` reads the images again, so arrays must not be changed meanwhile.

    Args:
        images: in any order, each as for `match`; or a folder, a pattern such as "run/*.tif", an OME-TIFF of tiles, or
            a video, whose frames are then chosen.
        positions: (n, 2) the rough x, y of each image's first pixel; or a table of them, or Fiji's
            TileConfiguration.txt. By default OME's stage positions, if all images have them.
        model: "translation" or "rigid" for a stage; "similarity", "affine" or "homography" for a plane; "cylinder" or
            "sphere" for a camera that turns. By default the simplest that fits and gives a natural picture.
        mask: one for all images, of their size. Where it is zero, a pixel is neither linked nor drawn.
        channel: the channel or band to register on, counted from 0. By default all bands.
        matcher: a name, an object from `imreg.matchers`, or your own.
        jobs, scheduler: the number of processes, or the address of a Dask scheduler.

    Returns:
        Where each image lies. It is true if every image was placed.

    Raises:
        InputError: if an image or the positions cannot be read, or an option is unknown.
    """
    for name, value, least in ("jobs", jobs, 1), ("channel", channel or 0, 0):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    if model is not None:
        require_choice("model", model, MOSAIC_MODELS)
    tiles = with_mask(tiles_of(images, channel), mask)
    return mosaic_of(tiles, guessed_positions(tiles, positions), model, resolve(matcher), BatchRunner(jobs, scheduler))


def guessed_positions(tiles: list[Tile], positions: Any) -> list[Array]:
    """Alternative guesses at the tiles' positions; empty if none is known.

    The user's positions are the only guess. Otherwise the stage's give four, since each of its axes may run either way.
    """
    if isinstance(positions, str | os.PathLike):
        names = [tile.name for tile in tiles]
        return [read_positions(Path(positions), names, lambda: tiles[0].raster().grid.pixel_size)]
    if positions is not None:
        try:
            values = np.array(positions, np.float64)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.shape != (len(tiles), 2) or not (np.abs(values) < 1e12).all():
            raise InputError(f"positions must be {len(tiles)} rows of x and y, one for each image, and finite")
        return [values]
    stage = []
    for tile in tiles:
        is_tiff = tile.path is not None and tile.path.suffix.lower() in (".tif", ".tiff")
        place = stage_position(tile.raster()) if is_tiff else None
        if place is None:
            return []
        stage.append(place)
    if not np.ptp(stage, axis=0).any():  # some programs write one position for all
        return []
    return [np.multiply(stage, signs) for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))]


def grid_positions(tiles: list[Tile], columns: int, rows: int, overlap: float, snake: bool) -> Array:
    """Row by row from the top left. On a `snake`, every other row runs backwards."""
    if not (rows - 1) * columns < len(tiles) <= rows * columns:
        raise InputError(
            f"a grid of {columns} x {rows} does not suit {len(tiles)} images; only its last row may be short"
        )
    row, column = np.divmod(np.arange(len(tiles)), columns)
    column = np.where(snake & (row % 2 == 1), columns - 1 - column, column)
    return np.column_stack([column, row]) * (1 - overlap) * tiles[0].raster().extent.shape[::-1]


@dataclass
class BatchRunner:
    """Runs a mosaic's tasks in batches: in this process on threads, which share what they have read, or as jobs."""

    jobs: int = 1
    scheduler: str | None = None
    advance: Callable[[str], None] = lambda doing: None
    _views: Views = field(default_factory=Views)

    def __call__(self, doing: str, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> list[R]:
        batches = [(function, tasks[start : start + BATCH]) for start in range(0, len(tasks), BATCH)]
        if self.scheduler is None and (self.jobs == 1 or len(batches) < 2):
            parts: Iterable[list[R]] = (each(lambda task: function(self._views, *task), batch) for _, batch in batches)
        else:
            parts = run_jobs(_run_batch, batches, min(self.jobs, len(batches)), self.scheduler) if batches else ()
        results: list[R] = []
        for part in parts:
            results += part
            self.advance(f"{doing}: {len(results)} of {len(tasks)}")
        return results


def _run_batch(batch: tuple[Callable[..., R], Sequence[tuple[Any, ...]]]) -> list[R]:
    function, tasks = batch
    views = Views()
    return [function(views, *task) for task in tasks]
