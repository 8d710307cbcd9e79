"""Reading a saved mosaic."""

import base64
import zlib
from pathlib import Path

import numpy as np

from imreg.arrays import Array
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.schema import check_mosaic
from imreg.files.stored import MOSAIC, Record
from imreg.mosaics.frames import Video, VideoFrame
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
        mask = _mask(content["mask"], *layout.shapes[0].tolist()) if "mask" in content else None
        tiles = _tiles(images, path.parent, mask)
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


def _mask(text: object, height: int, width: int) -> Array:
    """From its rows as bits, compressed by zlib, in base 64."""
    length = -(-height * width // 8)
    try:
        bits = zlib.decompressobj().decompress(base64.b64decode(str(text)), length + 1)
    except (ValueError, zlib.error):
        bits = b""
    if len(bits) != length:
        raise ValueError("its mask is damaged")
    return np.unpackbits(np.frombuffer(bits, np.uint8), count=height * width).reshape(height, width).view(bool)


def _tiles(images: list[Record], folder: Path, mask: Array | None) -> tuple[Tile, ...]:
    videos: dict[Path, Video] = {}
    tiles = []
    for index, image in enumerate(images):
        source = folder / image["source"] if image["source"] else None
        frame = None
        if source is not None and (number := image.get("frame")) is not None:
            if type(number) is not int or number < 0:
                raise ValueError("an image's frame is not a whole number")
            frame = VideoFrame(videos.setdefault(source, Video(source, MAX_MEGAPIXELS)), number)
        tiles.append(Tile(index, image["name"], source, series=image["series"], frame=frame, mask=mask))
    return tuple(tiles)
