"""Fields of dots, such as stars: every dot looks alike, so only their layout can be matched."""

import cv2
import numpy as np

from imreg.arrays import Array, project
from imreg.graphs.delaunay import delaunay_graph
from imreg.graphs.graph import Graph
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.regions import valid_region
from imreg.images.resample import resized

MAX_AREA = 16e6  # pixels searched for dots
PLAIN = 100  # the range of grey levels within which most of a dot field's background lies
DOT_FIELD = 0.75  # the `dottedness` above which an image is a field of dots
DETECTION = 4.0  # the detection threshold, in standard deviations of the smoothed background
DOTS_PER_MEGAPIXEL = 400
LEAST_DOTS, MOST_DOTS = 300, 4000  # bounds on the number of dots to keep, which is otherwise set by the area
# In the thumbnail that `dottedness` judges, a spot stands above this share of the highest, and these grey levels.
SPOT_SHARE, FAINTEST_SPOT = 0.25, 8
LARGEST_SPOT = 30  # pixels across; a larger one is an object
FEWEST_SPOTS = 6


def dottedness(picture: Picture) -> float:
    """The fraction of the foreground on a plain background that is small, round spots. It is judged on a thumbnail."""
    if min(picture.shape) < 32 or not _is_plain(picture):
        return 0.0
    height = _height_above_ground(reduced(picture, picture.scale_for(70_000))[0])
    spots = (height > max(SPOT_SHARE * float(height.max()), FAINTEST_SPOT)).astype(np.uint8)
    _, _, widths, heights, areas = cv2.connectedComponentsWithStats(spots)[2][1:].T
    longer, shorter = np.maximum(widths, heights), np.minimum(widths, heights)
    is_round = (longer <= 1.5 * shorter + 1) & (areas > 0.5 * widths * heights)
    is_dot = is_round & (longer < LARGEST_SPOT)
    if is_dot.sum() < FEWEST_SPOTS:
        return 0.0
    return float(areas[is_dot].sum() / areas.sum())


def _is_plain(picture: Picture) -> bool:
    step = max(1, int((picture.area / 10_000) ** 0.5))
    histogram = np.cumsum(np.bincount(picture.grey[::step, ::step].ravel(), minlength=256))
    low, high = np.searchsorted(histogram, histogram[-1] * np.array([0.15, 0.85]))
    return bool(high - low <= PLAIN)


def dot_graph(picture: Picture) -> Graph:
    """The graph of the brightest dots' centres. A node's frame grows with its dot's flux."""
    grey, to_working = resized(picture.grey, picture.scale_for(MAX_AREA))
    # The median removes hot pixels, which stay put while the sky moves.
    height = _height_above_ground(cv2.GaussianBlur(cv2.medianBlur(grey, 3), (0, 0), 1.0))
    noise = max(1.48 * float(np.median(np.abs(height[::5, ::5]))), 0.5)
    count, labels = cv2.connectedComponents((height > DETECTION * noise).astype(np.uint8))
    rows, columns = np.nonzero(labels)
    owners, weights = labels[rows, columns] - 1, height[rows, columns] - DETECTION * noise
    flux = np.bincount(owners, weights, count - 1)
    centres = np.column_stack([np.bincount(owners, weights * axis, count - 1) / flux for axis in (columns, rows)])
    limit = int(np.clip(DOTS_PER_MEGAPIXEL * grey.size / 1e6, LEAST_DOTS, MOST_DOTS))
    brightest = np.argsort(-flux, kind="stable")[:limit]
    positions = project(np.linalg.inv(to_working), centres[brightest])
    frames = np.sqrt(flux[brightest])[:, None, None] * np.eye(2)
    return delaunay_graph(positions, region=valid_region(picture), frames=frames, noise=0.6 / to_working[0, 0])


def _height_above_ground(grey: Array) -> Array:
    """The image less its smooth background, with the dots positive even on a negative plate."""
    coarse = resized(grey, min(1.0, 100 / max(grey.shape)))[0]
    ground = cv2.resize(cv2.blur(cv2.medianBlur(coarse, 15).astype(np.float32), (5, 5)), grey.shape[::-1])
    height = grey - ground
    sample = height[::2, ::2]
    skew = np.sum(sample * sample * sample)  # NumPy's power is far slower
    return height if skew >= 0 else -height
