"""What each key of a stored result may hold. A saved result and a line of a journal share their keys."""

import math
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, NamedTuple

from imreg.files.rasters.grid import GEOTIFF

MOST_PIXELS = 2**32  # of an image
MOST_MOSAIC_PIXELS = 1e11
MOST_CELLS = 1000  # along a side of a bend's lattice
_LARGEST = 1e100  # so that products of a few numbers stay finite
_LONGEST_PATH = 2**15  # characters, on Windows; other systems allow fewer
_LONGEST_CARD = 8000  # characters of a FITS card, with its continuations

# TIFF's numbers for the types of a tag's values.
_ASCII = 2
_SHORT = 3
_FLOATS = 11, 12
_GEO_ASCII_PARAMS = 34737  # GeoTIFF's one tag of text
_LEAST_VALUES = dict(zip(GEOTIFF, (2, 6, 16, 4, 1, math.inf, 4), strict=True))  # numbers in each of its tags

Check = Callable[[Any], bool]


class _Kind(NamedTuple):
    words: str
    accepts: Check


def check_stored(content: dict[str, Any]) -> None:
    """Check the values of a stored result. Absent, null and unknown keys pass; code that needs a key checks for it.

    Raises:
        ValueError: naming the first key whose value is not of its kind.
    """
    for key, kind in _KEYS.items():
        if content.get(key) is not None and not kind.accepts(content[key]):
            raise ValueError(f"its {key} is not {kind.words}")


def check_mosaic(content: dict[str, Any]) -> None:
    """As `check_stored`, for a saved mosaic, which must have every key."""
    _check_complete("its", content, _MOSAIC)
    for image in content["images"]:
        _check_complete("an image's", image, _IMAGE)
    for seam in content["seams"]:
        _check_complete("a seam's", seam, _SEAM)


def _check_complete(owner: str, content: dict[str, Any], kinds: dict[str, _Kind]) -> None:
    for key, kind in kinds.items():
        if key not in content or not kind.accepts(content[key]):
            raise ValueError(f"{owner} {key} is not {kind.words}")


def _or_null(kind: _Kind) -> _Kind:
    return _Kind(f"{kind.words}, or null", lambda value: value is None or kind.accepts(value))


def _number(low: float = -_LARGEST, high: float = _LARGEST, whole: bool = False) -> Check:
    kind = int if whole else int | float
    return lambda value: isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high


def _list(item: Check, count: int | None = None) -> Check:
    """A list of like items; of any length, unless `count` is given."""
    return lambda value: isinstance(value, list) and count in (None, len(value)) and all(map(item, value))


def _row(*items: Check) -> Check:
    """A list with one check for each of its places."""

    def accepts(value: Any) -> bool:
        if not isinstance(value, list) or len(value) != len(items):
            return False
        return all(check(item) for check, item in zip(items, value, strict=True))

    return accepts


def _object(**items: Check) -> Check:
    """An object that may lack any of these keys, and may have others."""
    return lambda value: isinstance(value, dict) and all(items[key](value[key]) for key in items.keys() & value.keys())


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_path(value: Any) -> bool:
    return _is_text(value) and "\0" not in value and len(value) < _LONGEST_PATH


def _is_size(value: Any) -> bool:
    if not _list(_number(1, 2**31 - 1), 2)(value):
        return False
    return all(side % 1 == 0 for side in value) and math.prod(value) <= MOST_PIXELS


def _is_rectangular(value: Any, item: Check) -> bool:
    return _list(_list(item))(value) and len({len(row) for row in value}) == 1 and len(value[0]) > 0


def _is_lattice(value: Any) -> bool:
    """Whether these are the controls of a cubic B-spline, which has three more of them than cells each way."""
    return _is_rectangular(value, _list(_number(-1e6, 1e6), 2)) and max(len(value), len(value[0])) <= MOST_CELLS + 3


def _is_geotiff_tag(value: Any) -> bool:
    """Whether this is a valid GeoTIFF tag: a code, TIFF's number for the type, a count, the values and a flag."""
    if not isinstance(value, list) or len(value) != 5 or value[0] not in GEOTIFF:
        return False
    code, kind, count, values, _ = value
    if kind == _ASCII:
        return _is_text(values) and _COUNT.accepts(count) and code == _GEO_ASCII_PARAMS
    if kind != _SHORT and kind not in _FLOATS:
        return False
    numbers = values if isinstance(values, list) else [values]
    item = _number(0, 2**16 - 1, whole=True) if kind == _SHORT else _ANY
    return _list(item)(numbers) and count == len(numbers) and count >= _LEAST_VALUES[code]


