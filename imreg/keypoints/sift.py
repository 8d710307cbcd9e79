"""RootSIFT keypoints at a chosen resolution, in the coordinates of the image as given.

OpenCV's SIFT doubles each side of an image and blurs it by 1.6 pixels. Half as many pixels, blurred by 1.1, show the
same scales. And a thumbnail need not be enlarged at all, but can be made that much larger from the picture itself.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import cv2
import numpy as np

from imreg.arrays import Array, affine, as_linear
from imreg.graphs.graph import Graph
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.regions import valid_region
from imreg.images.resample import VALID, valid_at
from imreg.keypoints.keypoints import NO_KEYPOINTS, Described, Keypoints, described, joined
from imreg.native.scale_space import scale_space
from imreg.native.sift_descriptors import sift_descriptors
from imreg.threads import each

ZOOM = 2**0.5  # the enlargement that `sift` needs in order to find an image's finest blobs
POSITION_NOISE = 0.6  # pixels, before that zoom
# The contrast threshold in grey levels, half the usual one. The number of keypoints is capped, so it only matters in
# dim or plain images.
CONTRAST = 1.7
TILE = 1024  # pixels; larger images go tile by tile, which bounds the memory
TILE_MARGIN = 48  # pixels by which a tile extends into its neighbours
MAX_LAYOUT_KEYPOINTS = 100_000
MIN_SIDE = 10  # pixels

Detector = Callable[[Array, Array | None, int], Keypoints]


def describe(picture: Picture, scale: float, limit: int, contrast: float = CONTRAST) -> Described:
    """The graph of about the `limit` strongest keypoints that the picture shows at `scale`."""
    grey, to_small = reduced(picture, ZOOM * scale)
    valid = valid_at(picture.valid, grey.shape)
    keypoints = _in_tiles(partial(sift, contrast=contrast), grey, valid, limit).mapped(np.linalg.inv(to_small))
    return described(keypoints, POSITION_NOISE / min(scale, 1.5), valid_region(picture))


def full_graph(picture: Picture) -> Graph:
    """The graph of the keypoints that OpenCV finds at full resolution. Users see it, and can compare it with theirs.

    A cap on their number would choose differently in an image and in a crop of it.
    """
    keypoints = _in_tiles(_as_opencv, picture.grey, picture.valid, MAX_LAYOUT_KEYPOINTS)
    return described(keypoints, POSITION_NOISE / 2, valid_region(picture)).graph


def sift(grey: Array, valid: Array | None, limit: int, contrast: float = CONTRAST) -> Keypoints:
    """The `limit` strongest keypoints that lie clear of invalid pixels."""
    if min(grey.shape) < MIN_SIDE:
        return NO_KEYPOINTS
    space = scale_space(grey, _clear_of_invalid(valid), limit, contrast)
    return Keypoints(*sift_descriptors(space, limit))


def _as_opencv(grey: Array, valid: Array | None, limit: int) -> Keypoints:
    """OpenCV's SIFT keypoints, with no descriptors. Without precise upscaling each is a quarter of a pixel off."""
    detector = cv2.SIFT_create(enable_precise_upscale=True)
    found = detector.detect(grey, _clear_of_invalid(valid)) if min(grey.shape) >= MIN_SIDE else ()
    x, y, size, angle, response = np.array([(*k.pt, k.size, k.angle, k.response) for k in found]).reshape(-1, 5).T
    order = np.lexsort((angle, y, x, -response))[:limit]  # OpenCV's own order depends on its threads
    frames = as_linear(size / 2 * np.exp(1j * np.radians(angle)))
    return Keypoints(np.column_stack([x, y]), frames, np.empty((len(x), 0), np.float32)).take(order)


def _clear_of_invalid(valid: Array | None) -> Array | None:
    return None if valid is None else cv2.erode(cv2.compare(valid, VALID, cv2.CMP_GT), np.ones((5, 5), np.uint8))


def _in_tiles(detect: Detector, grey: Array, valid: Array | None, limit: int) -> Keypoints:
    """Detect keypoints, tile by tile if the image is large. Each tile gets an equal part of the limit."""
    if grey.size <= 1.3 * TILE**2:
        return detect(grey, valid, limit)
    rows, columns = (np.linspace(0, side, -(-side // TILE) + 1).astype(int) for side in grey.shape)
    boxes = [(left, top, right, bottom) for top, bottom in pairwise(rows) for left, right in pairwise(columns)]

    def in_tile(box: tuple[int, int, int, int]) -> Keypoints:
        left, top = max(box[0] - TILE_MARGIN, 0), max(box[1] - TILE_MARGIN, 0)
        window = np.s_[top : box[3] + TILE_MARGIN, left : box[2] + TILE_MARGIN]
        found = detect(grey[window], None if valid is None else valid[window], max(limit // len(boxes), 1))
        found = found.mapped(affine(1.0, (left, top)))
        return found.take(np.flatnonzero(((found.positions >= box[:2]) & (found.positions < box[2:])).all(axis=1)))

    return joined(each(in_tile, boxes, most=2))
