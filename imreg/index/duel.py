"""Which of two templates explains one place of the scene better.

Significance cannot say: it grows with a template's resolution, and hardly feels one pip of a playing card. So both are
laid over the scene, and only the parts in which they differ from each other are heard.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, box_corners, corners_of
from imreg.geometry.limits import magnification
from imreg.images.colours import colours, is_neutral
from imreg.images.picture import Picture
from imreg.images.resample import VALID, warped
from imreg.search.place import Place

MOST_AREA = 400**2  # pixels of the grid on which they are compared
BLUR = 1.0  # pixels; hides how each was resampled
WINDOW = 2.5  # pixels over which a difference is pooled
RIM = 2  # pixels along a template's edge, whose gradients are not its own
# Two templates differ where the square of their fields' difference passes this share of their own squares, and a floor.
DIFFERENT, FLOOR = 0.5, 0.1
LEAST_DIFFERENCE = 6.0  # that square, summed: as much as a few pixels of an edge that only one has
LEAST_GAIN = 0.1  # with which a template's field is taken to show in the scene


class _Grid(NamedTuple):
    """The matrix from the scene into it, and its width and height."""

    matrix: Array
    size: tuple[int, int]


def leads(first: Place, second: Place, within: Array) -> list[float]:
    """How far the scene sides with the first template where the two differ: from 1, wholly, to -1 for the second.

    There is one figure for their shapes, and one more if their colours can be compared. It is 0 if they do not differ.
    Only the box around the (n, 2) points `within` counts.
    """
    scene = first.pair.scene
    templates = first.pair.template, second.pair.template
    grid = _grid(first, second, within)
    to_grid = [grid.matrix @ place.fit.matrix for place in (first, second)]
    seen = _inside(scene, grid.matrix, grid)
    masks = [_inside(template, matrix, grid) & seen for template, matrix in zip(templates, to_grid, strict=True)]

    def fields(images: list[Array]) -> list[Array]:
        layers = zip(images, [grid.matrix, *to_grid], [seen, *masks], strict=True)
        return [_field(warped(image, matrix, grid.size), mask) for image, matrix, mask in layers]

    # A copy may have its shades reversed, as an icon has in a dark theme.
    theirs, *ours = fields([picture.grey for picture in (scene, *templates)])
    in_shape = _lead(theirs, *(math.copysign(1, np.vdot(field, theirs)) * field for field in ours))
    if scene.cached(is_neutral):
        return [in_shape, _lead(theirs, *ours)]
    theirs, *ours = fields([_in_colour(picture) for picture in (scene, *templates)])
    in_colour = _lead(theirs, *ours)
    if any(template.may_be_bgr != scene.may_be_bgr for template in templates):  # red and blue may be exchanged
        in_colour = float(np.median([in_colour, _lead(theirs[..., ::-1], *ours), 0.0]))
    return [in_shape, in_colour]


def _lead(scene: Array, first: Array, second: Array) -> float:
    """The fall in the squared residual from the second field to the first, over what it would be for a perfect copy."""
    difference = first - second
    squares = _summed(difference**2)
    own = _summed(first**2 + second**2)
    differs = cv2.GaussianBlur(squares - DIFFERENT * own, (0, 0), WINDOW) > FLOOR
    total = float(squares[differs].sum())
    if total < LEAST_DIFFERENCE:
        return 0.0
    gain = max(LEAST_GAIN, *(np.vdot(scene, field) / (np.vdot(field, field) + 1e-9) for field in (first, second)))
    falls = _summed(difference * (2 * scene / gain - first - second))
    return float(falls[differs].sum()) / total


def _grid(first: Place, second: Place, within: Array) -> _Grid:
    """No finer than the scene or either template."""
    last_pixel = corners_of(first.pair.scene.shape)[2]
    low, high = box_corners(within.clip(0, last_pixel))[::2]
    sides = high - low + 1
    zoom = min(1 / max(1.0, magnification(first.fit), magnification(second.fit)), math.sqrt(MOST_AREA / sides.prod()))
    width, height = np.ceil(zoom * sides).astype(int).tolist()
    return _Grid(affine(zoom, -zoom * low), (width, height))


def _inside(picture: Picture, to_grid: Array, grid: _Grid) -> Array:
    """(h, w) bool: where on the grid a picture has valid pixels."""
    valid = np.full(picture.shape, 255, np.uint8) if picture.valid is None else picture.valid
    covered = cv2.warpPerspective(valid, to_grid, grid.size, flags=cv2.INTER_NEAREST)
    return cv2.erode(covered, np.ones((2 * RIM + 1, 2 * RIM + 1), np.uint8)) > VALID


def _in_colour(picture: Picture) -> Array:
    rgb = picture.cached(colours)
    return cv2.cvtColor(picture.grey, cv2.COLOR_GRAY2RGB) if rgb is None else np.ascontiguousarray(rgb)


def _field(image: Array, mask: Array) -> Array:
    """(h, w, 2, channels) gradients, of about unit length wherever they are strong, and zero outside the mask."""
    smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), BLUR)
    slopes = [np.atleast_3d(cv2.Sobel(smooth, cv2.CV_32F, *order)) for order in ((1, 0), (0, 1))]
    gradients = np.stack(slopes, axis=2)
    squares = _summed(gradients**2)
    usual = float(squares[mask].mean()) if mask.any() else 0.0
    return gradients * (mask / np.sqrt(squares + usual / 2 + 1e-3))[..., None, None]


def _summed(values: Array) -> Array:
    return np.einsum("hwdc->hw", values)