def _is_card(value: Any) -> bool:
    return _is_text(value) and value.isascii() and value.isprintable() and 0 < len(value) <= _LONGEST_CARD


def _is_table(value: Any) -> bool:
    return _list(_ANY)(value) or _is_rectangular(value, _ANY)


_ANY = _number()
_TEXT = _Kind("text", _is_text)
_PATH = _Kind("a path", _is_path)
_FLAG = _Kind("true or false", lambda value: isinstance(value, bool))
_NUMBER = _Kind("a number", _ANY)
_COUNT = _Kind("a whole number, 0 or more", _number(0, 2**63, whole=True))
_CORNERS = _Kind("4 x 2 numbers", _list(_list(_ANY, 2), 4))
_SIZE = _Kind(f"a width and a height, of {MOST_PIXELS / 1e6:.0f} megapixels at most", _is_size)
_GRID = _Kind(
    "a grid with a sound dpi, pixel_size, geotiff and wcs",
    _object(
        dpi=_list(_number(1e-9, 2**32), 2),
        pixel_size=_list(_number(1e-9, 1e12), 2),
        geotiff=_list(_is_geotiff_tag),
        wcs=_list(_is_card),
        wcs_tables=_list(_row(_list(_is_card), _is_table)),
    ),
)
_KEYS = {
    **dict.fromkeys(("reason", "attempt", "model", "fingerprint", "output_sha256", "interpolation", "error"), _TEXT),
    **dict.fromkeys(("image", "reference", "source", "moved_from"), _PATH),
    **dict.fromkeys(("found", "ambiguous", "mirrored"), _FLAG),
    **dict.fromkeys(("angle", "scale", "rmse", "uncertainty", "score", "overlap", "agreement"), _NUMBER),
    **dict.fromkeys(("version", "inliers", "output_bytes", "frame", "key_frame"), _COUNT),
    **dict.fromkeys(("corners", "template_corners"), _CORNERS),
    **dict.fromkeys(("template_size", "scene_size"), _SIZE),
    **dict.fromkeys(("template_grid", "scene_grid"), _GRID),
    "matrix": _Kind("3 x 3 numbers", _list(_list(_ANY, 3), 3)),
    "warnings": _Kind("a list of sentences", _list(_is_text)),
    "alternatives": _Kind("a list of results", _list(lambda value: isinstance(value, dict))),
    "output": _Kind("a file's name", lambda value: _is_path(value) and PurePath(value).name == value != ".."),
    "crop": _Kind(
        "a left, a top, a width and a height",
        lambda value: _list(_number(0, 2**31, whole=True), 4)(value) and _is_size(value[2:]),
    ),
    "bend": _Kind(
        "a lattice with an origin, a spacing and controls",
        _object(origin=_list(_number(-1e15, 1e15), 2), spacing=_number(1e-15, 1e15), controls=_is_lattice),
    ),
}
_OBJECTS = _list(lambda value: isinstance(value, dict))
_MOSAIC = {
    "model": _TEXT,
    "size": _Kind(
        "a width and a height",
        lambda value: _list(_number(1, 2**31, whole=True), 2)(value) and math.prod(value) <= MOST_MOSAIC_PIXELS,
    ),
    "origin": _Kind("two numbers", _list(_number(-1e12, 1e12), 2)),
    "focal_length": _or_null(_Kind("a length", _number(1e-3, 1e12))),
    "distortion": _Kind("a number from -1 to 1", _number(-1, 1)),
    "warnings": _KEYS["warnings"],
    "images": _Kind("a list of one or more objects", lambda value: _OBJECTS(value) and bool(value)),
    "seams": _Kind("a list of objects", _OBJECTS),
}
_IMAGE = {
    "name": _TEXT,
    "source": _or_null(_PATH),
    "series": _or_null(_COUNT),
    "size": _SIZE,
    "matrix": _KEYS["matrix"],
    "group": _Kind(_COUNT.words, _number(0, 2**31, whole=True)),
    "implied": _FLAG,
}
_SEAM = {"first": _COUNT, "second": _COUNT, "source": _TEXT, "ties": _COUNT, "error": _NUMBER}
