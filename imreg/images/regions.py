"""Which part of an image counts: the valid region as a polygon, and the content inside any padding."""

from __future__ import annotations

from typing import TYPE_CHECKING

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, project
from imreg.images.picture import Picture
from imreg.images.pyramid import halved, reduced
from imreg.images.resample import resized

if TYPE_CHECKING:
    from shapely import Geometry

_OUTLINE_AREA = 1e6  # pixels; masks are traced at no more than this size
_PADDING_LEVELS = 12  # grey levels within which padding is flat, allowing for JPEG
_RIM = 0.03  # as a fraction of the image's side; about the radius of a keypoint's patch
_LEAST_CONTENT = 0.3  # of the image; anything smaller is an object on a plain ground, whose outline is evidence
_LEAST_FILL = 0.85  # of the content's convex hull; borders and vignettes are convex, a night sky's lights are not


def valid_region(picture: Picture) -> Geometry | None:
    """The valid pixels as polygons with holes; None if all are valid.

    Each caller gets a geometry of its own, since two threads that use one prepared geometry crash the interpreter.
    """
    if picture.valid is None:
        return None
    import shapely

    return shapely.from_wkb(picture.cached(_traced))


def _traced(picture: Picture) -> bytes:
    assert picture.valid is not None
    import shapely

    small, to_small = resized(picture.valid, picture.scale_for(_OUTLINE_AREA))
    contours, tree = cv2.findContours((small > 127).astype(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    back = np.linalg.inv(to_small)
    rings = {i: project(back, contour[:, 0]) for i, contour in enumerate(contours) if cv2.contourArea(contour) > 8}
    holes: dict[int, list[Array]] = {index: [] for index in rings if tree[0, index, 3] < 0}
    for index, ring in rings.items():
        holes.get(tree[0, index, 3], []).append(ring)
    polygons = [shapely.Polygon(rings[index], inner).simplify(back[0, 0]).buffer(0) for index, inner in holes.items()]
    return shapely.union_all(polygons).wkb


def content(picture: Picture) -> Array | None:
    """`picture.valid`, less any black or white padding or vignette. Two such borders line up in unrelated images."""
    grey = picture.grey
    rim = np.concatenate([grey[0], grey[-1], grey[:, 0], grey[:, -1]])
    for is_dark in True, False:
        if np.mean(rim <= _PADDING_LEVELS if is_dark else rim >= 255 - _PADDING_LEVELS) > 0.25:
            inside = _inside_padding(picture, is_dark)
            if inside is not None:
                return inside if picture.valid is None else inside & picture.valid
    return picture.valid


def reduced_mask(picture: Picture, without_padding: bool, level: int) -> tuple[Array, Array]:
    """The picture's `content` or `valid` mask, halved `level` times, and the matrix into it. The mask must exist."""
    if level:
        mask, to_above = picture.cached(reduced_mask, without_padding, level - 1)
        half, to_half = halved(mask)
        return half, to_half @ to_above
    whole = picture.cached(content) if without_padding else picture.valid
    assert whole is not None
    return whole, np.eye(3)


def near_padding(picture: Picture, points: Array) -> Array:
    """Which of (n, 2) points lie in a padding or a vignette, or so near it that they see its border."""
    inside = picture.cached(content)
    if inside is None or inside is picture.valid:
        return np.zeros(len(points), bool)
    small, to_small = resized(inside, picture.scale_for(200**2))
    clearance = cv2.distanceTransform(cv2.compare(small, 127, cv2.CMP_GT), cv2.DIST_L2, 3)
    x, y = np.rint(project(to_small, points)).astype(int).clip(0, np.array(small.shape[::-1]) - 1).T
    return clearance[y, x] < _RIM * small.size**0.5


def _inside_padding(picture: Picture, is_dark: bool) -> Array | None:
    small, to_small = reduced(picture, picture.scale_for(60_000))
    padding = small <= _PADDING_LEVELS if is_dark else small >= 255 - _PADDING_LEVELS
    body = cv2.morphologyEx((~padding).astype(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    contours, _ = cv2.findContours(body, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    if not contours:
        return None
    largest = max(contours, key=cv2.contourArea)
    hull = cv2.convexHull(largest)
    area = cv2.contourArea(hull)
    if area < _LEAST_CONTENT * small.size or cv2.contourArea(largest) < _LEAST_FILL * area:
        return None
    edges = cv2.morphologyEx(small, cv2.MORPH_GRADIENT, None) > _PADDING_LEVELS
    if np.count_nonzero(edges) < 6 * cv2.arcLength(hull, True):  # a plain shape, which has little but its outline
        return None
    outline = project(np.linalg.inv(to_small), hull[:, 0])
    inside = np.zeros(picture.shape, np.uint8)
    cv2.fillConvexPoly(inside, np.rint(outline).astype(np.int32), 255)
    cv2.polylines(inside, [np.rint(outline).astype(np.int32)], True, 0, round(4 / to_small[0, 0]))
    return inside


def detail_box(picture: Picture) -> Array:
    """The low and the high corner of all that is not a blank margin, with a little of the margin."""
    small, to_small = reduced(picture, picture.scale_for(200**2))
    left, top, width, height = cv2.boundingRect(
        cv2.compare(cv2.morphologyEx(small, cv2.MORPH_GRADIENT, None), 3, cv2.CMP_GT)
    )
    box = project(np.linalg.inv(to_small), np.array([[left, top], [left + width, top + height]], float))
    return (box + 0.05 * np.ptp(box, axis=0).max() * np.array([[-1], [1]])).clip(0, corners_of(picture.shape)[2])
