"""SIFT keypoints, from thumbnails up to full resolution. This settles most pairs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from imreg.images.pair import ROOM, Pair
from imreg.images.picture import Picture
from imreg.keypoints.candidates import shortlist
from imreg.keypoints.keypoints import Described
from imreg.keypoints.sift import CONTRAST, describe
from imreg.propose.source import Cost, Problem, Source
from imreg.propose.strokes import tries_every_pose
from imreg.threads import both

FIRST_AREA = 34_000  # pixels; this settles most ordinary pairs
FIRST_KEYPOINTS = 320
QUICK_SHARE = 0.3  # the fraction of an image's pixels that a quick search ends with; SIFT upsamples to twice that
# Each level has LEVEL_STEP times the pixels of the one before, and the second from 1.5 to 12 times those of the first.
LEVEL_STEP, SECOND_LEVEL = 4, (1.5 * FIRST_AREA, 12 * FIRST_AREA)
KEYPOINTS_PER_PIXEL = 1 / 130
LEAST_KEYPOINTS, MAX_KEYPOINTS = 800, 400_000
MAX_SMALLER_AREA = 1.5e6  # pixels of the smaller image; this keeps the shortlist's cost linear in the larger one's
HUGE = 25e6  # pixels; in a larger image, only what is small is sought at full resolution

SPARSE_TEMPLATE = 210**2  # pixels; a copy that is smaller needs its faint keypoints too
FAINT_ROOM, MAX_FAINT_AREA = 4, 9e6  # they are sought in a scene from this many times its area, up to this many pixels
FAINT_KEYPOINTS_PER_PIXEL = 1 / 25
FAINT_MATCHINGS = 12  # so few keypoints are right that the right matching may come late
# The scene is enlarged by FAINT_SIDE over the template's side, in steps, and by at most MOST_ENLARGED.
FAINT_SIDE, ENLARGING_STEP, MOST_ENLARGED = 128, 0.25, 1.5
FAINTER = 1.5  # the contrast threshold is then divided by this, and by the square of the enlargement

# When every copy is sought, the scene is resized so that the smallest copy has this side in pixels.
COPY_SIDE = 64
COPY_SCALES = 0.5, 2.0  # unless the limits say otherwise
COPY_KEYPOINTS_PER_PIXEL = 1 / 60  # generous, or the background's keypoints would crowd out those of a plain copy


def sources(pair: Pair) -> Iterator[Source]:
    if tries_every_pose(pair):
        return
    smaller, larger = sorted([pair.template.area, pair.scene.area])
    # Images of one size show the same detail at every level. Full resolution is for a small part of a large image.
    yield from (level for level in levels(pair, larger) if level.cost < Cost.MODERATE or larger >= ROOM * smaller)
    if pair.has_room and FAINT_ROOM * min(pair.template.area, SPARSE_TEMPLATE) < pair.scene.area < MAX_FAINT_AREA:
        yield Source("sift-faint", Cost.HIGH, _faint, FAINT_MATCHINGS, finds_copies=True)


def thumbnail_only(pair: Pair) -> Iterator[Source]:
    if not tries_every_pose(pair):
        yield Source("sift-small", Cost.SLIGHT, partial(_at_area, area=FIRST_AREA), rivals=1)


def copies(pair: Pair) -> Iterator[Source]:
    if not (pair.is_tiny or pair.only_shifts or tries_every_pose(pair)):
        yield Source("sift-full", Cost.SLIGHT, _for_copies, rivals=2)


def levels(pair: Pair, full_area: float) -> Iterator[Source]:
    """A source for each resolution, from a thumbnail to `full_area` pixels."""

    def level(name: str, cost: Cost, area: float) -> Source:
        return Source(name, cost, partial(_at_area, area=area), finds_copies=pair.has_room)

    yield level("sift-small", Cost.SLIGHT, FIRST_AREA)
    areas = [QUICK_SHARE * full_area]
    while areas[0] > SECOND_LEVEL[1]:
        areas.insert(0, areas[0] / LEVEL_STEP)
    for area in areas:
        if area > SECOND_LEVEL[0]:
            yield level("sift-medium", Cost.LOW, area)
    if full_area > FIRST_AREA and (full_area < HUGE or _smallest_view(pair) < SPARSE_TEMPLATE):
        yield level("sift-full", Cost.MODERATE, full_area)


def keypoints_in(picture: Picture, scale: float) -> Described:
    """The picture's keypoints at this scale, as many as a search would use."""
    count = int(np.clip(KEYPOINTS_PER_PIXEL * picture.area * scale**2, LEAST_KEYPOINTS, MAX_KEYPOINTS))
    return picture.cached(describe, scale, count)


