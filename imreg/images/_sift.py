"""RootSIFT keypoints at a chosen resolution, in the coordinates of the image as given."""

from itertools import pairwise

import cv2
import numpy as np

from imreg._arrays import Array, affine, as_linear
from imreg._threads import each
from imreg.graphs._graph import Graph
from imreg.images._keypoints import Described, Keypoints, described, joined
from imreg.images._picture import Picture
from imreg.images._pyramid import reduced
from imreg.images._regions import valid_region

POSITION_NOISE = 0.6  # pixels of the image that SIFT saw
CONTRAST = 0.02  # half OpenCV's default: the count is capped, so the threshold only matters in dim or plain images
TILE = 1024  # pixels; SIFT needs about 250 bytes for each, so larger images go tile by tile
TILE_MARGIN = 48  # pixels that a tile sees of its neighbours
MAX_LAYOUT_KEYPOINTS = 100_000
MIN_SIDE = 8  # pixels


def describe(picture: Picture, scale: float, limit: int, contrast: float = CONTRAST) -> Described:
    """The graph of about the `limit` strongest keypoints of the picture at `scale`."""
    grey, to_small = reduced(picture, scale)
    valid = None if picture.valid is None else cv2.resize(picture.valid, grey.shape[::-1], interpolation=cv2.INTER_AREA)
    keypoints = tiled_sift(grey, valid, limit, contrast).mapped(np.linalg.inv(to_small))
    return described(keypoints, POSITION_NOISE / min(scale, 1.5), valid_region(picture))


def full_graph(picture: Picture) -> Graph:
    """The graph of the keypoints at full resolution that pass SIFT's usual threshold of contrast.

    A cap on their number would choose differently in an image and in a crop of it.
    """
    keypoints = tiled_sift(picture.grey, picture.valid, MAX_LAYOUT_KEYPOINTS, 2 * CONTRAST)
    return described(keypoints, POSITION_NOISE / 2, valid_region(picture)).graph


def tiled_sift(grey: Array, valid: Array | None, limit: int, contrast: float = CONTRAST) -> Keypoints:
    """`sift` in bounded memory. Each tile gets an equal share of the limit."""
    rows, columns = (np.linspace(0, side, -(-side // TILE) + 1).astype(int) for side in grey.shape)
    if grey.size <= 1.3 * TILE**2:
        return sift(grey, valid, limit, contrast)
    boxes = [(left, top, right, bottom) for top, bottom in pairwise(rows) for left, right in pairwise(columns)]

    def in_tile(box: tuple[int, int, int, int]) -> Keypoints:
        left, top = max(box[0] - TILE_MARGIN, 0), max(box[1] - TILE_MARGIN, 0)
        window = np.s_[top : box[3] + TILE_MARGIN, left : box[2] + TILE_MARGIN]
        found = sift(grey[window], None if valid is None else valid[window], max(limit // len(boxes), 1), contrast)
        found = found.mapped(affine(1.0, (left, top)))
        return found.take(np.flatnonzero(((found.positions >= box[:2]) & (found.positions < box[2:])).all(axis=1)))

    return joined(each(in_tile, boxes, most=2))


def sift(grey: Array, valid: Array | None, limit: int, contrast: float = CONTRAST) -> Keypoints:
    """The `limit` strongest keypoints that lie clear of invalid pixels."""
    found, descriptors = (), None
    if min(grey.shape) >= MIN_SIDE:
        # Without precise upscaling every position is off by a quarter of a pixel.
        detector = cv2.SIFT_create(limit if valid is None else 2 * limit, 3, contrast, enable_precise_upscale=True)
        mask = None if valid is None else cv2.erode(cv2.compare(valid, 250, cv2.CMP_GT), np.ones((5, 5), np.uint8))
        found, descriptors = detector.detectAndCompute(grey, mask)
    if descriptors is None or not found:
        return Keypoints(np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, 128), np.float32))
    x, y, size, angle, response = np.array([(*k.pt, k.size, k.angle, k.response) for k in found]).T
    order = np.lexsort((angle, y, x, -response))[:limit]  # OpenCV's own order depends on its threads
    descriptors /= np.maximum(descriptors.sum(axis=1, keepdims=True), 1e-6)
    frames = as_linear(size / 2 * np.exp(1j * np.radians(angle)))
    return Keypoints(np.column_stack([x, y]), frames, np.sqrt(descriptors)).take(order)
