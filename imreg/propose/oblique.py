"""Keypoints of simulated oblique views, after Morel and Yu's ASIFT, for planes seen at a steep angle.

Between the right two views the plane differs by little more than a similarity. So the matcher works in the views' own
coordinates, where errors are the same in every direction, on the few pairs of views with most support.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from imreg.arrays import Array, affine, as_complex, as_linear, corners_of, project, ranges
from imreg.deadline import checkpoint
from imreg.geometry.transforms import Fit
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.images.pyramid import reduced
from imreg.images.resample import covered, resized, valid_at, warped
from imreg.keypoints.candidates import nominations, shortlist
from imreg.keypoints.keypoints import Keypoints, described, joined
from imreg.keypoints.sift import ZOOM, sift
from imreg.native.consistency import similarity_support
from imreg.propose.source import Cost, Problem, Source
from imreg.refine.warped import warped_pair
from imreg.threads import both

# The number of directions that are simulated at each tilt. SIFT itself tolerates a tilt of about 1.8 between two views.
DIRECTIONS = {1.0: 1, 2.2: 5, 5.0: 11}
DENSITY = 1 / 205  # keypoints for each pixel of the untilted view
# Two image areas, and the areas of their untilted views. Sizes in between are interpolated linearly.
SIZES = (0.25e6, 0.55e6), (45e3, 400e3)
RECTIFIED_AREA, RECTIFIED_KEYPOINTS = 250_000, 1500
NOISE = 0.85  # pixels of a view; what is left of the tilt between two of them moves a keypoint too
VOTERS = 200  # candidates that judge a pair of views
FIRST_RANK = 4  # a voter weighs one over the root of its rank; counting from here keeps the cheapest from dominating
LEADERS = 3  # the best-supported candidates, whose total is the support of their pair of views
CHANCE_SUPPORT = 3.2  # a support that the best views of unrelated photographs seldom exceed
ALWAYS_TRIED = 3  # one in this many of the wanted pairs of views is tried even with less
FEWEST_KEYPOINTS = 50  # that a view is allowed, however small it is


@dataclass(frozen=True)
class View:
    """Keypoints in a view's coordinates, and the matrix from there to the image's."""

    keypoints: Keypoints
    to_image: Array


def sources(pair: Pair) -> Iterator[Source]:
    if pair.model in ("affine", "homography") and not pair.is_tiny:
        source = partial(Source, "oblique", closer_look=rectified)
        _, moderate, steep = DIRECTIONS
        yield source(Cost.HIGH, partial(_problems, steepest=moderate, count=2), rivals=1)
        # In a steep view of a facade the best matching is often a wrong row of windows, so the second gets a look too.
        yield source(Cost.VERY_HIGH, partial(_problems, steepest=steep, count=6), rivals=2)


def _problems(pair: Pair, steepest: float, count: int) -> Iterator[Problem]:
    return (_problem(*views) for views in _best_views(pair.template, pair.scene, steepest, count))


def rectified(pair: Pair, fit: Fit) -> Problem | None:
    """A second match, between the two images once a rough answer has laid one over the other."""
    if (laid := warped_pair(pair, fit, RECTIFIED_AREA)) is None:
        return None
    zoom = _zoom(laid.valid.size, RECTIFIED_AREA)
    valid, to_zoomed = resized(laid.valid, zoom)
    back = np.linalg.inv(to_zoomed @ laid.to_grid)

    def view(grey: Array, to_image: Array) -> View:
        return View(sift(resized(grey, zoom)[0], valid, RECTIFIED_KEYPOINTS), to_image)

    return _problem(*both(lambda: view(laid.template, back), lambda: view(laid.scene, fit.matrix @ back)))


def _problem(ours: View, theirs: View) -> Problem:
    template, scene = (described(view.keypoints, NOISE, None) for view in (ours, theirs))
    return Problem(template.graph, scene.graph, shortlist(template, scene), ours.to_image, theirs.to_image)


def _best_views(template: Picture, scene: Picture, steepest: float, count: int) -> Iterator[tuple[View, View]]:
    """The `count` pairs of views, up to the tilt `steepest`, in which most candidates agree with each other."""

    def views(picture: Picture) -> list[View]:
        return [view for tilt in DIRECTIONS if tilt <= steepest for view in picture.cached(_views, tilt)]

    ours, theirs = both(lambda: views(template), lambda: views(scene))
    supports = _supports(ours, theirs)
    for rank, (our_view, their_view) in enumerate(sorted(supports, key=lambda views: -supports[views])[:count]):
        if supports[our_view, their_view] < CHANCE_SUPPORT and rank >= count // ALWAYS_TRIED:
            return
        yield ours[our_view], theirs[their_view]


def _supports(ours: list[View], theirs: list[View]) -> dict[tuple[int, int], float]:
    """For each pair of views that has candidates, by their indices: how well those agree on a local similarity.

    One search for neighbours serves all the views. A candidate's support is a weighted count of those that agree with
    it, in which the cheapest count most.
    """
    left, left_views = _pooled(ours)
    right, right_views = _pooled(theirs)
    if not len(left_views) or not len(right_views):
        return {}
    first, second, _ = nominations(left.descriptors, right.descriptors)

    # Group the candidates by their pair of views, and keep the cheapest of each group.
    keys = left_views[first] * len(theirs) + right_views[second]
    groups, sizes = np.unique(keys, return_counts=True)
    voter_counts = np.minimum(sizes, VOTERS)
    voters = np.argsort(keys, kind="stable")[ranges(np.cumsum(sizes) - sizes, voter_counts)]
    first, second = first[voters], second[voters]

    our_places = as_complex(left.positions)[first]
    their_places = as_complex(right.positions)[second]
    factors = as_complex(right.frames[..., 0])[second] / as_complex(left.frames[..., 0])[first]
    ranks = ranges(np.full(len(groups), FIRST_RANK), voter_counts)
    supports = similarity_support(our_places, their_places, factors, 1 / np.sqrt(ranks), voter_counts)
    by_group = np.split(supports, np.cumsum(voter_counts)[:-1])
    return {
        divmod(group, len(theirs)): float(np.sort(own)[-LEADERS:].sum())
        for group, own in zip(groups.tolist(), by_group, strict=True)
    }


def _pooled(views: list[View]) -> tuple[Keypoints, Array]:
    """The keypoints of all the views, and the index of each one's view."""
    counts = [len(view.keypoints.positions) for view in views]
    return joined([view.keypoints for view in views]), np.repeat(np.arange(len(views)), counts)


