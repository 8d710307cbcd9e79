"""SIFT keypoints, from thumbnails up to full resolution. This settles most pairs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from imreg.arrays import Array
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.keypoints.candidates import along_lines, shortlist
from imreg.keypoints.keypoints import Described
from imreg.keypoints.sift import CONTRAST, describe
from imreg.propose.source import Cost, Problem, Source
from imreg.propose.strokes import tries_every_pose
from imreg.threads import both

FIRST_AREA = 34_000  # pixels; this settles most ordinary pairs
FIRST_KEYPOINTS = 320
QUICK_SHARE = 0.3  # the fraction of an image's pixels that a quick search ends with; SIFT upsamples to twice that
KEYPOINTS_PER_PIXEL = 1 / 130
MAX_SMALLER_AREA = 1.5e6  # pixels of the smaller image; this keeps the shortlist's cost linear in the larger one's
LEAST_KEYPOINTS, MAX_KEYPOINTS = 800, 400_000
MOST_IN_DEPTH = 2_000_000  # pixels; two views of a solid scene share much, so finer keypoints add nothing
HUGE = 25e6  # pixels; in a larger image, only what is small is sought at full resolution
MAX_FAINT_AREA = 9e6  # pixels of a scene that is searched for faint keypoints
# For faint keypoints the scene is enlarged by FAINT_SIDE over the template's side, but by at most MOST_ENLARGED.
FAINT_SIDE, MOST_ENLARGED = 128, 1.5
FAINTER = 1.5  # the contrast threshold is then divided by this, and by the square of the enlargement
# When every copy is sought, the scene is resized so that the smallest copy has this side in pixels. Without limits on
# the scale, that copy is taken to be half the template's size.
COPY_SIDE = 64
SPARSE_TEMPLATE = 210**2  # pixels; below this, a template needs its faint keypoints too


def sources(pair: Pair) -> Iterator[Source]:
    """When every copy is wanted, one level seeks them all. The others run only if nothing is found."""
    if not pair.is_solid and tries_every_pose(pair):
        return
    has_many = pair.every_copy and pair.effort == "thorough" and pair.has_room
    finds_copies = not (pair.is_tiny or pair.only_shifts)
    if has_many and finds_copies:
        yield Source("sift-full", Cost.SLIGHT, partial(_for_copies, pair), 2, finds_copies=True, needs_detail=True)
    for level in _levels(pair, _larger_area(pair)):
        yield replace(level, finds_copies=finds_copies and not has_many)


def thumbnails(pair: Pair) -> Iterator[Source]:
    return (replace(source, patience=1, is_brief=False) for source in sources(pair) if source.is_brief)


def _larger_area(pair: Pair) -> float:
    return min(max(pair.template.area, pair.scene.area), MOST_IN_DEPTH if pair.is_solid else np.inf)


def _levels(pair: Pair, larger: float) -> Iterator[Source]:
    yield Source("sift-small", Cost.SLIGHT, partial(_at_area, pair, FIRST_AREA), is_brief=True)
    areas = [QUICK_SHARE * larger]
    while areas[0] > 12 * FIRST_AREA:
        areas.insert(0, areas[0] / 4)
    for area in areas:
        if area > 1.5 * FIRST_AREA:
            yield Source("sift-medium", Cost.LOW, partial(_at_area, pair, area))
    if larger > FIRST_AREA and (larger < HUGE or _smallest_view(pair) < SPARSE_TEMPLATE):
        yield Source("sift-full", Cost.MODERATE, partial(_at_area, pair, larger))
    if pair.template.area < SPARSE_TEMPLATE and 4 * pair.template.area < pair.scene.area < MAX_FAINT_AREA:
        yield Source("sift-faint", Cost.HIGH, partial(_faint, pair), patience=12)


def guided(pair: Pair, fundamental: Array) -> Problem:
    """Once a pose is likely: the keypoints of a quick search, shortlisted along its epipolar lines."""
    ours, theirs = _described(
        pair, max(QUICK_SHARE * min(max(pair.template.area, pair.scene.area), MOST_IN_DEPTH), FIRST_AREA)
    )
    return Problem(ours.graph, theirs.graph, along_lines(ours, theirs, fundamental, 4 * (theirs.graph.noise or 1.0)))


def keypoints_in(picture: Picture, scale: float) -> Described:
    """The picture's keypoints at this scale, as many as a search would use."""
    count = int(np.clip(KEYPOINTS_PER_PIXEL * picture.area * scale**2, LEAST_KEYPOINTS, MAX_KEYPOINTS))
    return picture.cached(describe, scale, count)


def _smallest_view(pair: Pair) -> float:
    """The pixels that the two images have in common, in the coarser of them, at the least scale that the user names."""
    return min(pair.template.area * min((pair.limits.scales or (1.0,))[0], 1.0) ** 2, pair.scene.area)


def _at_area(pair: Pair, area: float) -> Iterator[Problem]:
    yield _of_both(*_described(pair, area))


def _described(pair: Pair, area: float) -> tuple[Described, Described]:
    """Both images' keypoints at about `area` pixels.

    The smaller image reaches full resolution no later than the larger.
    """
    smaller = min(pair.template, pair.scene, key=lambda picture: picture.area)

    def derive(picture: Picture) -> Described:
        scale = picture.scale_for(min(area, MAX_SMALLER_AREA) if picture is smaller else area)
        return picture.cached(describe, scale, FIRST_KEYPOINTS) if area == FIRST_AREA else keypoints_in(picture, scale)

    at_once = area > FIRST_AREA or smaller.area > MAX_SMALLER_AREA  # a thumbnail's time goes to Python, which is serial
    return both(lambda: derive(pair.template), lambda: derive(pair.scene), at_once)


def _for_copies(pair: Pair) -> Iterator[Problem]:
    """The problem for finding every copy, at no finer a resolution than the smallest copy needs.

    The limit on keypoints is generous, or the background's keypoints would crowd out those of a plain copy.
    """
    low, high = pair.limits.of_model(pair.model).scales or (0.5, 2.0)
    zoom = min(COPY_SIDE / (low * pair.template.area**0.5), pair.scene.scale_for(HUGE))

    def derive(picture: Picture, scale: float) -> Described:
        return picture.cached(describe, scale, int(picture.area * scale**2) // 60 + LEAST_KEYPOINTS)

    yield _of_both(derive(pair.template, min(zoom * high, 1.0)), derive(pair.scene, zoom))


def _faint(pair: Pair) -> Iterator[Problem]:
    """Every keypoint, however weak: a small template has too few strong ones, and a shrunken copy fewer still."""
    wanted = float(np.clip(np.ceil(4 * FAINT_SIDE / pair.template.area**0.5) / 4, 1, MOST_ENLARGED))

    def derive(picture: Picture) -> Described:
        scale = min(wanted, (MAX_FAINT_AREA / picture.area) ** 0.5) if picture is pair.scene else 1.0
        return picture.cached(describe, scale, picture.area // 25, CONTRAST / (FAINTER * wanted**2))

    yield _of_both(*both(lambda: derive(pair.template), lambda: derive(pair.scene)))


def _of_both(ours: Described, theirs: Described) -> Problem:
    return Problem(ours.graph, theirs.graph, shortlist(ours, theirs))
