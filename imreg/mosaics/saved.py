"""Reading a saved mosaic."""

from pathlib import Path

import numpy as np

from imreg.files.schema import check_mosaic
from imreg.files.stored import MOSAIC, Record
from imreg.mosaics.layout import MOSAIC_MODELS, TURNING, Layout
from imreg.mosaics.mosaic import Mosaic, Seam
from imreg.mosaics.tiles import Tile

WORST_CONDITION = 1e15  # of a matrix; beyond it, float64 leaves no right digit in the inverse


def restored_mosaic(content: Record, path: Path) -> Mosaic:
    """The mosaic in the object of the file at `path`, from which its images are sought."""
    with MOSAIC.reading(content, str(path)):
        check_mosaic(content)
        layout = _layout(content)
    images = content["images"]
    tiles = tuple(_tile(index, image, path.parent) for index, image in enumerate(images))
    labels = np.array([image["group"] for image in images])
    # Group 0 is the mosaic itself, so it is there even if it is empty.
    groups = tuple(tuple(np.flatnonzero(labels == label).tolist()) for label in sorted({0, *labels.tolist()}))
    implied = tuple(index for index, image in enumerate(images) if image["implied"])
    seams = tuple(Seam(*(seam[key] for key in Seam._fields)) for seam in content["seams"])
    return Mosaic(layout, tiles, groups, implied, seams, tuple(content["warnings"]))


def _layout(content: Record) -> Layout:
    model = content["model"]
    if model not in MOSAIC_MODELS or (model in TURNING and content["focal_length"] is None):
        raise ValueError(f"unknown model {model!r}, or no focal_length for it")
    matrices = np.array([image["matrix"] for image in content["images"]], np.float64)
    if not (np.linalg.cond(matrices) < WORST_CONDITION).all():
        raise ValueError("a matrix has no inverse")
    return Layout(
        model=model,
        shapes=np.array([image["size"][::-1] for image in content["images"]], int),
        matrices=matrices,
        distortion=content["distortion"],
        radius=content["focal_length"] or 1.0,
        origin=tuple(content["origin"]),
        size=tuple(content["size"]),
    )


def _tile(index: int, image: Record, folder: Path) -> Tile:
    source = folder / image["source"] if image["source"] else None
    return Tile(index, image["name"], source, series=image["series"])
