"""A photograph's focal length, from its EXIF data."""

import math
import struct

from imreg.files.rasters.exif import EXIF_IFD
from imreg.files.rasters.raster import Raster

# Exif tags.
FOCAL_LENGTH = 0x920A
IN_35_MM = 0xA405
PLANE_RESOLUTION = 0xA20E
PLANE_UNIT = 0xA210
WIDTH = 0xA002
HEIGHT = 0xA003

FILM_DIAGONAL = math.hypot(36, 24)  # millimetres
MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}  # in each unit of the focal plane's resolution
PLAUSIBLE = 0.2, 30.0  # focal lengths, in the image's diagonals


def focal_length_of(raster: Raster) -> float | None:
    """In pixels. It allows for an image that was resized since, and cannot know of one that was cropped."""
    if not raster.metadata.exif:
        return None
    from PIL import Image

    exif = Image.Exif()
    diagonal = math.hypot(*raster.extent.shape)
    try:
        exif.load(raster.metadata.exif)
        tags = exif.get_ifd(EXIF_IFD)
        if tags.get(IN_35_MM):
            in_diagonals = float(tags[IN_35_MM]) / FILM_DIAGONAL
        else:
            per_millimetre = float(tags[PLANE_RESOLUTION]) / MILLIMETRES[tags.get(PLANE_UNIT, 2)]
            as_taken = math.hypot(tags.get(WIDTH, 0), tags.get(HEIGHT, 0)) or diagonal
            in_diagonals = float(tags[FOCAL_LENGTH]) * per_millimetre / as_taken
    except (SyntaxError, ValueError, TypeError, KeyError, OSError, struct.error):
        return None
    return in_diagonals * diagonal if PLAUSIBLE[0] < in_diagonals < PLAUSIBLE[1] else None
