"""Reading a saved result, or a line of a journal."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from imreg.arrays import corners_of, project
from imreg.errors import InputError
from imreg.files.rasters.grid import Extent, Grid
from imreg.files.schema import check_stored
from imreg.files.text import read_text
from imreg.geometry.bend import Bend
from imreg.geometry.transforms import ALL_MODELS
from imreg.results.alignment import Alignment
from imreg.results.registration import Registration, Score
from imreg.results.saving import VERSION, Saved

_WORST_CONDITION = 1e40  # of a matrix; points in map coordinates give large ones


def read_json(path: Path) -> Any:
    """The file's JSON value, or None if its text is not a single JSON value."""
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def restored(content: Saved, name: str, scene: Extent | None = None) -> Registration:
    """The result in a saved file's object or in a journal's line. For a line, `scene` is the reference's extent."""
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(f"{name}: format version {version} is from a newer imreg; upgrade")
    if content.get("found") is False:
        return Registration(str(content.get("reason")))
    try:
        check_stored(content)
        content = {key: value for key, value in content.items() if value is not None}
        alignment, model = _alignment(content, scene), content.get("model", "homography")
        if model not in ALL_MODELS:
            raise ValueError(f"unknown model {model!r}")
        warnings, score = tuple(content.get("warnings", ())), Score(float(content.get("score", 0.0)))
        attempt, ambiguous = str(content["attempt"]), bool(content["ambiguous"])
    except KeyError as error:
        raise InputError(f"{name}: the result is damaged: it lacks {error}") from None
    except ValueError as error:
        raise InputError(f"{name}: the result is damaged: {error}") from None
    return Registration("", attempt, ambiguous, alignment, model, None, warnings, score)


def _alignment(content: Saved, scene: Extent | None) -> Alignment:
    matrix, mirrored = np.array(content["matrix"], np.float64), bool(content.get("mirrored"))
    if not np.linalg.cond(matrix) < _WORST_CONDITION or not (determinant := np.linalg.det(matrix)):
        raise ValueError("its matrix has no inverse")
    matrix *= np.sign(determinant) * (-1 if mirrored else 1)
    if "template_corners" in content:
        corners, extents = np.array(content["template_corners"], np.float64), None
    else:
        if "template_size" not in content:  # older journals lack the size, but their corners imply it
            last = project(np.linalg.inv(matrix), np.array(content["corners"], np.float64))[2]
            check_stored(content := content | {"template_size": (np.rint(last) + 1).tolist()})
        extents = _extent(content, "template"), scene or _extent(content, "scene")
        corners = corners_of(extents[0].shape)
    bend = _bend(content["bend"]) if "bend" in content else None
    angle, scale, rmse, bound = (float(content[key]) for key in ("angle", "scale", "rmse", "uncertainty"))
    return Alignment(matrix, corners, extents, angle, scale, mirrored, rmse, bound, content["inliers"], bend=bend)


def _bend(content: Saved) -> Bend:
    """Read a stored bend, whose controls are in units of the spacing."""
    spacing = float(content["spacing"])
    bend = Bend(np.array(content["origin"], np.float64), spacing, spacing * np.array(content["controls"], np.float64))
    if bend.cells.min() < 1:
        raise ValueError("its bend has no lattice")
    return bend


def _extent(content: Saved, role: str) -> Extent:
    (width, height), grid = content[f"{role}_size"], content.get(f"{role}_grid", {})
    dpi, pixel_size = (tuple(grid[key]) if key in grid else None for key in ("dpi", "pixel_size"))
    tags = tuple(
        (code, kind, count, value if isinstance(value, str) else tuple(np.ravel(value).tolist()), True)
        for code, kind, count, value, _ in grid.get("geotiff", ())
    )
    tables = tuple((tuple(cards), values) for cards, values in grid.get("wcs_tables", ()))
    return Extent((int(height), int(width)), Grid(dpi, pixel_size, tags, tuple(grid.get("wcs", ())), tables))
