"""The size of an image and where its pixels lie in the world."""

import re
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any, NamedTuple, TypeAlias

import numpy as np

PIXEL_SCALE = 33550
TIE_POINTS = 33922
TRANSFORMATION = 34264
POLYNOMIALS = 50844
GEOTIFF = PIXEL_SCALE, TIE_POINTS, TRANSFORMATION, 34735, 34736, 34737, POLYNOMIALS  # 34735 to 34737 hold the GeoKeys

Table: TypeAlias = tuple[tuple[str, ...], list[Any]]  # a FITS extension's cards and values


@dataclass(frozen=True)
class Grid:
    """Where the pixels lie in the world. An output takes this from the reference, since it is in the same coordinates.

    Attributes:
        dpi, pixel_size: each along x and y. The pixel size is in micrometres.
        geotiff: tags, as tifffile's `extratags`.
        wcs: FITS cards, as their 80-column text.
        wcs_tables: the lookup tables of its distortion.
    """

    dpi: tuple[float, float] | None = None
    pixel_size: tuple[float, float] | None = None
    geotiff: tuple[tuple[Any, ...], ...] = ()
    wcs: tuple[str, ...] = ()
    wcs_tables: tuple[Table, ...] = ()

    @property
    def unplaced(self) -> "Grid":
        """The size of the pixels alone, with no place on a map or in the sky."""
        return Grid(self.dpi, self.pixel_size)

    def starting_at(self, left: int, top: int) -> "Grid":
        """The same grid with this pixel as its first."""
        scale = next((tag[3] for tag in self.geotiff if tag[0] == PIXEL_SCALE), None)
        geotiff = tuple((*tag[:3], _moved_tag(tag[0], tag[3], scale, left, top), *tag[4:]) for tag in self.geotiff)
        wcs = tuple(_moved_card(_moved_card(card, "CRPIX|LTV", -left, -top), "CNPIX", left, top) for card in self.wcs)
        is_for_rows = any(re.match("AXISCORR= *2", card) for card in wcs)  # an older table, of one dimension
        steps = [(-top, 0) if is_for_rows and np.ndim(values) == 1 else (-left, -top) for _, values in self.wcs_tables]
        tables = tuple(
            (tuple(_moved_card(card, "CRVAL", *step) for card in cards), values)
            for (cards, values), step in zip(self.wcs_tables, steps, strict=True)
        )
        return replace(self, geotiff=geotiff, wcs=wcs, wcs_tables=tables)

    def for_rows_of(self, image: "Grid", is_mirrored: bool) -> "Grid":
        """This grid with the FITS `ROWORDER` of `image`, unless it has its own. Mirroring reverses that order."""
        card = next((card for card in image.wcs if card.startswith("ROWORDER")), None)
        if card is None or any(own.startswith("ROWORDER") for own in self.wcs):
            return self
        if is_mirrored:
            card = f"ROWORDER= '{'BOTTOM-UP' if 'TOP-DOWN' in card[:22].upper() else 'TOP-DOWN'}'".ljust(80)
        return replace(self, wcs=(*self.wcs, card))


class Extent(NamedTuple):
    """An image without its pixels: (height, width), and its grid."""

    shape: tuple[int, int]
    grid: Grid = Grid()

    def window(self, left: int, top: int, width: int, height: int) -> "Extent":
        """The extent of a rectangle of the image, which may reach beyond its edges."""
        return Extent((height, width), self.grid.starting_at(left, top))


def _moved_tag(code: int, value: Any, scale: Any, left: int, top: int) -> Any:
    if code == TIE_POINTS and len(value) == 6 and scale is not None:  # some readers assume a tie point at (0, 0)
        column, row, height, x, y, z = value
        return 0.0, 0.0, height, x + (left - column) * scale[0], y - (top - row) * scale[1], z
    if code == TIE_POINTS:  # ground control points
        shifts = cycle((left, top, 0, 0, 0, 0))
        return tuple(number - shift for number, shift in zip(value, shifts, strict=False))
    if code == TRANSFORMATION:
        rows = (value[start : start + 4] for start in range(0, 16, 4))
        return tuple(number for x, y, z, shift in rows for number in (x, y, z, shift + x * left + y * top))
    return (*value[:2], value[2] - top, value[3] - left, *value[4:]) if code == POLYNOMIALS else value


def _moved_card(card: str, keywords: str, across: int, down: int) -> str:
    """The FITS card, with `across` or `down` added to its value if it is one of `keywords` for axis 1 or 2."""
    place = re.match(rf"(?:{keywords})([12])[A-Z]? *= *([-+.\d]+([EeD][-+]?\d+)?)", card)
    if place is None:
        return card
    value = float(place[2].replace("D", "E"))
    shift = across if place[1] == "1" else down
    return f"{card[:8]}= {value + shift:20.14G}".ljust(80)
