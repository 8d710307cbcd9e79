"""A mosaic as plain data: what `--json` prints, and the file that `save` writes."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imreg.arrays import corners_of
from imreg.files.atomic import check_outputs, seen_from, write_json
from imreg.files.schema import MOSAIC_FORMAT, MOSAIC_VERSION

if TYPE_CHECKING:
    from imreg.mosaics.mosaic import Mosaic


def record(mosaic: Mosaic) -> dict[str, Any]:
    """The mosaic as JSON data. An image that was not placed has no corners."""
    layout, labels = mosaic._layout, {image: label for label, group in enumerate(mosaic.groups) for image in group}
    images = [
        {"name": tile.name, "placed": not labels[index], "implied": index in mosaic._implied, "group": labels[index]}
        | {"corners": None if labels[index] else layout.to_mosaic(corners_of(layout.shapes[index]), index).tolist()}
        for index, tile in enumerate(mosaic._tiles)
    ]
    seams = [seam._asdict() for seam in mosaic.seams]
    frame = {"model": layout.model, "size": list(layout.size), "focal_length": mosaic.focal_length}
    return {"complete": bool(mosaic)} | frame | {"warnings": list(mosaic.warnings), "images": images, "seams": seams}


def figures(mosaic: Mosaic) -> list[tuple[str, str]]:
    """The mosaic's main figures, as (label, text) rows for people to read."""
    focal = f", with a focal length of {mosaic.focal_length:.0f} px" if mosaic.focal_length else ""
    placed = mosaic.placed
    errors = [seam.error for seam in mosaic.seams if placed[seam.first]]
    seams = f"{len(errors)}" + (
        f"; median error {np.median(errors):.2f} px, worst {max(errors):.2f} px" if errors else ""
    )
    rows = [("model", mosaic.model + focal), ("size", "{} x {} px".format(*mosaic.size))] * bool(placed.any())
    return [*rows, ("seams", seams)]


def save(mosaic: Mosaic, path: Path) -> None:
    layout, content = mosaic._layout, dict[str, Any](format=MOSAIC_FORMAT, version=MOSAIC_VERSION) | record(mosaic)
    check_outputs([path], [tile.path for tile in mosaic._tiles])
    for image, tile, shape, matrix in zip(
        content["images"], mosaic._tiles, layout.shapes, layout.matrices, strict=True
    ):
        image |= {"size": shape[::-1].tolist(), "matrix": (matrix if image["placed"] else np.eye(3)).tolist()}
        image |= {"source": tile.path and seen_from(path.parent, tile.path), "series": tile.series}
    write_json(path, content | {"distortion": layout.distortion, "origin": list(layout.origin)})
