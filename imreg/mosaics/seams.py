"""Which image shows each place. A seam runs where two images agree, so that what has moved is not cut or doubled."""

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.mosaics.thumbnails import Overlap, Thumbnail

RIM = 0.3  # a pixel goes to the other image if its `depth` in its own is under this fraction of its depth there
POOR, POOR_WINDOW = 0.05, (9, 9)  # the factor on the depth of a poor area, and the pixels that make one
ODD = 0.05  # of the contrast, by which an image must differ from all others to be outvoted
AREA = 70**2  # pixels; a larger overlap is reduced to this size for the graph cut


def cut(ours: Overlap, theirs: Overlap, own_mask: Array, other_mask: Array, contrast: float) -> None:
    """Cut the seam between two images, by clearing in each one's 0-or-1 mask the pixels that the other is to show.

    The two overlaps are each image's view of the other. `contrast` is the images' usual range of values.
    """
    is_disputed = ours.is_shared & (own_mask[ours.window] > 0) & (ours.seen(other_mask * np.float32(1)) > 0.5)
    if not is_disputed.any():
        return
    depths = _claims(ours)
    difference = np.abs(ours.own.values[ours.window] - ours.seen(ours.other.values)).mean(axis=2) / contrast
    is_ours = _side(difference * ours.is_shared, *depths, ours.is_shared)
    own_mask[ours.window] &= ~is_disputed | is_ours
    other_mask[theirs.window] &= theirs.seen(own_mask * np.float32(1)) < 0.5


def outvoted(thumbnail: Thumbnail, overlaps: list[Overlap], contrast: float) -> Array:
    """The mask of where this image differs alike from two or more others, by a flash's shadow or a passing car."""
    lowest, highest = (np.full(thumbnail.valid.shape, start, np.float32) for start in (np.inf, -np.inf))
    votes = np.zeros(thumbnail.valid.shape, int)
    for overlap in overlaps:
        window, is_free = overlap.window, overlap.is_free
        difference = (overlap.seen(overlap.other.values) - thumbnail.values[window]).mean(axis=2)
        difference = cv2.blur(difference * is_free, POOR_WINDOW)
        np.minimum(lowest[window], difference, out=lowest[window], where=is_free)
        np.maximum(highest[window], difference, out=highest[window], where=is_free)
        votes[window] += is_free
    least_gap = np.maximum(lowest, -highest)  # positive if all others differ the same way
    is_odd = (votes >= 2) & (least_gap > ODD * contrast)
    return cv2.morphologyEx(is_odd.view(np.uint8), cv2.MORPH_OPEN, np.ones(POOR_WINDOW)) > 0  # specks are parallax


def _claims(overlap: Overlap) -> tuple[Array, Array]:
    """Each image's depth in the overlap, lowered in any area that is poor in it and not in the other."""
    own, other = overlap.own, overlap.other
    ours = own.depth[overlap.window]
    theirs = overlap.seen(other.depth)
    if own.is_poor is None or other.is_poor is None:
        return ours, theirs
    balance = own.is_poor[overlap.window] - overlap.seen(other.is_poor * np.float32(1))
    balance = cv2.blur(balance * overlap.is_free, POOR_WINDOW)
    return np.where(balance > 0.7, POOR * ours, ours), np.where(balance < -0.7, POOR * theirs, theirs)


def along_seam(overlap: Overlap, own_mask: Array, other_mask: Array, width: int) -> Array:
    """The pixels of the overlap's window that lie in a strip of this width, where the two images' masks meet."""
    square = np.ones((width, width), np.uint8)
    # Each mask is widened in its own frame, since the seam may run along the overlap's very border.
    ours, theirs = cv2.dilate(own_mask, square), cv2.dilate(other_mask, square)
    return (ours[overlap.window] > 0) & (overlap.seen(theirs * np.float32(1)) > 0.5) & overlap.is_shared


def _side(difference: Array, own: Array, other: Array, is_shared: Array) -> Array:
    """True where the first image wins, by OpenCV's graph cut. `own` and `other` are the pixels' depths in each."""
    scale = min((AREA / difference.size) ** 0.5, 1.0)
    size = max(round(scale * difference.shape[1]), 1), max(round(scale * len(difference)), 1)
    # A difference is widened, so that a seam keeps clear of it at any resolution.
    cost = cv2.resize(cv2.dilate(cv2.blur(difference, (3, 3)), None), size, interpolation=cv2.INTER_AREA)
    lead = np.where(is_shared, own / (own + other + 1e-6), own > other).astype(np.float32)
    lead = cv2.resize(lead, size, interpolation=cv2.INTER_AREA)
    masks = [(share > RIM / (1 + RIM)) * np.uint8(255) for share in (lead, 1 - lead)]
    if any(mask.all() for mask in masks):  # the cut needs some pixels that belong to each image alone
        return own >= other
    images = [
        cv2.merge([(255 * cost + 8 * np.abs(lead - 0.5)).astype(np.float32)] * 3),
        np.zeros((*cost.shape, 3), np.float32),
    ]
    kept = cv2.detail_GraphCutSeamFinder("COST_COLOR").find(images, [(0, 0)] * 2, [cv2.UMat(mask) for mask in masks])[0]
    return cv2.resize(kept.get(), difference.shape[::-1]) > 127
