"""Which of two templates explains one place of the scene better.

Significance cannot say: it grows with a template's resolution, and hardly feels one pip of a playing card. So both are
laid over the scene, and only the parts in which they differ from each other are heard.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, affine, box_corners, corners_of, project
from imreg.geometry.limits import magnification
from imreg.images.colours import colours, is_neutral
from imreg.images.picture import Picture
from imreg.images.resample import VALID, warped
from imreg.search.place import Place

MOST_AREA = 400**2  # pixels of the grid on which they are compared
BLUR = 1.0  # pixels; hides how each was resampled
WINDOW = 1.5  # pixels over which a difference is pooled
RIM = 2  # pixels along a template's edge, whose gradients are not its own
CROPPING = 0.12  # of the side of their common part; one that reaches no farther beyond it is only cropped otherwise

# Shapes differ where the square of their fields' difference passes this share of their own squares, and a floor.
DIFFERENT_SHAPE, FLOOR = 0.1, 0.1
LEAST_GAIN = 0.1  # with which a template's field is taken to show in the scene
# Colours differ by this distance between the logarithms of their channels' ratios. Dark pixels have no colour.
DIFFERENT_COLOUR, DARK = 0.3, 30.0
COLOUR_BLUR = 2.5  # pixels; JPEG keeps colour at half the resolution
LEAST_PIXELS = 12  # that must differ


class _SceneGrid(NamedTuple):
    """The matrix from the scene into it, and its width and height."""

    matrix: Array
    size: tuple[int, int]


class _Layer(NamedTuple):
    """A picture, the matrix from it into the grid, and (h, w) where on the grid it counts."""

    picture: Picture
    matrix: Array
    mask: Array


def leads(first: Place, second: Place, within: Array) -> Iterator[float]:
    """How far the scene sides with the first template where the two differ: from 1, wholly, to -1 for the second.

    There is a figure for their shapes, one for which way round their shades are, and one for their colours, if the
    scene has any. It is 0 if they do not differ in that. Only the box around the (n, 2) points `within` counts.
    """
    grid = _grid([first, second], within)
    layers = _layers(first, second, grid)
    theirs, *ours = (_gradient_field(layer) for layer in layers)
    # A copy may have its shades reversed, as an icon has in a dark theme.
    yield _lead_in_shape(theirs, *(math.copysign(1, np.vdot(field, theirs)) * field for field in ours))
    yield _lead_in_shape(theirs, *ours)

    scene, *templates = (layer.picture for layer in layers)
    if scene.cached(is_neutral):
        return
    common = layers[1].mask & layers[2].mask
    theirs, *ours = (_chroma(layer)[common] for layer in layers)
    lead = _lead_in_colour(theirs, *ours)
    if all(template.may_be_bgr == scene.may_be_bgr for template in templates):
        yield lead
    else:  # red and blue may be exchanged, so both orders must agree
        yield float(np.median([lead, _lead_in_colour(theirs[:, ::-1], *ours), 0.0]))


def agreement_within(place: Place, outline: Array) -> float:
    """The share of a template's agreement with the scene that lies within a convex (n, 2) outline."""
    grid = _grid([place], place.outline)
    theirs = _gradient_field(_layer(place.pair.scene, grid.matrix, grid))
    ours = _gradient_field(_layer(place.pair.template, grid.matrix @ place.fit.matrix, grid))
    agreement = np.einsum("hwi,hwi->hw", theirs, ours)
    corners = np.rint(project(grid.matrix, outline)).astype(np.int32)
    is_within = cv2.fillConvexPoly(np.zeros(agreement.shape, np.uint8), corners, 1) > 0
    return float(agreement[is_within].sum() / (agreement.sum() or 1.0))


def _lead(scene: Array, first: Array, second: Array) -> float:
    """The fall in the squared residual from the second (n, k) values to the first, over that for a perfect copy."""
    if len(scene) < LEAST_PIXELS:
        return 0.0
    difference = first - second
    return float(np.vdot(difference, 2 * scene - first - second) / np.vdot(difference, difference))