def _views(picture: Picture, tilt: float) -> list[View]:
    """The picture, compressed by `tilt` in each of that tilt's directions."""
    untilted_area = float(np.interp(picture.area, *SIZES))
    grey, to_small = reduced(picture, _zoom(picture.area, untilted_area))
    valid = valid_at(picture.valid, grey.shape)
    limit = max(FEWEST_KEYPOINTS, int(DENSITY * grey.size / tilt**0.5))
    found = []
    for direction in np.arange(DIRECTIONS[tilt]) * np.pi / DIRECTIONS[tilt]:
        checkpoint()
        matrix, size = _framed(np.diag([1 / tilt, 1]) @ as_linear(np.exp(1j * direction)), grey.shape)
        keypoints = sift(warped(grey, matrix, size), covered(valid, grey.shape[:2], matrix, size), limit)
        found.append(View(keypoints, np.linalg.inv(matrix @ to_small)))
    return found


def _zoom(area: float, wanted: float) -> float:
    return min(ZOOM, (wanted / area) ** 0.5)


def _framed(linear: Array, shape: tuple[int, ...]) -> tuple[Array, tuple[int, int]]:
    """Turn and shift a view into its smallest frame, since SIFT's cost goes by area, padding included."""
    sides = linear[0] + 1j * linear[1]
    options = [as_linear(side.conjugate() / abs(side)) @ linear for side in sides]
    outlines = [project(affine(option), corners_of(shape)) for option in options]
    best = int(np.argmin([np.ptp(outline, axis=0).prod() for outline in outlines]))
    width, height = np.ptp(outlines[best], axis=0).astype(int) + 1
    return affine(options[best], -outlines[best].min(axis=0)), (int(width), int(height))
