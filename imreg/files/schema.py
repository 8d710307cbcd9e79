"""What each key of a stored file may hold. A saved result and a line of a journal share their keys.

The types below are only checked against; readers go on with the plain JSON. Unknown keys pass.
"""

import math
import re
from pathlib import PurePath
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct

from imreg.files.rasters.grid import GEOTIFF

MOST_PIXELS = 2**32  # of an image
MOST_MOSAIC_PIXELS = 1e11
MOST_CONTROLS = 1003  # along a side of a bend's lattice

# TIFF's numbers for the types of a tag's values.
_ASCII, _SHORT, _FLOAT, _DOUBLE = 2, 3, 11, 12
_GEO_ASCII_PARAMS = 34737  # GeoTIFF's one tag of text
_LEAST_VALUES = dict(zip(GEOTIFF, (2, 6, 16, 4, 1, math.inf, 4), strict=True))  # numbers in each of its tags

_Number = Annotated[float, Meta(ge=-1e100, le=1e100)]  # so that products of a few stay finite
_Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
_Pixel = Annotated[int, Meta(ge=0, le=2**31)]
_Short = Annotated[int, Meta(ge=0, lt=2**16)]
_Side = Annotated[float, Meta(ge=1, lt=2**31, multiple_of=1)]
_Length = Annotated[float, Meta(ge=1e-9, le=1e12)]
_Dpi = Annotated[float, Meta(ge=1e-9, le=2**32)]
_Position = Annotated[float, Meta(ge=-1e15, le=1e15)]
_Offset = Annotated[float, Meta(ge=-1e12, le=1e12)]
_Control = Annotated[float, Meta(ge=-1e6, le=1e6)]
_Path = Annotated[str, Meta(max_length=2**15 - 1, pattern=r"\A[^\x00]*\Z")]  # as long as Windows allows
_Card = Annotated[str, Meta(pattern=r"\A[ -~]{1,8000}\Z")]  # of a FITS header, with its continuations
_Point = tuple[_Number, _Number]
_Corners = tuple[_Point, _Point, _Point, _Point]
_MatrixRow = tuple[_Number, _Number, _Number]
_Matrix = tuple[_MatrixRow, _MatrixRow, _MatrixRow]
_SHAPES = {"matrix": "3 x 3 numbers", "corners": "4 x 2 numbers"}  # in words, for the keys that people edit


def check_stored(content: dict[str, Any]) -> None:
    """Check the values of a stored result. Absent and null keys pass; code that needs a key checks for it.

    Raises:
        ValueError: naming the first key whose value is not of its kind.
    """
    _check(content, _StoredResult)


def check_mosaic(content: dict[str, Any]) -> None:
    """As `check_stored`, for a saved mosaic, which must have every key."""
    _check(content, _StoredMosaic)


def _check(content: object, kind: Any) -> None:
    try:
        msgspec.convert(msgspec.to_builtins(content, enc_hook=np.generic.item), kind)  # a new entry has NumPy's numbers
    except msgspec.ValidationError as error:
        key = re.search(r"`\$\.(\w+)", str(error))
        if key and key[1] in _SHAPES:
            raise ValueError(f"its {key[1]} is not {_SHAPES[key[1]]}") from None
        raise ValueError(str(error)) from None


def _check_rectangular(rows: list[Any]) -> None:
    if len({len(row) if isinstance(row, list) else 0 for row in rows}) != 1 or not isinstance(rows[0], list):
        raise ValueError("its rows differ in length")
    if not rows[0]:
        raise ValueError("its rows are empty")


class _StoredSize(Struct, array_like=True, forbid_unknown_fields=True):
    width: _Side
    height: _Side

    def __post_init__(self) -> None:
        if self.width * self.height > MOST_PIXELS:
            raise ValueError(f"an image has {MOST_PIXELS / 1e6:.0f} megapixels at most")