def _lead_in_shape(scene: Array, first: Array, second: Array) -> float:
    """Blur and noise weaken a template's field in the scene, so the scene's is raised by as much."""
    excess = _squares(first - second) - DIFFERENT_SHAPE * (_squares(first) + _squares(second))
    differs = cv2.GaussianBlur(excess, (0, 0), WINDOW) > FLOOR
    gain = max(LEAST_GAIN, *(np.vdot(scene, field) / (np.vdot(field, field) + 1e-9) for field in (first, second)))
    return _lead(scene[differs] / gain, first[differs], second[differs])


def _lead_in_colour(scene: Array, first: Array, second: Array) -> float:
    """The light's own colour is measured where the templates agree. If they hardly do, it is taken to be white."""
    differs = _squares(first - second) > DIFFERENT_COLOUR**2
    light = (scene - first)[~differs].sum(axis=0) / max(np.count_nonzero(~differs), len(scene) / 4, 1)
    return _lead(scene[differs] - light, first[differs], second[differs])


def _grid(places: list[Place], within: Array) -> _SceneGrid:
    """No finer than the scene or any of the templates."""
    last_pixel = corners_of(places[0].pair.scene.shape)[2]
    low, high = box_corners(within.clip(0, last_pixel))[::2]
    sides = high - low + 1
    zoom = min(1 / max(1.0, *(magnification(place.fit) for place in places)), math.sqrt(MOST_AREA / sides.prod()))
    width, height = np.ceil(zoom * sides).astype(int).tolist()
    return _SceneGrid(affine(zoom, -zoom * low), (width, height))


def _layer(picture: Picture, matrix: Array, grid: _SceneGrid) -> _Layer:
    valid = np.full(picture.shape, 255, np.uint8) if picture.valid is None else picture.valid
    covered = cv2.warpPerspective(valid, matrix, grid.size, flags=cv2.INTER_NEAREST)
    return _Layer(picture, matrix, cv2.erode(covered, np.ones((2 * RIM + 1, 2 * RIM + 1), np.uint8)) > VALID)


def _layers(first: Place, second: Place, grid: _SceneGrid) -> list[_Layer]:
    """Of the scene and the two templates. A narrow margin that only one of those has does not count."""
    scene = _layer(first.pair.scene, grid.matrix, grid)
    templates = [_layer(place.pair.template, grid.matrix @ place.fit.matrix, grid) for place in (first, second)]
    common = templates[0].mask & templates[1].mask
    distances = cv2.distanceTransform((~common).astype(np.uint8), cv2.DIST_C, 3)
    counts = scene.mask & (common | (distances > RIM + CROPPING * math.sqrt(np.count_nonzero(common))))
    return [scene, *(template._replace(mask=template.mask & counts) for template in templates)]


def _on_grid(image: Array, layer: _Layer, blur: float) -> Array:
    height, width = layer.mask.shape
    return cv2.GaussianBlur(warped(image, layer.matrix, (width, height)).astype(np.float32), (0, 0), blur)


def _gradient_field(layer: _Layer) -> Array:
    """(h, w, 2) gradients, of about unit length wherever they are strong, and zero where the layer does not count."""
    smooth = _on_grid(layer.picture.grey, layer, BLUR)
    gradients = np.dstack([cv2.Sobel(smooth, cv2.CV_32F, 1, 0), cv2.Sobel(smooth, cv2.CV_32F, 0, 1)])
    squares = _squares(gradients)
    usual = float(squares[layer.mask].mean()) if layer.mask.any() else 0.0
    return gradients * (layer.mask / np.sqrt(squares + usual / 2 + 1e-3))[..., None]


def _chroma(layer: _Layer) -> Array:
    """(h, w, 3) the logarithm of each channel, less their mean. The light's colour only adds a constant to that."""
    rgb = layer.picture.cached(colours)
    if rgb is None:
        return np.zeros((*layer.mask.shape, 3), np.float32)
    logarithms = np.log(_on_grid(np.ascontiguousarray(rgb), layer, COLOUR_BLUR) + DARK)
    return logarithms - logarithms.mean(axis=2, keepdims=True)


def _squares(vectors: Array) -> Array:
    return np.einsum("...i,...i->...", vectors, vectors)
