"""Following a sequence. Each frame is sought near the one before, and registered to the oldest that still matches.

That is the reference for as long as possible. Once the view has drifted off it, or has changed too much, a recent frame
becomes the key frame. So errors add up with each key frame, not with each frame.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, flip_of, project
from imreg.errors import InputError
from imreg.files.rasters.georeference import by_georeference
from imreg.geometry.bend import Bend
from imreg.geometry.bend_fitting import Shifts, following_bend
from imreg.geometry.transforms import Fit
from imreg.images.picture import Picture
from imreg.images.reading import masked
from imreg.images.resample import visible_area
from imreg.propose import layout
from imreg.refine.cells import exact_matrix
from imreg.results.alignment import Alignment
from imreg.results.parts import alignment_of
from imreg.results.registration import Registration, Score
from imreg.search.answers import PARTIAL, Given, explained, found
from imreg.search.distances import is_stationary
from imreg.search.loop import find_best
from imreg.search.misfit import relief
from imreg.search.options import Options
from imreg.search.place import Place
from imreg.search.ranking import Choice, choose
from imreg.search.second_look import agrees_only_in_part, second_look
from imreg.search.setup import Setup, set_up
from imreg.verify.verdict import Rejection

FADED = 0.6  # other anchors are tried once the agreement with the key frame falls below this fraction of its best
AS_GOOD = 0.75  # the oldest anchor is chosen whose agreement reaches this fraction of the best anchor's
BACK = 1.1  # the view is back if it overlaps the reference this many times as much as the key; jitter gives less
IN_VIEW = 0.05  # below this fraction of the greatest possible overlap, a frame's output shows next to nothing
OUT_OF_VIEW = "it has drifted out of the reference's view, so its place is known but its output is empty"
COMPOSED_CELLS = 24
# A frame is averaged in blocks of NOISE_BIN pixels a side. It counts as noise if the variance that remains is under
# STRUCTURE times what white noise would leave.
NOISE_BIN, STRUCTURE = 4, 1.3


class Anchor(NamedTuple):
    """A frame whose place is known. The reference has no alignment, and perhaps no number."""

    number: int | None
    picture: Picture
    alignment: Alignment | None = None

    @property
    def matrix(self) -> Array:
        return np.eye(3) if self.alignment is None else self.alignment.matrix


class _Link(NamedTuple):
    """A frame found in an anchor. `agreement` is the share of the smaller of the two that agrees."""

    anchor: Anchor
    place: Place
    result: Registration
    agreement: float


@dataclass
class Follower:
    """Where a sequence has got to. A frame that is not found changes nothing here.

    Attributes:
        last: the latest frame that was found.
        level: the best agreement with the key frame since it was last confirmed as such.
    """

    options: Options
    reference: Anchor
    key: Anchor
    last: Anchor | None = None
    level: float = 0.0

    @classmethod
    def starting(cls, options: Options, reference: Picture, index: int | None) -> "Follower":
        """`index` is the reference's own, if it is a frame of this sequence."""
        anchor = Anchor(index, reference)
        return cls(options, anchor, anchor, None if index is None else anchor)

    def follow(self, index: int, picture: Picture) -> Registration:
        """The frame's place in the reference. The result keeps no pixels."""
        if picture.is_blank:
            return Registration("the frame is blank")
        if index == self.reference.number:
            return _itself(picture, self.options.model)
        start = self._start(picture)
        links = [] if start is None else self._near(picture, start, self.key)
        if not links or links[0].agreement < FADED * self.level or self._is_back(picture):
            links, reason = self._weighed(picture, start, links)
            if not links:
                return Registration(reason)
            self.level = 0.0
        link = next(link for link in links if link.agreement >= AS_GOOD * max(other.agreement for other in links))
        result = self._in_reference(link)
        if not result:
            return result
        self.key, self.level = link.anchor, max(self.level, link.agreement)
        self.last = Anchor(index, picture, alignment_of(result))
        return result

    def _start(self, picture: Picture) -> Array | None:
        """The last frame's place; for maps, moved by as much as their georeferences differ."""
        if self.last is None:
            return self.options.start_for(picture, self.reference.picture)
        step = by_georeference(picture.raster.grid, self.last.picture.raster.grid)
        return self.last.matrix if step is None else self.last.matrix @ step

    def _is_back(self, picture: Picture) -> bool:
        """Whether the view has returned, so that the reference shows clearly more of it than the key does."""
        if self.last is None or self.key.alignment is None:
            return False
        home, away = (
            visible_area(anchor.picture.shape, np.linalg.inv(anchor.matrix) @ self.last.matrix, picture.shape[::-1])
            for anchor in (self.reference, self.key)
        )
        return home > BACK * away

    def _weighed(self, picture: Picture, start: Array | None, known: list[_Link]) -> tuple[list[_Link], str]:
        """Links to the reference, the key and the last frame, in that order; or why there is none."""
        anchors = list({anchor.number: anchor for anchor in (self.reference, self.key, self.last) if anchor}.values())

        def completed(known: list[_Link], start: Array) -> list[_Link]:
            have = {link.anchor.number: link for link in known}
            groups = ([have[a.number]] if a.number in have else self._near(picture, start, a) for a in anchors)
            return [link for group in groups for link in group]

        if start is not None and (links := completed(known, start)):
            return links, ""
        is_noise = _is_only_noise(picture)
        for anchor in {anchor.number: anchor for anchor in (anchors[-1], anchors[0])}.values():
            setup = self._set_up(picture, anchor, start, "quick" if is_noise else self.options.effort)
            find_best(setup.search, setup.anywhere())
            if (choice := _chosen(setup)) is not None:
                link = _link(anchor, setup, choice)
                return completed([link], anchor.matrix @ alignment_of(link.result).matrix), ""
        if is_noise:
            return [], "the frame shows nothing but noise"
        return [], explained(setup.search, Given((picture, anchor.picture))).reason

    def _near(self, picture: Picture, start: Array, anchor: Anchor) -> list[_Link]:
        """The one link that the start leads to, or none."""
        setup = self._set_up(picture, anchor, start, "quick")
        find_best(setup.search, setup.near_start())
        choice = _chosen(setup)
        if choice is None:
            return []
        if is_stationary(setup.pair, choice.place.fit):
            # Stars that move by a pixel or two seem explained. The layout of their dots leaves the hot pixels out.
            dots = self._set_up(picture, anchor, None, "quick")
            find_best(dots.search, layout.sources(dots.pair))
            if dots.search.places.accepted:
                return [_link(anchor, dots, choose(dots.search.places.accepted))]
        return [_link(anchor, setup, choice)]

    def _set_up(self, picture: Picture, anchor: Anchor, start: Array | None, effort: str) -> Setup:
        initial = None if start is None else np.linalg.inv(anchor.matrix) @ start
        # Frames may change, so they need be exact and keep their colours only if the user says so.
        options = replace(self.options, initial=initial, effort=effort, exact=bool(self.options.exact))
        if anchor.alignment is not None:  # the limits refer to the reference
            options = replace(options, scales=None, angles=None)
        return set_up(options, picture, anchor.picture)

    def _in_reference(self, link: _Link) -> Registration:
        own = alignment_of(link.result)
        anchor = link.anchor
        fit, uncertainty = own.fit, own.uncertainty
        pair = link.place.pair
        if not pair.may_bend and (exact := exact_matrix(pair, link.place.fit)) is not None:
            fit = replace(fit, matrix=exact @ flip_of(own.image_extents[0].shape) if own.mirrored else exact)
        if anchor.alignment is not None:
            fit = _composed(own, fit, anchor.alignment)
            uncertainty = uncertainty * anchor.alignment.scale + anchor.alignment.uncertainty
        fit, is_within_limits = self.options.limits.imposed(fit)
        if not is_within_limits:
            return Registration(Rejection.LIMITS.value)
        extents = own.image_extents[0], self.reference.picture.raster.extent
        alignment = Alignment.of(fit, own.template_corners, extents, uncertainty)
        most = min(self.reference.picture.area / (alignment.scale**2 * pair.template.area), 1.0)  # the greatest overlap
        warnings = link.result.warnings
        if anchor.number is None:
            warnings = (*warnings, *_doubts(link.place))
        if alignment.overlap < IN_VIEW * most:
            warnings = (*warnings, OUT_OF_VIEW)
        score = Score(link.result.score)
        return replace(link.result, _alignment=alignment, _pictures=None, _warnings=warnings, _scored=score)