def keypoints_of_both(pair: Pair, area: float) -> tuple[Described, Described]:
    """Both images' keypoints at about `area` pixels. The smaller reaches full resolution no later than the larger."""
    smaller = min(pair.template, pair.scene, key=lambda picture: picture.area)

    def derive(picture: Picture) -> Described:
        scale = picture.scale_for(min(area, MAX_SMALLER_AREA) if picture is smaller else area)
        return picture.cached(describe, scale, FIRST_KEYPOINTS) if area == FIRST_AREA else keypoints_in(picture, scale)

    at_once = area > FIRST_AREA or smaller.area > MAX_SMALLER_AREA  # a thumbnail's time goes to Python, which is serial
    return both(lambda: derive(pair.template), lambda: derive(pair.scene), at_once)


def _smallest_view(pair: Pair) -> float:
    """The pixels that the two images have in common, in the coarser of them, at the least scale that the user names."""
    least_scale = 1.0 if pair.limits.scales is None else min(pair.limits.scales[0], 1.0)
    return min(pair.template.area * least_scale**2, pair.scene.area)


def _at_area(pair: Pair, area: float) -> Iterator[Problem]:
    yield _problem(*keypoints_of_both(pair, area))


def _for_copies(pair: Pair) -> Iterator[Problem]:
    """One problem for every copy, at no finer a resolution than the smallest copy needs."""
    least_scale, most_scale = pair.poses.scales or COPY_SCALES
    zoom = min(COPY_SIDE / (least_scale * pair.template.area**0.5), pair.scene.scale_for(HUGE))

    def derive(picture: Picture, scale: float) -> Described:
        count = int(COPY_KEYPOINTS_PER_PIXEL * picture.area * scale**2) + LEAST_KEYPOINTS
        return picture.cached(describe, scale, count)

    yield _problem(derive(pair.template, min(zoom * most_scale, 1.0)), derive(pair.scene, zoom))


def _faint(pair: Pair) -> Iterator[Problem]:
    """Every keypoint, however weak: a small copy has too few strong ones.

    A large template is shrunk, since it may be a view from many times closer.
    """
    steps = np.ceil(FAINT_SIDE / pair.template.area**0.5 / ENLARGING_STEP)
    enlargement = float(np.clip(steps * ENLARGING_STEP, 1, MOST_ENLARGED))
    contrast = CONTRAST / (FAINTER * enlargement**2)

    def derive(picture: Picture, scale: float) -> Described:
        count = int(FAINT_KEYPOINTS_PER_PIXEL * picture.area * min(scale, 1.0) ** 2)
        return picture.cached(describe, scale, count, contrast)

    scene_scale = min(enlargement, (MAX_FAINT_AREA / pair.scene.area) ** 0.5)
    template_scale = pair.template.scale_for(SPARSE_TEMPLATE)
    yield _problem(*both(lambda: derive(pair.template, template_scale), lambda: derive(pair.scene, scene_scale)))


def _problem(ours: Described, theirs: Described) -> Problem:
    return Problem(ours.graph, theirs.graph, shortlist(ours, theirs))
