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
CARD_WIDTH = 80  # characters in a line of a FITS header
MICROMETRES_PER_INCH = 25_400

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

    @property
    def implied_dpi(self) -> tuple[float, float] | None:
        """`dpi`, or else what the pixel size comes to."""
        return self.dpi or _per_inch(self.pixel_size)

    @property
    def implied_pixel_size(self) -> tuple[float, float] | None:
        """`pixel_size`, or else what the dpi come to."""
        return self.pixel_size or _per_inch(self.dpi)

    def starting_at(self, left: int, top: int) -> "Grid":
        """The same grid with this pixel as its first."""
        scale = next((value for code, _, _, value, *_ in self.geotiff if code == PIXEL_SCALE), None)
        geotiff = tuple(
            (code, kind, count, _moved_tag(code, value, scale, left, top), *rest)
            for code, kind, count, value, *rest in self.geotiff
        )
        wcs = _moved_cards(self.wcs, "CRPIX|LTV", -left, -top)
        wcs = _moved_cards(wcs, "CNPIX", left, top)
        is_for_rows = any(re.match("AXISCORR= *2", card) for card in wcs)  # an older table, of one dimension
        tables = []
        for cards, values in self.wcs_tables:
            step = (-top, 0) if is_for_rows and np.ndim(values) == 1 else (-left, -top)
            tables.append((_moved_cards(cards, "CRVAL", *step), values))
        return replace(self, geotiff=geotiff, wcs=wcs, wcs_tables=tuple(tables))

    def for_rows_of(self, image: "Grid", is_mirrored: bool) -> "Grid":
        """This grid with the FITS `ROWORDER` of `image`, unless it has its own. Mirroring reverses that order."""
        card = next((card for card in image.wcs if card.startswith("ROWORDER")), None)
        if card is None or any(own.startswith("ROWORDER") for own in self.wcs):
            return self
        if is_mirrored:
            value = card.partition("/")[0].upper()  # a comment may follow
            order = "BOTTOM-UP" if "TOP-DOWN" in value else "TOP-DOWN"
            card = f"ROWORDER= '{order}'".ljust(CARD_WIDTH)
        return replace(self, wcs=(*self.wcs, card))


class Extent(NamedTuple):
    """An image without its pixels: (height, width), and its grid."""

    shape: tuple[int, int]
    grid: Grid = Grid()

    def window(self, left: int, top: int, width: int, height: int) -> "Extent":
        """The extent of a rectangle of the image, which may reach beyond its edges."""
        return Extent((height, width), self.grid.starting_at(left, top))


def _per_inch(values: tuple[float, float] | None) -> tuple[float, float] | None:
    return None if values is None else (MICROMETRES_PER_INCH / values[0], MICROMETRES_PER_INCH / values[1])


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
    if code == POLYNOMIALS:
        bias, noise, row, column, *rest = value
        return bias, noise, row - top, column - left, *rest
    return value


def _moved_cards(cards: tuple[str, ...], keywords: str, across: int, down: int) -> tuple[str, ...]:
    return tuple(_moved_card(card, keywords, across, down) for card in cards)


def _moved_card(card: str, keywords: str, across: int, down: int) -> str:
    """The FITS card, with `across` or `down` added to its value if it is one of `keywords` for axis 1 or 2."""
    place = re.match(rf"(?:{keywords})([12])[A-Z]? *= *([-+.\d]+([EeD][-+]?\d+)?)", card)
    if place is None:
        return card
    value = float(place[2].replace("D", "E"))
    shift = across if place[1] == "1" else down
    return f"{card[:8]}= {value + shift:20.14G}".ljust(CARD_WIDTH)