def legs(count: int, reference: int | None) -> list[range]:
    """The order in which to follow the frames: outwards from the reference, if it is one of them."""
    return [leg for leg in (range(reference or 0, count), range((reference or 0) - 1, -1, -1)) if leg]


def reference_picture(picture: Picture, options: Options, number: int | None) -> Picture:
    """The reference with its mask. If it is one of the frames and has no mask of its own, it takes the frames'."""
    has_own = options.scene_mask is not None or number is None
    picture = masked(picture, options.scene_mask if has_own else options.template_mask)
    if picture.is_blank:
        raise InputError(f"{picture.name}: it is blank, so it cannot be the reference")
    return picture


def _chosen(setup: Setup) -> Choice | None:
    """A frame that seems not to have moved may be held by hot pixels or grain, and gets a second look.

    That may find a better answer, but refuses none: the content of frames is expected to change.
    """
    if not setup.search.places.accepted:
        return None
    choice = choose(setup.search.places.accepted, setup.start)
    if not is_stationary(choice.place.pair, choice.place.fit):
        return choice
    better = second_look(setup.search, setup.start)
    return choice if better is None else better._replace(is_partial=False)


def _doubts(place: Place) -> list[str]:
    """What `match` would say of a frame that lies in a separate reference, as a scan does in a blank form."""
    doubt = relief(place)
    if doubt is None and not place.agrees_all_over and agrees_only_in_part(place):
        doubt = PARTIAL
    return [] if doubt is None else [doubt]


