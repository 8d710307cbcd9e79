"""Telling a graphic from a photograph. Every stroke of a graphic is content; a photograph may be partly hidden."""

import cv2
import numpy as np

from imreg.arrays import Array, quantile
from imreg.images.pattern import pattern
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import valid_at

AREA = 300**2  # pixels looked at
PALETTE = 3, 7  # how many of the commonest grey levels count as plain, and the tolerance to either side of each
FLAT, ROUGH, STRONG = 0.04, 0.1, 0.3  # a pixel's local range, as a share of that at the strongest edges
LEAST_PLAINNESS = 0.57  # most graphics lie above 0.75, and the smallest as JPEG at 0.6; photographs below 0.5
# An icon's shorter side is at most 240 pixels, and its longer side at most 250 stroke widths. Under 12 pixels a side,
# it need not look like a graphic.
ICON = 240, 250, 12


def is_graphic(picture: Picture) -> bool:
    """Whether the picture is a few flat shades with sharp edges between them, as icons, labels and print are."""
    if (picture.valid is not None or picture.cover is not None) and picture.cached(pattern).is_glyph:
        return True
    small = reduced(picture, picture.scale_for(AREA))[0]
    valid = valid_at(picture.valid, small.shape)
    return plainness(small, None if valid is None else valid > 250) > LEAST_PLAINNESS


def plainness(grey: Array, valid: Array | None = None) -> float:
    """The share of pixels that are flat or of a common value, less the texture that no strong edge accounts for."""
    square = np.ones((3, 3), np.uint8)
    ranges = cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, square)
    nearby = cv2.dilate(ranges, square)
    levels, ranges, nearby = (
        (layer.ravel() if valid is None else layer[valid])[:: 1 + grey.size // 20_000]
        for layer in (grey, ranges, nearby)
    )
    if not len(levels):
        return 0.0
    counts, is_common, (colours, reach) = np.bincount(levels, minlength=256), np.zeros(256, bool), PALETTE
    for _ in range(colours):
        level = int(np.convolve(counts * ~is_common, np.ones(2 * reach + 1), "same").argmax())
        is_common[max(level - reach, 0) : level + reach + 1] = True
    strongest = _strongest(ranges)
    plain, at_edge = is_common[levels] | (ranges < FLAT * strongest), nearby > STRONG * strongest
    is_rough = not at_edge.all() and quantile(ranges[~at_edge], 0.25) > ROUGH * strongest  # as grass is, in one shade
    texture = ~at_edge & (~plain | is_rough)
    return float(plain.mean() - texture.sum() / (at_edge.sum() or 1))


def is_icon(picture: Picture) -> bool:
    """Whether the picture is a label, an icon or a glyph: a small graphic, and no page, map or board."""
    if min(picture.shape) > ICON[0] or max(picture.shape) > ICON[1] * picture.cached(stroke_width, 0.2):
        return False
    ranges = cv2.morphologyEx(picture.grey, cv2.MORPH_GRADIENT, None).ravel()
    is_sharp = _strongest(ranges) > 2 / 3 * int(np.ptp(picture.grey))  # unlike a small photograph on black
    return max(picture.shape) < ICON[2] or (is_sharp and _is_simple(picture.grey) and picture.cached(is_graphic))


def stroke_width(picture: Picture, share: float = 0.05) -> float:
    """The `share` quantile of the widths of strokes and gaps, measured from a strong edge to the next opposite one."""
    step, widths = max(1, min(picture.shape) // 100), []
    for lines in picture.grey[::step], picture.grey[:, ::step].T:
        slopes = np.diff(cv2.GaussianBlur(lines.astype(np.float32), (3, 1), 0), axis=1).ravel()
        edges = np.flatnonzero(np.abs(slopes) > STRONG * np.abs(slopes).max(initial=0))
        widths.append(np.diff(edges[np.diff(np.sign(slopes[edges]), prepend=0) != 0]))
    found = np.concatenate(widths)
    return min(quantile(found, share) if len(found) else np.inf, min(picture.shape) / 4)


def _is_simple(grey: Array) -> bool:
    """Whether it has no more outlines than a line of text this long. A texture or a halftone has hundreds."""
    bright = cv2.compare(grey, (int(grey.min()) + int(grey.max())) / 2, cv2.CMP_GT)
    outlines = cv2.findContours(bright, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    return len(outlines) <= 50 + 20 * max(grey.shape) / min(grey.shape)


def _strongest(ranges: Array) -> int:
    """The local range at the strongest edges, of which a sparse graphic has few."""
    counts = np.bincount(ranges, minlength=256)[::-1].cumsum()
    return 256 - int(np.searchsorted(counts, min(0.005 * len(ranges), 0.1 * counts[-2]), side="right"))
