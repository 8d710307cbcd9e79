"""The size of an image and where its pixels lie in the world."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, POLYNOMIALS = 33550, 33922, 34264, 50844
GEOTIFF = PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, 34735, 34736, 34737, POLYNOMIALS  # the others are its keys


@dataclass(frozen=True)
class Grid:
    """Where the pixels lie in the world. An output takes this from the reference, whose frame it has.

    Attributes:
        dpi, pixel_size: along x and y; the size in micrometres.
        geotiff: tags, as tifffile's `extratags`.
        wcs: FITS cards, as their 80-column text.
    """

    dpi: tuple[float, float] | None = None
    pixel_size: tuple[float, float] | None = None
    geotiff: tuple[tuple[Any, ...], ...] = ()
    wcs: tuple[str, ...] = ()

    def starting_at(self, left: int, top: int) -> "Grid":
        """The same grid with this pixel as its first."""
        geotiff = tuple((*tag[:3], _moved_tag(tag[0], tag[3], left, top), *tag[4:]) for tag in self.geotiff)
        return replace(self, geotiff=geotiff, wcs=tuple(_moved_card(card, left, top) for card in self.wcs))


class Extent(NamedTuple):
    """An image without its pixels: (height, width), and its grid."""

    shape: tuple[int, int]
    grid: Grid = Grid()

    def window(self, left: int, top: int, width: int, height: int) -> "Extent":
        """A part of it, or more than it."""
        return Extent((height, width), self.grid.starting_at(left, top))


def _moved_tag(code: int, value: Any, left: int, top: int) -> Any:
    if code == TIE_POINTS:
        return tuple(number - (left, top, 0, 0, 0, 0)[index % 6] for index, number in enumerate(value))
    if code == TRANSFORMATION:
        rows = (value[start : start + 4] for start in range(0, 16, 4))
        return tuple(number for x, y, z, shift in rows for number in (x, y, z, shift + x * left + y * top))
    return (*value[:2], value[2] - top, value[3] - left, *value[4:]) if code == POLYNOMIALS else value


def _moved_card(card: str, left: int, top: int) -> str:
    place = re.match(r"(CRPIX|LTV|CNPIX)([12])[A-Z]? *= *([-+.\dEeD]+)", card)
    if place is None:
        return card
    step = (left, top)[int(place[2]) - 1] * (1 if place[1] == "CNPIX" else -1)
    return f"{card[:8]}= {float(place[3].replace('D', 'E')) + step:20.14G}".ljust(80)
