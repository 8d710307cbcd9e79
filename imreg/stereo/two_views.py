"""The search on two views of a scene with depth. Each matching covers one surface, so all are pooled."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from imreg.deadline import checkpoint
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.epipolar import Cameras, Epipolar, epipolar_geometry
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.pose import NO_PAIRS, Correspondences
from imreg.geometry.transforms import robust_fit
from imreg.images.graphic import is_graphic
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.matchers.protocol import Matcher
from imreg.propose.oblique import rectified as rectified_keypoints
from imreg.propose.repeats import is_repetitive
from imreg.propose.source import Cost, Problem, Source
from imreg.stereo import surface_tracking as surfaces
from imreg.stereo.pool import Pool
from imreg.stereo.rough import rough_pairs
from imreg.stereo.sources import guided, view_sources
from imreg.stereo.surface import Surface, compatible, surfaces_of
from imreg.threads import each
from imreg.trace import ACCEPTED, Trace

SURFACES = 8  # rival matchings of a problem that are looked at
# For `guiding_pairs`: the matchings taken from each problem, and the number of pairs that is enough.
GUIDES, ENOUGH_PAIRS = 1, 40
TOLERANCE = 0.7  # pixels from the epipolar line, for a corner that was followed
LEAST_CORNERS = 30  # inliers that a pose needs
# With fewer inliers the search goes on, and the inliers must be at least half of all the tracked corners.
MANY_CORNERS = 150
PLENTY = 0.12  # the search ends if this fraction of all corners are inliers and there is no rival
# If no more than this fraction of the inliers lie off their plane, another surface would fix the pose far better.
IN_DEPTH = 0.1
# A view repeats if it correlates this well with itself at some shift. If it is also planar, every period gives another
# pose.
TILED = 0.8
OF_PRINT = 0.25  # the fraction of all corners that must be inliers if both views are graphics
RIVAL = 0.7  # the answer is open if the outliers support another pose with this fraction of the inlier count


@dataclass(frozen=True)
class Answer:
    """A geometry and the pairs that it was fitted to. It is open if the other pairs agree on another."""

    geometry: Epipolar
    pairs: Correspondences
    attempt: str
    is_exact: bool
    is_open: bool

    @property
    def is_sound(self) -> bool:
        return self.geometry.flaw is None and not self.is_open


@dataclass
class TwoViews:
    """One search. The template is the left view."""

    pair: Pair
    matcher: Matcher
    cameras: Cameras | None
    most_cost: Cost
    on_source: Callable[[str], None] = lambda name: None
    tried: list[str] = field(default_factory=list)
    seen: list[tuple[Source, Surface]] = field(default_factory=list)
    pool: Pool = field(init=False)
    trace: Trace = field(default_factory=Trace)
    so_far: Answer | None = None  # what to report if time runs out

    def __post_init__(self) -> None:
        self.pool = Pool(self.pair.template.cached(surfaces.corners), 3 * self.pixel)

    @property
    def pixel(self) -> float:
        """The size, in image pixels, of a pixel at the resolution at which corners are tracked."""
        return 1 / self.pair.template.scale_for(surfaces.AREA)

    def run(self) -> Answer | None:
        """Try sources until plenty of corners agree. A sound answer with many inliers also skips the costly sources."""
        answer, has_guided = None, False
        for source in view_sources(self.pair, self.most_cost):
            if source.cost > Cost.LOW and (self.so_far is not None or self._is_print):
                break
            checkpoint()
            self.on_source(source.name)
            self.tried.append(source.name)
            self._take(source, source.problems(self.pair))
            answer = self._answer(source.name)
            if answer is not None and not self._is_plenty(answer) and len(self.tried) > 1 and not has_guided:
                has_guided = answer.geometry.count > MANY_CORNERS
                self._take(source, self._second_looks(answer), afresh=answer.is_open or not answer.is_sound)
                answer = self._answer(source.name)
            self._trace(source.name, answer)
            if answer is not None and self._is_plenty(answer):
                break
            self.so_far = answer if self._stands_alone(answer) else None
        if (answer is None or answer.geometry.count < OF_PRINT * len(self.pool.corners)) and self._is_print:
            return None
        if answer is not None and answer.geometry.count > MANY_CORNERS:
            return answer
        if answer is not None and answer.geometry.count < self.pool.claimed / 2:
            answer = replace(answer, is_open=True)
        is_precise = answer is not None and answer.is_sound and self.cameras is not None
        if is_precise:
            return answer
        is_open = answer is not None and answer.is_open
        return self._from_matchings(1.5 if is_open else 1.0) or answer

    def _stands_alone(self, answer: Answer | None) -> bool:
        """Whether the answer needs no further source, though one might make it more exact."""
        return answer is not None and answer.is_sound and answer.geometry.count > MANY_CORNERS and not self._is_print

    def _trace(self, source: str, answer: Answer | None) -> None:
        count = 0 if answer is None else answer.geometry.count
        fate = "proposed nothing"
        if answer is not None:
            fate = ACCEPTED if answer.is_sound else "the pose is not determined"
        measures = {"tracks": self.pool.claimed, "inliers": count}
        self.trace.add(source, fate, lambda: (measures, count / LEAST_CORNERS if fate == ACCEPTED else None))

    @property
    def _is_print(self) -> bool:
        """Whether both views are graphics, such as pages of text.

        Two pages share words, each at its own shift along the line, which looks like perfect parallax though there is
        no surface.
        """
        return self.pair.template.cached(is_graphic) and self.pair.scene.cached(is_graphic)

    def _is_plenty(self, answer: Answer) -> bool:
        """Whether the answer has enough undisputed inliers to end the search.

        A planar answer needs three times as many, since only then is there no other surface left to find.
        """
        share = answer.geometry.count / len(self.pool.corners)
        is_undisputed = answer.geometry.count > 0.6 * self.pool.claimed
        has_depth = answer.is_sound and not _is_flat(answer.geometry)
        return is_undisputed and not answer.is_open and share > (PLENTY if has_depth else 3 * PLENTY)

    def _take(self, source: Source, problems: Iterable[Problem], afresh: bool = False) -> None:
        """Match each problem, and track the corners over its surfaces.

        With `afresh`, surfaces that are already known are tracked too, since their tracks are in dispute.
        """
        for problem in problems:
            checkpoint()
            found = surfaces_of(self.pair, problem, self.matcher, 1 if problem.patch else SURFACES)
            self.seen += [(source, surface) for surface in found]
            self._follow(found, afresh)

    def _follow(self, found: list[Surface], afresh: bool) -> None:
        """Track the corners over the surfaces.

        Those that need no rectifying share one pass, which is all that a rig's pair needs.
        """
        left, right, pool = self.pair.template, self.pair.scene, self.pool
        if found and found[0].looks_alike and (afresh or not pool.knows(found[0].pairs)):
            joined = compatible(found)
            pool.add(surfaces.as_they_are(left, right, pool.corners, sum((s.pairs for s in joined), NO_PAIRS)))
            if pool.claimed > PLENTY * len(pool.corners):
                found = [
                    surface
                    for surface in found
                    if surface not in joined and len(surface.nodes) > 0.4 * len(found[0].nodes)
                ]

        found = [surface for surface in found if afresh or not pool.knows(surface.pairs)]
        for followed in each(lambda surface: surface.followed(pool.corners), found, 2):
            if followed is not None:
                pool.add(followed)

    def _second_looks(self, answer: Answer) -> Iterator[Problem]:
        """Further problems for a likely pose: on its largest plane, rectified, and along its epipolar lines."""
        agreeing = answer.pairs.take(answer.geometry.inliers)
        tolerance = 5 * self.pixel
        plane = unless_degenerate(robust_fit)("homography", agreeing.first, agreeing.second, tolerance, self.pair.seed)
        if plane is not None and is_plausible(plane):
            problem = unless_degenerate(rectified_keypoints)(self.pair, plane)
            if problem is not None:
                yield problem
        is_distorted = self.cameras is not None and not all(camera.is_perfect_pinhole for camera in self.cameras)
        if answer.geometry.fundamental.any() and not is_distorted:
            yield guided(self.pair, answer.geometry.fundamental)

    def _answer(self, source: str) -> Answer | None:
        pairs = self.pool.settled()
        tolerance = TOLERANCE * self.pixel
        fitted = partial(epipolar_geometry, cameras=self.cameras, tolerance=tolerance, seed=self.pair.seed)
        if len(pairs) < LEAST_CORNERS or (geometry := fitted(pairs)) is None or geometry.count < LEAST_CORNERS:
            return None
        others = pairs.take(~geometry.inliers)
        rival = fitted(others) if len(others) > RIVAL * geometry.count else None
        is_open = rival is not None and rival.count > RIVAL * geometry.count
        return Answer(geometry, pairs, source, True, is_open or self._is_tiled(geometry))

    def _is_tiled(self, geometry: Epipolar) -> bool:
        return _is_flat(geometry) and self.pair.template.cached(is_repetitive, TILED)

    def _from_matchings(self, least: float) -> Answer | None:
        """An answer from the matchings' own pairs, if they have the `least` strength.

        The caller asks for more strength if the tracked corners have shown that the scene repeats.
        """
        if (rough := rough_pairs(self.seen, self.pool, self.matcher, least)) is None:
            return None
        source, pairs, noise = rough
        tolerance = max(1.5 * self.pixel, 1.3 * noise)
        geometry = epipolar_geometry(pairs, self.cameras, tolerance, self.pair.seed, is_rough=True)
        return None if geometry is None else Answer(geometry, pairs, source.name, False, self._is_tiled(geometry))


def _is_flat(geometry: Epipolar) -> bool:
    return geometry.off_plane <= IN_DEPTH * geometry.count


def guiding_pairs(first: Picture, second: Picture, matcher: Matcher) -> Correspondences:
    """The matcher's pairs between two frames of a video, from the first source that gives enough."""
    pair = Pair(first, second)
    pairs = NO_PAIRS
    for problem in (problem for source in view_sources(pair, Cost.LOW) for problem in source.problems(pair)):
        pairs = sum((surface.pairs for surface in compatible(surfaces_of(pair, problem, matcher, GUIDES))), NO_PAIRS)
        if len(pairs) >= ENOUGH_PAIRS:
            break
    return pairs
