"""Camera files: a 3x3 table, OpenCV's YAML, XML or JSON, a ROS `camera_info`, or KITTI's calibration.

Each is first flattened to names and their numbers, and one rule then finds the camera among those.
"""

import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from imreg._arrays import Array
from imreg._errors import InputError
from imreg.files._matrix import numbers_in
from imreg.files._raster import Raster
from imreg.files._table import bare
from imreg.files._text import content_lines, numbers, read_bytes, read_text

MOST_BYTES = 2_000_000
MOST_VALUES = 20_000  # that are looked at; YAML's aliases can make a small file hold billions
_MATRIX = "cameramatrix|intrinsic(s|matrix)?|mtx|k|m"
_DISTORTION = "distortion(coefficients|coeffs)?|distcoeffs?|dist|d"
_SIDES = ("1|l|left", "2|r|right")
_PINHOLE_MODELS = "", "plumbbob", "rationalpolynomial", "radtan", "none"

Fields = dict[str, tuple[str, str]]  # by bare name: where it stands, and its text


class Calibration(NamedTuple):
    """`size` is the width and height that it is for, if the file says."""

    matrix: Array
    distortion: list[float]
    size: tuple[float, float] | None = None


def read_calibration(path: Path, side: int, image: Path, raster: Raster) -> Calibration:
    """The camera that took an image. If the file has two, `side` is 0 for the left and 1 for the right."""
    if len(read_bytes(path, MOST_BYTES + 1)) > MOST_BYTES:
        raise InputError(f"{path}: the file is past the limit of {MOST_BYTES // 10**6} MB for a camera")
    text, size = read_text(path), raster.extent.shape[::-1]
    fields = _fields(text, path)
    is_kitti = any(re.fullmatch(r"p[03]|prect0[0-3]", name) for name in fields)  # OpenCV has P1 and P2 too
    found = (
        _of_kitti(fields, side + 2 * (raster.colour == "rgb"), image, size, path)
        if is_kitti
        else _of_one_camera(fields, side, text, path)
    )
    if found.size is not None and found.size != size:
        calibrated = f"{found.size[0]:g} x {found.size[1]:g}"
        raise InputError(f"{path}: it is for images of {calibrated} pixels, and {image} has {size[0]} x {size[1]}")
    return found


def _of_one_camera(fields: Fields, side: int, text: str, path: Path) -> Calibration:
    if (
        bare(model := fields.get("distortionmodel", ("", ""))[1]) not in _PINHOLE_MODELS
        or fields.get("fisheyemodel", ("", "0"))[1] != "0"
    ):
        raise InputError(
            f"{path}: its lens model, {model or 'fisheye'}, is not OpenCV's pinhole one; undistort the images first"
        )
    if (name := _named(fields, _MATRIX, side)) is not None:
        values = _numbers(fields, name, (9,))
    elif {"fx", "fy", "cx", "cy"} <= fields.keys():
        fx, fy, cx, cy = (_numbers(fields, key, (1,))[0] for key in ("fx", "fy", "cx", "cy"))
        terms = [_numbers(fields, key, (1,))[0] if key in fields else 0.0 for key in ("k1", "k2", "p1", "p2", "k3")]
        return Calibration(np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]]), terms)
    elif len(fields) > 1:
        raise InputError(f"{path}: it has no camera matrix; expected a name such as camera_matrix, K or P2")
    elif len(values := numbers_in(text, path)) not in (9, 12):
        raise InputError(f"{path}: expected a 3x3 camera matrix, not {len(values)} numbers")
    lens = _named(fields, _DISTORTION, side)
    sizes = [
        _numbers(fields, key, (1,))[0] for key in ("imagewidth", "imageheight", "width", "height") if key in fields
    ]
    size = (sizes[0], sizes[1]) if len(sizes) > 1 and all(sizes[:2]) else None
    return Calibration(
        np.reshape(values, (3, -1))[:, :3], _numbers(fields, lens, (0, 4, 5, 8, 12, 14)) if lens else [], size
    )


