"""A mosaic as plain data: for JSON, for its saved file, and for people."""

from __future__ import annotations

import base64
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from imreg.arrays import corners_of
from imreg.files.atomic import seen_from
from imreg.files.stored import Record
from imreg.results.figures import Figures

if TYPE_CHECKING:
    from imreg.mosaics.mosaic import Mosaic


def record(mosaic: Mosaic) -> Record:
    """The object that `--json` prints."""
    group_of = {image: label for label, group in enumerate(mosaic.groups) for image in group}
    return {
        "complete": bool(mosaic),
        "model": mosaic.model,
        "size": list(mosaic.size),
        "focal_length": mosaic.focal_length,
        "warnings": list(mosaic.warnings),
        "images": [_image_record(mosaic, index, group_of[index]) for index in range(len(mosaic._tiles))],
        "seams": [seam._asdict() for seam in mosaic.seams],
    }


def saved_record(mosaic: Mosaic, folder: Path) -> Record:
    """`record`, with all that is needed to restore the mosaic from a file in `folder`."""
    layout = mosaic._layout
    content = record(mosaic)
    for image, tile, shape, matrix in zip(
        content["images"], mosaic._tiles, layout.shapes, layout.matrices, strict=True
    ):
        image["size"] = shape[::-1].tolist()
        image["matrix"] = (matrix if image["placed"] else np.eye(3)).tolist()
        image["source"] = None if tile.path is None else seen_from(folder, tile.path)
        image["series"] = tile.series
        if tile.frame is not None:
            image["frame"] = tile.frame.number
    if (mask := mosaic._tiles[0].mask) is not None:
        content["mask"] = base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()
    return content | {"distortion": layout.distortion, "origin": list(layout.origin)}


def figures(mosaic: Mosaic) -> Figures:
    placed = mosaic.placed
    rows = []
    if placed.any():
        model = mosaic.model
        if mosaic.focal_length:
            model += f", with a focal length of {mosaic.focal_length:.0f} px"
        rows += [("model", model), ("size", "{} x {} px".format(*mosaic.size))]
    errors = [seam.error for seam in mosaic.seams if placed[seam.first]]
    seams = str(len(errors))
    if errors:
        seams += f"; median error {np.median(errors):.2f} px, worst {max(errors):.2f} px"
    return [*rows, ("seams", seams)]


def _image_record(mosaic: Mosaic, index: int, group: int) -> Record:
    """Only the first group is placed, and only its images have corners."""
    layout = mosaic._layout
    is_placed = group == 0
    return {
        "name": mosaic._tiles[index].name,
        "placed": is_placed,
        "implied": index in mosaic._implied,
        "group": group,
        "corners": layout.to_mosaic(corners_of(layout.shapes[index]), index).tolist() if is_placed else None,
    }
