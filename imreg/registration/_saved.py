"""Reading a saved result, or a line of a journal."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from imreg._arrays import Array, corners_of, project
from imreg._errors import InputError
from imreg.files._grid import GEOTIFF, Extent, Grid
from imreg.files._text import read_text
from imreg.geometry._bend import Bend
from imreg.geometry._transforms import ALL_MODELS
from imreg.registration._alignment import Alignment
from imreg.registration._result import Registration, Score
from imreg.registration._saving import FORMAT, VERSION, Saved

_MOST_CELLS = 1000
_MOST_SIDE = 2**31  # pixels


def load(path: str | os.PathLike[str]) -> Registration:
    """Read what `Registration.save` or `--save` wrote. The result maps points, and warps the images that it is given.

    Raises:
        InputError: if the file is no such result.
    """
    content = read_json(Path(path))
    if content is None:
        raise InputError(f"{os.fspath(path)}: it is not one JSON object, as a saved result is; it may be cut short")
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{os.fspath(path)}: not a result that imreg saved; make one with --save or Registration.save")
    return restored(content, os.fspath(path))


def read_json(path: Path) -> Any:
    """None if the text is no single JSON value."""
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def restored(content: Saved, name: str, scene: Extent | None = None) -> Registration:
    """From a saved file's object, or from a journal's line, whose reference gives the `scene`."""
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(f"{name}: format version {version} is from a newer imreg; upgrade")
    if content.get("found") is False:
        return Registration(str(content.get("reason")))
    try:
        alignment, model = _alignment(content, scene), content.get("model", "homography")
        if model not in ALL_MODELS:
            raise ValueError(f"unknown model {model!r}")
        warnings, score = tuple(map(str, content.get("warnings", ()))), Score(float(content.get("score", 0.0)))
        attempt, ambiguous = str(content["attempt"]), bool(content["ambiguous"])
    except KeyError as error:
        raise InputError(f"{name}: the result is damaged: it lacks {error}") from None
    except (TypeError, ValueError, OverflowError, AttributeError, IndexError) as error:
        raise InputError(f"{name}: the result is damaged: {error}") from None
    return Registration("", attempt, ambiguous, alignment, model, None, warnings, score)


def _alignment(content: Saved, scene: Extent | None) -> Alignment:
    matrix, mirrored = _numbers(content, "matrix", (3, 3)), bool(content.get("mirrored"))
    if not (determinant := np.linalg.det(matrix)):
        raise ValueError("its matrix has no inverse")
    matrix *= np.sign(determinant) * (-1 if mirrored else 1)
    if "template_corners" in content:
        corners, extents = _numbers(content, "template_corners", (4, 2)), None
    else:
        if "template_size" not in content:  # an early journal's line, whose corners give it away
            last = project(np.linalg.inv(matrix), _numbers(content, "corners", (4, 2)))[2]
            content = content | {"template_size": np.rint(last) + 1}
        extents = _extent(content, "template"), scene or _extent(content, "scene")
        corners = corners_of(extents[0].shape)
    bend = _bend(content["bend"]) if "bend" in content else None
    angle, scale, rmse, bound = (float(_numbers(content, key, ())) for key in ("angle", "scale", "rmse", "uncertainty"))
    return Alignment(matrix, corners, extents, angle, scale, mirrored, rmse, bound, int(content["inliers"]), bend=bend)


def _bend(content: Saved) -> Bend:
    """Its controls are in units of the spacing."""
    spacing, rows = float(_numbers(content, "spacing", ())), content["controls"]
    bend = Bend(
        _numbers(content, "origin", (2,)),
        spacing,
        spacing * _numbers(content, "controls", (len(rows), len(rows[0]), 2)),
    )
    if spacing <= 0 or not 1 <= bend.cells.min() <= bend.cells.max() <= _MOST_CELLS:
        raise ValueError("its bend has no lattice")
    return bend


def _extent(content: Saved, role: str) -> Extent:
    size, grid = _numbers(content, f"{role}_size", (2,)), content.get(f"{role}_grid", {})
    if (size % 1).any() or not 1 <= size.min() <= size.max() < _MOST_SIDE:
        raise ValueError(f"its {role}_size is no width and height")
    dpi, pixel_size = (
        tuple(_numbers(grid, key, (2,)).tolist()) if key in grid else None for key in ("dpi", "pixel_size")
    )
    tags = tuple(
        (code, int(kind), int(count), value if isinstance(value, str) else tuple(np.ravel(value).tolist()), True)
        for code, kind, count, value, _ in grid.get("geotiff", ())
        if code in GEOTIFF
    )
    return Extent((int(size[1]), int(size[0])), Grid(dpi, pixel_size, tags, tuple(map(str, grid.get("wcs", ())))))


def _numbers(content: Saved, key: str, shape: tuple[int, ...]) -> Array:
    try:
        values = np.array(content[key], np.float64)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"its {key} is not {' x '.join(map(str, shape)) + ' numbers' if shape else 'a number'}")
    return values
