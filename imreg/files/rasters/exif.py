"""EXIF and XMP, less what warping makes false: the orientation, the size, and places in the picture."""

import re
import struct
from typing import Any

from imreg.files.rasters.grid import Grid

ORIENTATION = 0x0112
EXIF_IFD, GPS_IFD = 0x8769, 0x8825
_WIDTH, _HEIGHT = 0xA002, 0xA003
_RESOLUTION = 0x011A, 0x011B, 0x0128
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


def moved_exif(exif: bytes, size: tuple[int, int], grid: Grid) -> Any:
    """The EXIF data as a Pillow `Exif` for an upright image of `size`, with no thumbnail; None if it is too damaged."""
    from PIL import Image

    old, new = Image.Exif(), Image.Exif()
    try:
        old.load(exif)
        new.update({tag: value for tag, value in old.items() if tag not in {*_LAYOUT, EXIF_IFD, GPS_IFD}})
        new[ORIENTATION] = 1
        if grid.dpi is not None:
            new.update(dict(zip(_RESOLUTION, (*grid.dpi, 2), strict=True)))
        if details := {tag: value for tag, value in old.get_ifd(EXIF_IFD).items() if tag not in _OF_THE_GRID}:
            new[EXIF_IFD] = details | ({_WIDTH: size[0], _HEIGHT: size[1]} if _WIDTH in details else {})
        if place := old.get_ifd(GPS_IFD):
            new[GPS_IFD] = place
        new.tobytes()
    except (SyntaxError, ValueError, TypeError, KeyError, OSError, struct.error):
        return None
    return new


def moved_xmp(xmp: bytes) -> bytes:
    xmp = re.sub(rb"""(tiff:Orientation(?:=["']|>))\s*\d""", rb"\g<1>1", xmp)
    xmp = re.sub(rb"\s" + _XMP_OF_THE_GRID + rb"""=("[^"]*"|'[^']*')""", b"", xmp)
    return re.sub(rb"<(" + _XMP_OF_THE_GRID + rb")\b(?:[^>]*/>|.*?</\1>)", b"", xmp, flags=re.DOTALL)


def fitting_icc(icc: bytes | None, colour: str) -> bytes | None:
    """The profile, if it is for the colours that are written."""
    return icc if icc and icc[16:20] == {"rgb": b"RGB ", "cmyk": b"CMYK"}.get(colour, b"GRAY") else None
