"""`Features`, `features` and `candidates`: the stages before the matcher."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, inverses
from imreg.errors import InputError
from imreg.graphs.graph import Candidates, Graph, cheapest_first, check_candidates, points_of
from imreg.images.picture import Picture
from imreg.images.reading import ImageSource
from imreg.keypoints import given
from imreg.keypoints.candidates import shortlist
from imreg.keypoints.prepared import Image, picture_of
from imreg.propose.sift import MAX_SMALLER_AREA, keypoints_in

MAX_COMPARISONS = 2_500_000_000  # of two descriptors: 50,000 in each image


class Features:
    """Keypoints, from `features` or your own, and their graph. Node i of the graph is keypoint i.

    Args:
        positions: (n, 2) x, y in pixels; or OpenCV's KeyPoints, whose sizes and angles then give the frames.
        descriptors: (n, d). Floats are compared by direction. uint8 is packed bits, as ORB's, except that 128 bytes
            are SIFT's; bool is bits too.
        frames: (n, 2, 2) the linear map from each keypoint's own axes to the image's.
    """

    def __init__(
        self,
        positions: ArrayLike | Sequence[cv2.KeyPoint],
        descriptors: ArrayLike | None = None,
        frames: ArrayLike | None = None,
    ):
        self._positions, self._frames = given.positions_and_frames(positions, frames)
        self._descriptors = None if descriptors is None else given.checked_descriptors(descriptors, len(self))
        self._picture: Picture | None = None
        for values in self._positions, self._frames, self._descriptors:
            if values is not None:
                values.flags.writeable = False

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        parts = {"descriptors": self.descriptors, "frames": self.frames}
        extras = " and ".join(name for name, values in parts.items() if values is not None)
        if not extras:
            return f"Features({len(self)} keypoints)"
        return f"Features({len(self)} keypoints, with {extras})"

    @property
    def positions(self) -> Array:
        return self._positions

    @property
    def descriptors(self) -> Array | None:
        return self._descriptors

    @property
    def frames(self) -> Array | None:
        return self._frames

    @cached_property
    def graph(self) -> Graph:
        """The Delaunay graph, with its `potentials`. Of keypoints that coincide, the first has the edges."""
        return given.graph_of(self.positions, self.frames)

    def _repr_png_(self) -> bytes:
        """A notebook shows the keypoints and their graph, over the image if they came from one."""
        from imreg.report.features_plot import features_figure
        from imreg.report.output import encoded_figure

        return encoded_figure(features_figure(self.graph, self._picture), "png")


def features(image: Image, mask: ImageSource | None = None) -> Features:
    """The RootSIFT keypoints of an image and their graph, as `match` has them in its attempt "sift-full".

    The descriptors' entries are in OpenCV's order, so they also match OpenCV's SIFT of another image.

    Args:
        image: as for `match`. One of over 1.5 megapixels is described at that size, in its own coordinates.
        mask: zero where there must be no keypoint and no triangle.

    Returns:
        The keypoints, with their descriptors.

    Raises:
        InputError: if the image cannot be read, or the mask does not fit it.
    """
    picture = picture_of(image, "image", mask)
    described = keypoints_in(picture, picture.scale_for(MAX_SMALLER_AREA))
    graph = given.graph_by_rows(described)
    found = Features(points_of(graph), given.in_opencv_order(described.keypoints.descriptors), graph.frames)
    found.graph = graph
    found._picture = picture
    return found


def candidates(a: Features, b: Features) -> Candidates:
    """The pairs of keypoints that look alike, cheapest first: each one's three nearest, with no ratio test.

    A pair's cost is its distance over that of the eighth nearest. Of keypoints that coincide, the first row is used.

    Args:
        a, b: two sets of keypoints, with descriptors.

    Returns:
        Pairs of their rows, with costs.

    Raises:
        InputError: if a set has no descriptors, or the two kinds differ in length.
    """
    _check_both(a, b)
    if not len(a) or not len(b):
        return Candidates(np.empty((0, 2)), np.empty(0))
    if a.descriptors is None or b.descriptors is None:
        raise InputError("candidates need descriptors for both sets; without them, give the pairs of rows yourself")
    if len(a) * len(b) > MAX_COMPARISONS:
        raise InputError(f"{len(a):,} x {len(b):,} descriptors is past the limit of {MAX_COMPARISONS:,} comparisons")
    ours = given.as_described(a.graph, a.descriptors)
    theirs = given.as_described(b.graph, b.descriptors)
    if ours.keypoints.descriptors.shape[1] != theirs.keypoints.descriptors.shape[1]:
        kinds = (f"{values.shape[1]} {values.dtype}" for values in (a.descriptors, b.descriptors))
        raise InputError(f"the two sets have different kinds of descriptor: {' and '.join(kinds)}")
    found = shortlist(ours, theirs)
    return found if a.frames is not None and b.frames is not None else replace(found, maps=None)


def chosen_candidates(
    a: Features, b: Features, own: Candidates | ArrayLike | Sequence[cv2.DMatch] | None
) -> Candidates:
    """The user's `own`, cheapest first; or those of the descriptors. Bare rows are all equally likely."""
    if own is None:
        return candidates(a, b)
    _check_both(a, b)
    if not isinstance(own, Candidates):
        own = _from_rows(own)
    check_candidates(own, a.graph, b.graph)
    if not np.isfinite(own.costs).all():
        raise InputError("the candidates' costs must be finite")
    if own.maps is None and a.frames is not None and b.frames is not None:
        own = replace(own, maps=b.frames[own.pairs[:, 1]] @ inverses(a.frames[own.pairs[:, 0]]))
    return cheapest_first(own)


def are_of_two_kinds(a: Features, b: Features) -> bool:
    """Whether one set's descriptors are histograms, as SIFT's are, and the other's have signs, as a network's do."""
    if a.descriptors is None or b.descriptors is None or not len(a) or not len(b):
        return False
    return _have_signs(a.descriptors) != _have_signs(b.descriptors)


def _have_signs(descriptors: Array) -> bool:
    return bool((given.unit_descriptors(descriptors) < 0).any())


def _from_rows(rows: object) -> Candidates:
    if isinstance(rows, list | tuple) and rows and all(isinstance(match, cv2.DMatch) for match in rows):
        return Candidates(np.array([(m.queryIdx, m.trainIdx) for m in rows]), np.array([m.distance for m in rows]))
    with suppress(TypeError, ValueError):
        pairs = np.asarray(rows)
        if not pairs.size or _are_index_pairs(pairs):
            return Candidates(pairs, np.zeros(pairs.size // 2))
    raise InputError("candidates must be Candidates, (n, 2) rows of the two sets, or a flat list of OpenCV's DMatch")


def _are_index_pairs(values: Array) -> bool:
    return values.shape[1:] == (2,) and bool((values == values.astype(np.int64)).all())


def _check_both(a: Features, b: Features) -> None:
    for value in a, b:
        if not isinstance(value, Features):
            raise InputError(f"both sets must be imreg.Features, not {type(value).__name__}; see imreg.features")
