"""Reading a saved result, or a line of a journal."""

import numpy as np

from imreg.arrays import Array, corners_of, project
from imreg.files.rasters.grid import Extent, Grid
from imreg.files.schema import check_stored
from imreg.files.stored import RESULT, Record
from imreg.geometry.bend import Bend
from imreg.geometry.transforms import ALL_MODELS
from imreg.results.alignment import Alignment
from imreg.results.registration import Registration, Score

WORST_CONDITION = 1e40  # of a matrix; points in map coordinates give large ones


def restored(content: Record, name: str, scene: Extent | None = None) -> Registration:
    """The result in a saved file's object or in a journal's line. For a line, `scene` is the reference's extent."""
    with RESULT.reading(content, name):
        if content.get("found") is False:
            return Registration(str(content.get("reason")))
        check_stored(content)
        content = {key: value for key, value in content.items() if value is not None}
        alignment = _alignment(content, scene)
        model = content.get("model", "homography")
        if model not in ALL_MODELS:
            raise ValueError(f"unknown model {model!r}")
        others = content.get("alternatives", ())
        return Registration(
            attempt=content["attempt"],
            ambiguous=content["ambiguous"],
            name=_name(content),
            _alignment=alignment,
            _model=model,
            _warnings=tuple(content.get("warnings", ())),
            _scored=Score(float(content.get("score", 0.0))),
            alternatives=tuple(restored(other | {"alternatives": []}, name, scene) for other in others),
        )


def _name(content: Record) -> str | int | None:
    name = content.get("name")
    if not isinstance(name, str | int | None):
        raise ValueError("its name is neither text nor a whole number")
    return name


def _alignment(content: Record, scene: Extent | None) -> Alignment:
    mirrored = content.get("mirrored", False)
    matrix = _signed_matrix(content["matrix"], mirrored)
    if "template_corners" in content:  # a match of point sets
        extents = None
        corners = np.array(content["template_corners"], np.float64)
    else:
        content = _with_template_size(content, matrix)
        extents = _extent(content, "template"), scene or _extent(content, "scene")
        corners = corners_of(extents[0].shape)
    return Alignment(
        matrix,
        corners,
        extents,
        angle=float(content["angle"]),
        scale=float(content["scale"]),
        mirrored=mirrored,
        rmse=float(content["rmse"]),
        uncertainty=float(content["uncertainty"]),
        inliers=content["inliers"],
        bend=_bend(content["bend"]) if "bend" in content else None,
    )


def _signed_matrix(rows: list[list[float]], mirrored: bool) -> Array:
    """The matrix with the sign that puts the template in front of the camera, which a stored one has lost."""
    matrix = np.array(rows, np.float64)
    has_inverse = np.linalg.cond(matrix) < WORST_CONDITION and np.linalg.det(matrix) != 0
    if not has_inverse:
        raise ValueError("its matrix has no inverse")
    is_mirroring = np.linalg.det(matrix) < 0
    return matrix if is_mirroring == mirrored else -matrix


def _with_template_size(content: Record, matrix: Array) -> Record:
    """Older journals lack the size, but their corners imply it."""
    if "template_size" in content:
        return content
    last_pixel = project(np.linalg.inv(matrix), np.array(content["corners"], np.float64))[2]
    size = {"template_size": (np.rint(last_pixel) + 1).tolist()}
    check_stored(size)
    return content | size


def _bend(content: Record) -> Bend:
    """Read a stored bend, whose controls are in units of the spacing."""
    spacing = float(content["spacing"])
    bend = Bend(np.array(content["origin"], np.float64), spacing, spacing * np.array(content["controls"], np.float64))
    if bend.cells.min() < 1:
        raise ValueError("its bend has no lattice")
    return bend


def _extent(content: Record, role: str) -> Extent:
    width, height = content[f"{role}_size"]
    return Extent((int(height), int(width)), restored_grid(content.get(f"{role}_grid", {})))


def restored_grid(content: Record) -> Grid:
    """JSON has lists where a `Grid` has tuples."""
    dpi, pixel_size = (tuple(content[key]) if key in content else None for key in ("dpi", "pixel_size"))
    tags = tuple(
        (code, kind, count, value if isinstance(value, str) else tuple(np.ravel(value).tolist()), True)
        for code, kind, count, value, _ in content.get("geotiff", ())
    )
    tables = tuple((tuple(cards), values) for cards, values in content.get("wcs_tables", ()))
    return Grid(dpi, pixel_size, tags, tuple(content.get("wcs", ())), tables)
