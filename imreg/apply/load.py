"""`load`: reading a saved result or a saved mosaic."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imreg.errors import InputError
from imreg.files.schema import MOSAIC_FORMAT, MOSAIC_VERSION, check_mosaic
from imreg.results.saved import read_json, restored
from imreg.results.saving import FORMAT

if TYPE_CHECKING:
    from imreg.mosaics.mosaic import Mosaic


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` or `--save` wrote: a `Registration` or a `Mosaic`.

    A result maps points, and warps the images that it is given. A mosaic also finds its own images, if they still lie
    where they did as seen from the file.

    Raises:
        InputError: if the file is neither.
    """
    content = read_json(Path(path))
    if content is None:
        raise InputError(f"{os.fspath(path)}: it is not one JSON object, as a saved result is; it may be cut short")
    if is_mosaic(content):
        return restored_mosaic(content, Path(path))
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{os.fspath(path)}: not a result that imreg saved; make one with --save or Registration.save")
    return restored(content, os.fspath(path))


def is_mosaic(content: Any) -> bool:
    return isinstance(content, dict) and content.get("format") == MOSAIC_FORMAT


def restored_mosaic(content: dict[str, Any], path: Path) -> Mosaic:
    from imreg.mosaics.layout import MOSAIC_MODELS, TURNING, Layout
    from imreg.mosaics.mosaic import Mosaic, Seam
    from imreg.mosaics.tiles import Tile

    if isinstance(version := content.get("version"), int) and version > MOSAIC_VERSION:
        raise InputError(f"{path}: format version {version} is from a newer imreg; upgrade")
    try:
        check_mosaic(content)
        images, model = content["images"], content["model"]
        matrices = np.array([image["matrix"] for image in images], np.float64)
        if model not in MOSAIC_MODELS or (model in TURNING and content["focal_length"] is None):
            raise ValueError(f"unknown model {model!r}, or no focal_length for it")
        if not (np.linalg.cond(matrices) < 1e15).all():
            raise ValueError("a matrix has no inverse")
    except ValueError as error:
        raise InputError(f"{path}: the mosaic is damaged: {error}") from None
    shapes, (x, y), (width, height) = (
        np.array([image["size"][::-1] for image in images], int),
        content["origin"],
        content["size"],
    )
    layout = Layout(
        model,
        shapes,
        matrices,
        content["distortion"],
        content["focal_length"] or 1.0,
        (x, y),
        (int(width), int(height)),
    )
    tiles = tuple(
        Tile(index, image["name"], image["source"] and path.parent / image["source"], series=image["series"])
        for index, image in enumerate(images)
    )
    labels = np.array([image["group"] for image in images])
    groups = tuple(tuple(np.flatnonzero(labels == label).tolist()) for label in sorted({0, *labels.tolist()}))
    implied = tuple(index for index, image in enumerate(images) if image["implied"])
    seams = tuple(Seam(*(seam[key] for key in Seam._fields)) for seam in content["seams"])
    return Mosaic(layout, tiles, groups, implied, seams, tuple(content["warnings"]))