class _StoredTag(Struct, array_like=True, forbid_unknown_fields=True):
    """A GeoTIFF tag, as tifffile takes it."""

    code: int
    kind: int
    count: _Count
    values: Any
    is_written_once: Any

    def __post_init__(self) -> None:
        if self.kind == _ASCII and self.code == _GEO_ASCII_PARAMS and isinstance(self.values, str):
            return
        if self.code not in GEOTIFF or self.kind not in (_SHORT, _FLOAT, _DOUBLE):
            raise ValueError("it is no GeoTIFF tag")
        numbers = self.values if isinstance(self.values, list) else [self.values]
        _check(numbers, list[_Short] if self.kind == _SHORT else list[_Number])
        if self.count != len(numbers) or self.count < _LEAST_VALUES[self.code]:
            raise ValueError("the tag has a wrong number of values")


class _StoredTable(Struct, array_like=True, forbid_unknown_fields=True):
    """A FITS lookup table of one or two dimensions."""

    cards: list[_Card]
    values: list[_Number | list[_Number]]

    def __post_init__(self) -> None:
        if any(isinstance(row, list) for row in self.values):
            _check_rectangular(self.values)


class _StoredGrid(Struct):
    dpi: tuple[_Dpi, _Dpi] = (1, 1)
    pixel_size: tuple[_Length, _Length] = (1, 1)
    geotiff: tuple[_StoredTag, ...] = ()
    wcs: tuple[_Card, ...] = ()
    wcs_tables: tuple[_StoredTable, ...] = ()


class _StoredBend(Struct):
    origin: tuple[_Position, _Position]
    spacing: Annotated[float, Meta(ge=1e-15, le=1e15)]
    controls: list[list[tuple[_Control, _Control]]]

    def __post_init__(self) -> None:
        _check_rectangular(self.controls)
        if max(len(self.controls), len(self.controls[0])) > MOST_CONTROLS:
            raise ValueError("the lattice is too large")


class _StoredResult(Struct):
    version: _Count | None = None
    found: bool | None = None
    reason: str | None = None
    attempt: str | None = None
    warnings: list[str] | None = None
    ambiguous: bool | None = None
    alternatives: list[dict[str, Any]] | None = None
    model: str | None = None
    matrix: _Matrix | None = None
    bend: _StoredBend | None = None
    mirrored: bool | None = None
    corners: _Corners | None = None
    angle: _Number | None = None
    scale: _Number | None = None
    inliers: _Count | None = None
    rmse: _Number | None = None
    uncertainty: _Number | None = None
    score: _Number | None = None
    overlap: _Number | None = None
    template_corners: _Corners | None = None
    template_size: _StoredSize | None = None
    scene_size: _StoredSize | None = None
    template_grid: _StoredGrid | None = None
    scene_grid: _StoredGrid | None = None

    # Only in a journal.
    image: _Path | None = None
    reference: _Path | None = None
    source: _Path | None = None
    moved_from: _Path | None = None
    fingerprint: str | None = None
    error: str | None = None
    frame: _Count | None = None
    key_frame: _Count | None = None
    agreement: _Number | None = None
    interpolation: str | None = None
    crop: tuple[_Pixel, _Pixel, _Pixel, _Pixel] | None = None
    output: _Path | None = None
    output_bytes: _Count | None = None
    output_sha256: str | None = None

    def __post_init__(self) -> None:
        if self.output is not None and (PurePath(self.output).name != self.output or self.output == ".."):
            raise ValueError("its output is not a file's name")
        if self.crop is not None and not 0 < self.crop[2] * self.crop[3] <= MOST_PIXELS:
            raise ValueError("its crop is empty or too large")


class _StoredImage(Struct):
    name: str
    source: _Path | None
    series: _Count | None
    size: _StoredSize
    matrix: _Matrix
    group: _Pixel
    implied: bool


class _StoredSeam(Struct):
    first: _Count
    second: _Count
    source: str
    ties: _Count
    error: _Number


class _StoredMosaic(Struct):
    model: str
    size: tuple[_Pixel, _Pixel]
    origin: tuple[_Offset, _Offset]
    focal_length: Annotated[float, Meta(ge=1e-3, le=1e12)] | None
    distortion: Annotated[float, Meta(ge=-1, le=1)]
    warnings: list[str]
    images: Annotated[list[_StoredImage], Meta(min_length=1)]
    seams: list[_StoredSeam]

    def __post_init__(self) -> None:
        if not 0 < math.prod(self.size) <= MOST_MOSAIC_PIXELS:
            raise ValueError("its size is empty or too large")
