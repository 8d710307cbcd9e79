"""Telling a graphic from a photograph. Every stroke of a graphic is content; a photograph may be partly hidden."""

import cv2
import numpy as np

from imreg.arrays import Array, quantile
from imreg.images.pattern import pattern
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import VALID, valid_at
from imreg.images.tone import luminance

AREA = 300**2  # pixels looked at
SAMPLE_PIXELS = 20_000  # of those, for the statistics
PALETTE = 3  # so many of the commonest grey levels count as plain
PALETTE_TOLERANCE = 7  # grey levels to either side of each
FLAT, ROUGH, STRONG = 0.04, 0.1, 0.3  # a pixel's local range, as a share of that at the strongest edges
SMOOTHEST = 0.25  # if even this share of the pixels away from edges is not smooth, they are all texture
# The strongest edges are this share of all pixels or, in a sparse graphic, of those that are not quite flat.
STRONGEST_OF_ALL, STRONGEST_OF_UNEVEN = 0.005, 0.1
LEAST_PLAINNESS = 0.57  # most graphics lie above 0.75, and the smallest as JPEG at 0.6; photographs below 0.5

WIDEST_ICON = 240  # pixels on its shorter side
LONGEST_ICON = 250  # stroke widths on its longer side
THIN_STROKES = 0.2  # the quantile of the widths that is meant there
TINY_ICON = 12  # pixels a side; a smaller one need not look like a graphic
SHARP = 2 / 3  # of the whole range, which an icon's strongest edges span, unlike those of a small photograph on black
# An icon has at most so many outlines, and so many more for each square along it, as a line of text does.
OUTLINES, OUTLINES_PER_SQUARE = 50, 20

WHITE = 0.98  # of the full range

SAMPLE_LINES = 100  # rows or columns along which strokes are measured, on the shorter side
WIDEST_STROKE = 0.25  # of that side


def is_graphic(picture: Picture) -> bool:
    """Whether the picture is a few flat shades with sharp edges between them, as icons, labels and print are."""
    if (picture.valid is not None or picture.cover is not None) and picture.cached(pattern).is_glyph:
        return True
    small = reduced(picture, picture.scale_for(AREA))[0]
    valid = valid_at(picture.valid, small.shape)
    return plainness(small, None if valid is None else valid > VALID) > LEAST_PLAINNESS


def plainness(grey: Array, valid: Array | None = None) -> float:
    """The share of pixels that are flat or of a common value, less the texture that no strong edge accounts for."""
    square = np.ones((3, 3), np.uint8)
    ranges = cv2.morphologyEx(grey, cv2.MORPH_GRADIENT, square)
    nearby = cv2.dilate(ranges, square)

    def sample(layer: Array) -> Array:
        values = layer.ravel() if valid is None else layer[valid]
        return values[:: 1 + grey.size // SAMPLE_PIXELS]

    levels, ranges, nearby = map(sample, (grey, ranges, nearby))
    if not len(levels):
        return 0.0
    strongest = _strongest(ranges)
    is_plain = _is_common(levels) | (ranges < FLAT * strongest)
    is_at_edge = nearby > STRONG * strongest
    is_texture = ~is_at_edge
    # Grass has one shade, and would pass for plain but for its roughness.
    is_rough = is_texture.any() and quantile(ranges[is_texture], SMOOTHEST) > ROUGH * strongest
    if not is_rough:
        is_texture &= ~is_plain
    return float(is_plain.mean() - is_texture.sum() / max(is_at_edge.sum(), 1))


def _is_common(levels: Array) -> Array:
    """Which of these grey levels are near one of the few commonest."""
    counts = np.bincount(levels, minlength=256)
    in_palette = np.zeros(256, bool)
    window = np.ones(2 * PALETTE_TOLERANCE + 1)
    for _ in range(PALETTE):
        commonest = int(np.convolve(np.where(in_palette, 0, counts), window, "same").argmax())
        in_palette[max(commonest - PALETTE_TOLERANCE, 0) : commonest + PALETTE_TOLERANCE + 1] = True
    return in_palette[levels]


def is_icon(picture: Picture) -> bool:
    """Whether the picture is a label, an icon or a glyph: a small graphic, and no page, map or board."""
    shorter, longer = sorted(picture.shape)
    if shorter > WIDEST_ICON or longer > LONGEST_ICON * picture.cached(stroke_width, THIN_STROKES):
        return False
    if longer < TINY_ICON:
        return True
    ranges = cv2.morphologyEx(picture.grey, cv2.MORPH_GRADIENT, None).ravel()
    is_sharp = _strongest(ranges) > SHARP * int(np.ptp(picture.grey))
    return is_sharp and _is_simple(picture.grey) and picture.cached(is_graphic)


def is_on_paper(picture: Picture) -> bool:
    """Whether most of the picture's border is white or transparent, as around a symbol cut from a drawing."""
    values = luminance(picture.shown)
    is_blank = (values >= WHITE * 255) if picture.valid is None else (values >= WHITE * 255) | (picture.valid == 0)
    return bool(np.concatenate([is_blank[0], is_blank[-1], is_blank[:, 0], is_blank[:, -1]]).mean() > 0.5)


def stroke_width(picture: Picture, share: float = 0.05) -> float:
    """The `share` quantile of the widths of strokes and gaps, measured from a strong edge to the next opposite one."""
    step = max(1, min(picture.shape) // SAMPLE_LINES)
    widths = np.concatenate([_widths_along(picture.grey[::step]), _widths_along(picture.grey[:, ::step].T)])
    widest = WIDEST_STROKE * min(picture.shape)
    return min(quantile(widths, share), widest) if len(widths) else widest


def _widths_along(rows: Array) -> Array:
    slopes = np.diff(cv2.GaussianBlur(rows.astype(np.float32), (3, 1), 0), axis=1).ravel()
    edges = np.flatnonzero(np.abs(slopes) > STRONG * np.abs(slopes).max(initial=0))
    is_reversal = np.diff(np.sign(slopes[edges]), prepend=0) != 0
    return np.diff(edges[is_reversal])


def _is_simple(grey: Array) -> bool:
    """Whether it has no more outlines than a line of text this long. A texture or a halftone has hundreds."""
    bright = cv2.compare(grey, (int(grey.min()) + int(grey.max())) / 2, cv2.CMP_GT)
    outlines = cv2.findContours(bright, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    return len(outlines) <= OUTLINES + OUTLINES_PER_SQUARE * max(grey.shape) / min(grey.shape)


def _strongest(ranges: Array) -> int:
    """The local range at the strongest edges, of which a sparse graphic has few."""
    counts_from_top = np.bincount(ranges, minlength=256)[::-1].cumsum()
    uneven = counts_from_top[-2]
    rank = min(STRONGEST_OF_ALL * len(ranges), STRONGEST_OF_UNEVEN * uneven)
    return 256 - int(np.searchsorted(counts_from_top, rank, side="right"))
