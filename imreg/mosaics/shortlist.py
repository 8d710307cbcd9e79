"""Which images are likely neighbours. Keypoints vote through one nearest-neighbour index, so no pair is matched."""

from collections import Counter

import numpy as np

from imreg.arrays import lengths
from imreg.keypoints.inverted_file import InvertedFile, codes_of, unit
from imreg.keypoints.keypoints import Keypoints
from imreg.keypoints.sift import describe
from imreg.mosaics.tiles import Tile, Views

AREA, KEYPOINTS = 200_000, 1200  # the most pixels at which an image is described, and the most keypoints it gets
NEIGHBOURS, RATIO = 8, 0.7  # a neighbour votes if it is nearer than this share of the last one's distance
STILL = 3.0  # pixels; what has moved less between two images is on the sensor, or burnt into the frame
_BYTE = 512  # a unit descriptor is multiplied by this to be stored as bytes


def keypoints_of(views: Views, tile: Tile) -> Keypoints:
    """A tile's keypoints at its working size. The descriptors are packed as bytes, since those of all are kept."""
    picture = views(tile).picture
    positions, frames, descriptors = describe(picture, picture.scale_for(AREA), KEYPOINTS).keypoints
    return Keypoints(positions, frames.astype(np.float32), (descriptors * _BYTE + 0.5).clip(0, 255).astype(np.uint8))


def unpacked(keypoints: Keypoints) -> Keypoints:
    return Keypoints(keypoints.positions, keypoints.frames.astype(float), unit(keypoints.descriptors))


def votes(keypoints: list[Keypoints]) -> Counter[tuple[int, int]]:
    """For pairs of images, the lower number first: how many keypoints of one have a close likeness in the other."""
    owners = np.repeat(np.arange(len(keypoints)), [len(own.positions) for own in keypoints])
    if len(owners) <= 2 * NEIGHBOURS:
        return Counter()
    positions = np.vstack([own.positions for own in keypoints])
    codes = np.vstack([codes_of(own.descriptors) for own in keypoints])
    nearest, squares = InvertedFile(codes).nearest(codes, NEIGHBOURS)  # each keypoint is among its own
    rows, ranks = np.nonzero((squares < RATIO**2 * squares[:, -1:]) & (owners[nearest] != owners[:, None]))
    others = nearest[rows, ranks]
    has_moved = lengths(positions[rows] - positions[others]) > STILL
    pairs, counts = np.unique(np.sort([owners[rows], owners[others]], axis=0)[:, has_moved], axis=1, return_counts=True)
    return Counter(
        {(first, second): count for first, second, count in zip(*pairs.tolist(), counts.tolist(), strict=True)}
    )