def _link(anchor: Anchor, setup: Setup, choice: Choice) -> _Link:
    frame = setup.pair.template
    result = found(choice, Given((frame, anchor.picture)), is_frame=True)
    shared = visible_area(anchor.picture.shape, alignment_of(result).matrix, frame.shape[::-1])
    smaller = min(frame.area, anchor.picture.area / result.scale**2)
    return _Link(anchor, choice.place, result, choice.place.measured.refined.inlier_ratio * shared / smaller)


def _composed(own: Alignment, fit: Fit, onward: Alignment) -> Fit:
    """A frame's fit to its key, followed by the key's to the reference. Two bends become one on a common lattice."""
    matrix = onward.matrix @ fit.matrix
    bend = fit.bend
    if onward.bend is not None:
        box = own.template_corners[[0, 2]]
        points = np.dstack(np.meshgrid(*np.linspace(box[0], box[1], 2 * COMPOSED_CELLS).T)).reshape(-1, 2)
        shifts = project(np.linalg.inv(matrix), onward.forward(fit.forward(points))) - points
        bend = following_bend(Bend.over(box, COMPOSED_CELLS), Shifts.plain(points, shifts))
    return Fit(matrix, fit.template_points, onward.forward(fit.scene_points), bend)


def _itself(picture: Picture, model: str) -> Registration:
    alignment = Alignment.unmoved(picture.raster.extent, picture.raster.extent)
    return Registration(attempt="reference", _alignment=alignment, _model=model, _scored=Score(1.0))


def _is_only_noise(picture: Picture) -> bool:
    """Whether the frame looks like noise, as with the shutter closed.

    Speckle may look the same, but the cheap sources still find it.
    """
    height, width = (max(side // NOISE_BIN, 1) for side in picture.shape)
    binned = cv2.resize(picture.grey, (width, height), interpolation=cv2.INTER_AREA)
    return bool(binned.var() * NOISE_BIN**2 < STRUCTURE * picture.grey.var())
