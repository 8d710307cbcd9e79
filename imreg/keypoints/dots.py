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

# Recognising a field of dots.
DOT_FIELD = 0.75  # the `dottedness` above which an image is one
LEAST_SIDE = 32  # pixels
SAMPLE_PIXELS = 10_000  # from which the background is judged
BULK = np.array([0.15, 0.85])  # the quantiles of the grey levels that bound the background
PLAIN = 100  # grey levels that it may span
THUMBNAIL_AREA = 70_000  # pixels
SPOT_SHARE = 0.25  # of the highest spot; a spot stands higher than this above the background
FAINTEST_SPOT = 8  # grey levels, likewise
LARGEST_SPOT = 30  # pixels across; a larger one is an object
MOST_ELONGATION = 1.5  # of a round spot's box
LEAST_FILL = 0.5  # of that box; a disc fills 0.79, and a slanting stroke far less
FEWEST_SPOTS = 6

# Finding the dots.
MAX_AREA = 16e6  # pixels searched
BLUR = 1.0  # pixels; about the size of the smallest dot
MAD_TO_DEVIATION = 1.48  # for Gaussian noise
LEAST_NOISE = 0.5  # grey levels, from rounding
DETECTION = 4.0  # the detection threshold, in standard deviations of the smoothed background
DOTS_PER_MEGAPIXEL = 400
LEAST_DOTS, MOST_DOTS = 300, 4000  # bounds on the number of dots to keep, which is otherwise set by the area
CENTRE_NOISE = 0.6  # pixels

# The background is the smoothed local median of a small copy. These are in that copy's pixels.
GROUND_SIDE = 100
GROUND_WINDOW = 15
GROUND_SMOOTHING = 5, 5


def dottedness(picture: Picture) -> float:
    """The fraction of the foreground on a plain background that is small, round spots. It is judged on a thumbnail."""
    if min(picture.shape) < LEAST_SIDE or not _is_plain(picture):
        return 0.0
    height = _height_above_ground(reduced(picture, picture.scale_for(THUMBNAIL_AREA))[0])
    spots = (height > max(SPOT_SHARE * float(height.max()), FAINTEST_SPOT)).astype(np.uint8)
    _, _, widths, heights, areas = cv2.connectedComponentsWithStats(spots)[2][1:].T
    longer = np.maximum(widths, heights)
    shorter = np.minimum(widths, heights)
    is_round = (longer <= MOST_ELONGATION * shorter + 1) & (areas > LEAST_FILL * widths * heights)
    is_dot = is_round & (longer < LARGEST_SPOT)
    if is_dot.sum() < FEWEST_SPOTS:
        return 0.0
    return float(areas[is_dot].sum() / areas.sum())


def _is_plain(picture: Picture) -> bool:
    step = max(1, int((picture.area / SAMPLE_PIXELS) ** 0.5))
    histogram = np.cumsum(np.bincount(picture.grey[::step, ::step].ravel(), minlength=256))
    low, high = np.searchsorted(histogram, histogram[-1] * BULK)
    return bool(high - low <= PLAIN)


def dot_graph(picture: Picture) -> Graph:
    """The graph of the brightest dots' centres. A node's frame grows with its dot's flux."""
    grey, to_working = resized(picture.grey, picture.scale_for(MAX_AREA))
    without_hot_pixels = cv2.medianBlur(grey, 3)  # they stay put while the sky moves
    height = _height_above_ground(cv2.GaussianBlur(without_hot_pixels, (0, 0), BLUR))
    noise = max(MAD_TO_DEVIATION * float(np.median(np.abs(height[::5, ::5]))), LEAST_NOISE)
    centres, flux = _blobs(height, DETECTION * noise)
    limit = int(np.clip(DOTS_PER_MEGAPIXEL * grey.size / 1e6, LEAST_DOTS, MOST_DOTS))
    brightest = np.argsort(-flux, kind="stable")[:limit]
    positions = project(np.linalg.inv(to_working), centres[brightest])
    frames = np.sqrt(flux[brightest])[:, None, None] * np.eye(2)
    return delaunay_graph(positions, region=valid_region(picture), frames=frames, noise=CENTRE_NOISE / to_working[0, 0])


def _blobs(height: Array, threshold: float) -> tuple[Array, Array]:
    """The (n, 2) centroids of the connected parts above the threshold, and their (n,) flux above it."""
    label_count, labels = cv2.connectedComponents((height > threshold).astype(np.uint8))
    rows, columns = np.nonzero(labels)
    owners = labels[rows, columns] - 1  # label 0 is the background
    weights = height[rows, columns] - threshold
    flux, x_sums, y_sums = (
        np.bincount(owners, terms, label_count - 1) for terms in (weights, weights * columns, weights * rows)
    )
    return np.column_stack([x_sums / flux, y_sums / flux]), flux


def _height_above_ground(grey: Array) -> Array:
    """The image less its smooth background, with the dots positive even on a negative plate."""
    coarse = resized(grey, min(1.0, GROUND_SIDE / max(grey.shape)))[0]
    medians = cv2.medianBlur(coarse, GROUND_WINDOW).astype(np.float32)
    ground = cv2.resize(cv2.blur(medians, GROUND_SMOOTHING), grey.shape[::-1])
    height = grey - ground
    sample = height[::2, ::2]
    skew = np.sum(sample * sample * sample)  # NumPy's power is far slower
    return height if skew >= 0 else -height
