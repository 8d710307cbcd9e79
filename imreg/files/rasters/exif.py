"""EXIF and XMP, less what warping makes false: the orientation, the size, and places in the picture."""

import re
import struct
from typing import Any

from imreg.files.rasters.raster import Raster

ORIENTATION = 0x0112
EXIF_IFD, GPS_IFD = 0x8769, 0x8825
_WIDTH, _HEIGHT = 0xA002, 0xA003
X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = 0x011A, 0x011B, 0x0128
_INCH = 2
# Description, make, model, software, date, artist, computer and copyright. The other tags of a main directory describe
# the file's layout.
DESCRIPTIVE = 0x010E, 0x010F, 0x0110, 0x0131, 0x0132, 0x013B, 0x013C, 0x8298
_LAYOUT = {*range(0x00FE, 0x010D), 0x0111, *range(0x0115, 0x011D), 0x0128, 0x0201, 0x0202, 0x014A}
# Tags that are dropped: the subject's area and location, the focal plane's resolution, and the pointer to the
# interoperability directory, which is not copied.
_OF_THE_GRID = 0x9214, 0xA214, 0xA20E, 0xA20F, 0xA210, 0xA005
_XMP_OF_THE_GRID = (
    rb"(?:tiff:(?:ImageWidth|ImageLength|[XY]Resolution|ResolutionUnit)|exif:Pixel[XY]Dimension"
    rb"|xmp:Thumbnails|mwg-rs:Regions|GPano:\w+)"
)


def moved_exif(raster: Raster) -> Any:
    """A Pillow `Exif` that is true of the warped raster, with no thumbnail; empty if it had none, or too damaged."""
    if not raster.metadata.exif:
        return {}
    from PIL import Image

    old = Image.Exif()
    new = Image.Exif()
    try:
        old.load(raster.metadata.exif)
        new.update({tag: value for tag, value in old.items() if tag not in {*_LAYOUT, EXIF_IFD, GPS_IFD}})
        new[ORIENTATION] = 1
        if raster.grid.dpi is not None:
            new[X_RESOLUTION], new[_Y_RESOLUTION] = raster.grid.dpi
            new[_RESOLUTION_UNIT] = _INCH
        details = {tag: value for tag, value in old.get_ifd(EXIF_IFD).items() if tag not in _OF_THE_GRID}
        if _WIDTH in details:
            details[_WIDTH], details[_HEIGHT] = raster.size
        if details:
            new[EXIF_IFD] = details
        if place := old.get_ifd(GPS_IFD):
            new[GPS_IFD] = place
        new.tobytes()  # a damaged tag may fail only when it is written
    except (SyntaxError, ValueError, TypeError, KeyError, OSError, struct.error):
        return {}
    return new


def moved_xmp(xmp: bytes) -> bytes:
    xmp = re.sub(rb"""(tiff:Orientation(?:=["']|>))\s*\d""", rb"\g<1>1", xmp)
    xmp = re.sub(rb"\s" + _XMP_OF_THE_GRID + rb"""=("[^"]*"|'[^']*')""", b"", xmp)
    return re.sub(rb"<(" + _XMP_OF_THE_GRID + rb")\b(?:[^>]*/>|.*?</\1>)", b"", xmp, flags=re.DOTALL)


def fitting_icc(icc: bytes | None, colour: str) -> bytes | None:
    """The profile, if it is for the colours that are written."""
    space = {"rgb": b"RGB ", "cmyk": b"CMYK"}.get(colour, b"GRAY")
    return icc if icc and icc[16:20] == space else None