def _of_kitti(fields: Fields, usual: int, image: Path, size: tuple[int, int], path: Path) -> Calibration:
    """The image's folder says which camera it is, or else its colour does. Its size says whether it was rectified."""
    folder = next(
        (m for part in image.absolute().parts[-3:] if (m := re.fullmatch(r"(?:image|colored)_0?([0-3])", part))), None
    )
    number = int(folder[1]) if folder else usual if {f"p{usual}", f"prect0{usual}"} & fields.keys() else usual ^ 2
    if f"s0{number}" in fields and tuple(_numbers(fields, f"s0{number}", (2,))) == size:
        return Calibration(
            np.reshape(_numbers(fields, f"k0{number}", (9,)), (3, 3)), _numbers(fields, f"d0{number}", (5,))
        )
    if (name := next((key for key in (f"p{number}", f"prect0{number}") if key in fields), None)) is None:
        raise InputError(f"{path}: it has no P{number} or P_rect_0{number}")
    return Calibration(np.reshape(_numbers(fields, name, (12,)), (3, 4))[:, :3], [])


def _named(fields: Fields, names: str, side: int) -> str | None:
    """The field of this side's camera, or else of the only one."""
    sided = _SIDES[side] if not any(re.fullmatch(f"({names})0", name) for name in fields) else str(side)
    patterns = f"({names})({sided})|({sided})({names})", names
    matches = (name for pattern in patterns for name in fields if re.fullmatch(pattern, name))
    return next(
        (name for name in matches if not re.fullmatch(r"\s*[-+.\deE]+\s*", fields[name][1])), None
    )  # k1 is no matrix


def _numbers(fields: Fields, name: str, counts: tuple[int, ...]) -> list[float]:
    where, text = fields.get(name, (name, ""))
    if len(values := numbers(text, where)) not in counts:
        raise InputError(f"{where} has {len(values)} numbers, not {' or '.join(map(str, counts))}")
    return values


def _fields(text: str, path: Path) -> Fields:
    start, fields = re.sub(r"\A(\s*(//|#).*)*\s*", "", text), Fields()
    try:
        if start.startswith("<"):
            tree: Any = _of_xml(ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", start)))
        elif start.startswith("{"):
            tree = json.loads(re.sub(r"(?m)^\s*//.*|(?<=\d)\.(?=[\s,\]eE])", "", start))  # OpenCV writes 1. for 1.0
        elif re.search(r"(?m)^\s*(\w+:\s*(!!.*)?\n\s+\S|\w+:\s*\[[^]\n]*$|- )", text):
            tree = _of_yaml(text)
        else:
            lines = (re.match(r'\s*"?([A-Za-z]\w*)"?\s*[:=,;\s](.*)', line) for _, line in content_lines(text))
            tree = {line[1]: line[2] for line in lines if line and re.search(r"\d|^\s*\w+$", line[2])}
    except (ValueError, ElementTree.ParseError, RecursionError) as error:
        raise InputError(f"{path}: it cannot be parsed ({' '.join(str(error).split())[:150]})") from None
    for name, value in islice(_flattened(tree, "", 0), MOST_VALUES):
        fields.setdefault(bare(name), (f"{path}: {name}", value))
    return fields


def _of_yaml(text: str) -> Any:
    """The first document, with every value as text. OpenCV's own header is not YAML."""
    import yaml

    try:
        return next(yaml.load_all(re.sub(r"(?m)^%YAML.*", "", text).replace("\t", "    "), yaml.BaseLoader), None)
    except yaml.YAMLError as error:
        raise ValueError(error) from None


def _of_xml(element: ElementTree.Element) -> Any:
    return {child.tag: _of_xml(child) for child in element} if len(element) else element.text or ""


def _flattened(tree: Any, name: str, depth: int) -> Iterator[tuple[str, str]]:
    """A matrix's `data` goes under the matrix's name, and a camera under "left" or "right" gains that word."""
    if isinstance(tree, dict) and "data" in tree:
        tree = tree["data"]
    if isinstance(tree, dict):
        prefix = name if bare(name) in ("left", "right") else ""
        for key, value in tree.items() if depth < 3 and name != "roi" else ():
            yield from _flattened(value, f"{prefix}{key}", depth + 1)
    elif isinstance(tree, list):
        rows = (row[:16] if isinstance(row, list) else [row] for row in tree[:16])
        yield name, " ".join(str(cell) for row in rows for cell in row if not isinstance(cell, list | dict))
    else:
        yield name, str(tree)
