"""From a scene's keypoints to the views of templates that may be in it, and to a problem for the matcher on each."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, as_complex, as_linear, first_occurrences, flip_of, lengths
from imreg.images.picture import Picture, mirrored
from imreg.index.catalogue import Catalogue
from imreg.keypoints.candidates import shortlist
from imreg.keypoints.inverted_file import codes_of, unit
from imreg.keypoints.keypoints import Described, Keypoints, described
from imreg.keypoints.sift import describe
from imreg.propose.source import Problem

FIRST_AREA = 50_000  # pixels at which a scene is described first
MOST_STEP = 6.5  # each further level has at most this many times the pixels
MOST_AREA = 25e6
# A level gets so many keypoints, and one more for so many pixels.
LEAST_KEYPOINTS, PIXELS_PER_KEYPOINT = 400, 300

NEIGHBOURS = 8  # of each of the scene's keypoints; the last shows how near an unrelated one comes
LEAST_WEIGHT = 0.005  # of a vote, so that many copies of one template do not cancel each other
ANCHORS = 16  # each vote for a view is checked against so many of the strongest
AGREEMENT = 0.4  # the relative error with which two votes may predict each other's place
MOST_COMPARED = 1500  # keypoints of a view: those around its best vote


class Nominee(NamedTuple):
    """A view of a template, with its votes. `focus` is the x, y in the template of the vote that most agree with."""

    template: int
    view: int
    votes: float
    focus: Array


def areas_of(scene: Picture, share: float) -> list[float]:
    """The pixels at which a scene is described, from the first level up to this share of them all."""
    last = max(min(share * scene.area, MOST_AREA), FIRST_AREA)
    steps = math.ceil(math.log(last / FIRST_AREA, MOST_STEP))
    return np.geomspace(FIRST_AREA, last, steps + 1).tolist()


class Ballot:
    """The votes of a scene's keypoints at one level. With `is_mirrored`, they are those of its mirror image."""

    def __init__(self, catalogue: Catalogue, scene: Picture, area: float, is_mirrored: bool):
        self._catalogue = catalogue
        self.is_mirrored = is_mirrored
        self._scene = scene.cached(mirrored) if is_mirrored else scene
        self._described, self._codes = self._scene.cached(_coded, area)

    def nominees(self) -> Iterator[Nominee]:
        """The views that have votes which agree, the most first."""
        catalogue = self._catalogue
        if not len(self._codes) or not len(catalogue.geometry):
            return
        neighbours, squares = catalogue.neighbours.nearest(self._codes, NEIGHBOURS)
        is_found = neighbours >= 0
        voters, rows = np.nonzero(is_found)[0], neighbours[is_found]
        views = np.searchsorted(catalogue.view_starts, rows, side="right") - 1
        # A vote weighs the margin by which it is nearer than an unrelated descriptor, as in Jégou et al., 2011.
        unrelated = np.where(is_found, squares, 0).max(axis=1, keepdims=True)
        weights = (unrelated - squares)[is_found] + LEAST_WEIGHT

        # A pattern that repeats must not vote many times, so each keypoint counts once for a view, at its best.
        order = np.lexsort((-weights, views))
        order = order[first_occurrences(voters[order] << 32 | views[order])]
        order = order[first_occurrences(rows[order])]
        ours = catalogue.geometry[rows[order]]
        theirs = self._described.keypoints
        factors = as_complex(theirs.frames[voters[order], :, 0]) / as_complex(ours[:, 2:])
        ends = as_complex(ours[:, :2]), as_complex(theirs.positions[voters[order]])
        views = views[order]
        agreement = _agreement(views, *ends, factors, weights[order])
        votes = np.bincount(views, agreement)
        for view in np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)].tolist():
            focus = ours[np.argmax(agreement * (views == view)), :2]
            yield Nominee(int(catalogue.view_templates[view]), view, float(votes[view]), focus)

    def problem(self, nominee: Nominee) -> Problem:
        """The two graphs. Their candidates come from comparing all of their keypoints, which misses none."""
        geometry, codes, noise = self._catalogue.view(nominee.view)
        if len(codes) > MOST_COMPARED:
            near = np.argpartition(lengths(geometry[:, :2] - nominee.focus), MOST_COMPARED)[:MOST_COMPARED]
            geometry, codes = geometry[near], codes[near]
        geometry = geometry.astype(np.float64)
        ours = described(Keypoints(geometry[:, :2], as_linear(as_complex(geometry[:, 2:])), unit(codes)), noise, None)
        theirs = self._described
        candidates = shortlist(ours, theirs)
        if not self.is_mirrored:
            return Problem(ours.graph, theirs.graph, candidates)
        shape = self._catalogue.templates[nominee.template].shape
        return Problem(ours.graph, theirs.graph, candidates, flip_of(shape), flip_of(self._scene.shape))


def _coded(scene: Picture, area: float) -> tuple[Described, Array]:
    """The scene's keypoints, with descriptors that compare with a template's; and those as codes."""
    found = describe(scene, scene.scale_for(area), LEAST_KEYPOINTS + int(area / PIXELS_PER_KEYPOINT))
    codes = codes_of(found.keypoints.descriptors)
    return Described(found.graph, found.keypoints._replace(descriptors=unit(codes)), found.nodes), codes


def _agreement(views: Array, source: Array, image: Array, factors: Array, weights: Array) -> Array:
    """Each vote's weight, times that of the anchors of its view whose places it predicts, as they predict its own.

    The votes are sorted by view, and then the strongest first. Each takes a `source` point to an `image` point, with a
    scale and an angle in `factors`; all are complex numbers.
    """
    anchors = np.searchsorted(views, views)[:, None] + np.arange(ANCHORS)
    voters, columns = np.nonzero(anchors < np.searchsorted(views, views, side="right")[:, None])
    anchors = anchors[voters, columns]
    ours, theirs = source[anchors] - source[voters], image[anchors] - image[voters]
    errors = np.maximum(np.abs(theirs - factors[voters] * ours), np.abs(theirs - factors[anchors] * ours))
    return weights * np.bincount(voters, weights[anchors] * (errors < AGREEMENT * np.abs(theirs)), len(weights))
