"""From images in any order to their places: link the likely neighbours, solve, and link what that predicts."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from imreg.arrays import Array
from imreg.geometry.transforms import least_squares
from imreg.matchers.protocol import Matcher
from imreg.mosaics.adjustment import Solution, adjusted
from imreg.mosaics.fixed import fixed_pattern, sampled_from
from imreg.mosaics.layout import STAGES, Layout, at_positions
from imreg.mosaics.links import STANDING_STILL, Link, by_correlation, by_keypoints, by_tracking, is_only_a_corner
from imreg.mosaics.models import groups_of
from imreg.mosaics.positions import implied
from imreg.mosaics.shortlist import keypoints_of, votes
from imreg.mosaics.tiles import Tile, Views
from imreg.verify.verdict import repeats

R = TypeVar("R")
Images = tuple[int, int]
NEIGHBOURS = 6  # partners tried for each image, ranked by votes or by predicted overlap
# A pair needs LEAST_VOTES votes to be tried by keypoints. If it has less than the fraction STRONG of the votes of
# either image's best pair, it is tried only to join two groups.
LEAST_VOTES, STRONG = 3, 0.15
ROUGH, CLOSE = 0.12, 0.03  # the possible error of a given position and of a solved one, as fractions of an image's size
ODD = 1.0, 4.0  # a link is measured again if its error exceeds both this many pixels and this multiple of the median
STRANGERS = 24  # the most tiles of a stage scan with which an unlinked tile is correlated
NO_HELP = "some images overlap, but not where their positions say; check the positions' unit, axes and order"


class Workers(Protocol):
    def __call__(self, doing: str, function: Callable[..., R], tasks: Sequence[tuple[Any, ...]]) -> list[R]:
        """`function(views, *task)` for each task, in order."""
        ...


@dataclass
class Placing:
    """One search for the places of all tiles.

    Attributes:
        tried: for each method of linking, the pairs that it has already tried.
        dropped: the links that their loops contradicted.
        implied: the images that lie where their positions and their neighbours imply.
        focal_lengths: in pixels, as each image's EXIF data state it; NaN where they do not.
    """

    tiles: list[Tile]
    model: str | None
    matcher: Matcher
    workers: Workers
    links: dict[Images, Link] = field(default_factory=dict)
    tried: dict[str, set[Images]] = field(default_factory=lambda: defaultdict(set))
    dropped: list[Link] = field(default_factory=list)
    implied: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    shapes: Array = field(init=False)
    has_detail: Array = field(init=False)
    focal_lengths: Array = field(init=False)

    def __post_init__(self) -> None:
        looks = self.workers("reading", _looked_at, [(tile,) for tile in self.tiles])
        self.shapes = np.array([look.shape for look in looks])
        self.has_detail = np.array([not look.is_blank for look in looks])
        self.focal_lengths = np.array([look.focal_length or np.nan for look in looks])
        self.warnings += [note for look in looks for note in look.notes]
        if (frame := self.tiles[0].frame) is not None:
            self.warnings += frame.video.notes
        self.tiles = _one_way_up(_with_fixed_masked(self.tiles, looks, self.workers), looks)

    def run(self, positions: Sequence[Array]) -> tuple[Solution, Array]:
        """Returns the solution and the images in its mosaic. `positions` are alternative guesses, likeliest first."""
        rough = self._from_positions(positions) if positions else None
        is_guided = rough is not None and len(self.links) >= self.has_detail.sum() / 2
        ballot = self._from_keypoints(is_guided) if self._parts > 1 else Counter[Images]()
        if rough is not None and is_guided:
            self.links = {pair: link for pair, link in self.links.items() if not self._is_overruled(link, rough)}
        solution = self._closed(self._solved())
        if not is_guided and self._parts > 1 and self._join(solution, ballot):
            solution = self._closed(self._solved())
        solution = self._mended(solution)
        if rough is None or solution.layout.is_turning or not self.links:
            return solution, solution.groups[0]
        layout, self.implied = implied(solution, rough)
        if any(self._is_astray(link, rough) for link in solution.links):
            self.warnings.append(NO_HELP)
        return Solution(layout, solution.links), np.arange(len(self.tiles))

    @property
    def _parts(self) -> int:
        """The number of groups, blank images aside."""
        return sum(any(self.has_detail[group]) for group in groups_of(len(self.tiles), list(self.links.values())))

    def _from_positions(self, options: Sequence[Array]) -> Array:
        """Link the neighbours under each guess, until all are joined. Returns the guess that suits the most links."""
        for positions in options:
            if self._parts > 1:
                self.tried.clear()
                self._predict(at_positions(self.shapes, positions), [np.flatnonzero(self.has_detail)], ROUGH)
        return min(options, key=lambda positions: sum(self._is_astray(link, positions) for link in self.links.values()))

    def _is_astray(self, link: Link, positions: Array) -> bool:
        gap = np.median(link.ours + positions[link.first] - link.theirs - positions[link.second], axis=0)
        return bool(np.abs(gap).max() > 2 * ROUGH * self.shapes[link.first].max())

    def _is_overruled(self, link: Link, positions: Array) -> bool:
        """Good positions know better than a link that may join look-alikes, or blank tiles by their dust."""
        is_weak = repeats(link.evidence) or link.unexplained > 0 or link.source == STANDING_STILL.source
        return is_weak and self._is_astray(link, positions)

    def _from_keypoints(self, only_bridges: bool) -> Counter[Images]:
        """Link the pairs with many votes, and then those with few that would join two groups. Returns all votes."""
        keypoints = self.workers("describing", keypoints_of, [(tile,) for tile in self.tiles])
        ballot = votes(keypoints)
        most: Counter[int] = Counter()  # the votes of each image's best pair
        for pair, count in ballot.items():
            for image in pair:
                most[image] = max(most[image], count)
        backed = {pair: count for pair, count in ballot.items() if count >= LEAST_VOTES}
        likely = _best_of_each(backed, NEIGHBOURS)

        def link(pairs: Iterable[Images]) -> None:
            tasks = {(a, b): ((keypoints[a], keypoints[b]), self.matcher) for a, b in pairs}
            self._link("keypoints", by_keypoints, tasks)

        if not only_bridges:
            link(pair for pair in likely if ballot[pair] >= STRONG * max(most[image] for image in pair))
        link(self._bridges(backed, NEIGHBOURS // 2))
        return ballot

    def _join(self, solution: Solution, ballot: Counter[Images]) -> bool:
        """Correlate images of different groups at every shift. Returns whether that added a link."""
        before, count = len(self.links), len(self.tiles)
        # Images are mostly given in the order in which they were taken, so that ranks the pairs that have no votes.
        near = {(a, b) for a in range(count) for b in range(a + 1, min(a + STRANGERS, count))}
        ranks = {(a, b): ballot[a, b] + 1 / (b - a) for a, b in near | ballot.keys()}
        pairs = self._bridges(ranks, STRANGERS if solution.layout.model in STAGES else NEIGHBOURS)
        self._link("anywhere", by_correlation, dict.fromkeys(pairs, (None, 0.0)))
        return len(self.links) > before

    def _closed(self, solution: Solution) -> Solution:
        """Link the overlaps that the solution predicts, which closes its loops, and solve again if any was added."""
        return self._solved() if self._predict(solution.layout, solution.groups, CLOSE) else solution

    def _mended(self, solution: Solution) -> Solution:
        """Measure again, from where the other links put them, the links that fit far worse than the rest.

        Their ties have slid along an edge, or sit on something that stands out from the ground.
        """
        if not solution.links:
            return solution
        layout = solution.layout
        bound = max(ODD[0], ODD[1] * float(np.median(solution.errors)))
        odd = {link[:2]: error for link, error in zip(solution.links, solution.errors, strict=True) if error > bound}
        tasks = [
            (self.tiles[first], self.tiles[second], _predicted(layout, first, second, points))
            for first, second in odd
            for points in layout.overlaps(np.array([first, second])).values()
            if not is_only_a_corner(points, self.shapes[first])
        ]
        again = [link for link in self.workers("linking", by_tracking, tasks) if link is not None]
        errors = Solution(layout, again).errors
        better = {link[:2]: link for link, error in zip(again, errors, strict=True) if error < odd[link[:2]] / 2}
        self.links |= better
        return self._solved() if better else solution

    def _predict(self, layout: Layout, groups: list[Array], reach: float) -> bool:
        """Correlate the images that should overlap. Returns whether that added a link."""
        before = len(self.links)
        overlaps: dict[Images, Array] = {}
        for group in groups:
            if len(group) > 1:
                overlaps |= layout.overlaps(group, reach / 4)
        sizes = {
            pair: float(len(points))
            for pair, points in overlaps.items()
            if not is_only_a_corner(points, self.shapes[pair[0]])
        }
        tasks = {}
        for first, second in _best_of_each(sizes, NEIGHBOURS):
            matrix = _predicted(layout, first, second, overlaps[first, second])
            tasks[first, second] = matrix, reach * float(self.shapes[first].max())
        self._link(f"within {reach}", by_correlation, tasks)
        return len(self.links) > before

    def _link(self, way: str, function: Callable[..., Link | None], tasks: dict[Images, tuple[Any, ...]]) -> None:
        pairs = sorted(tasks.keys() - self.links.keys() - self.tried[way])
        self.tried[way].update(pairs)
        found = self.workers("linking", function, [(self.tiles[a], self.tiles[b], *tasks[a, b]) for a, b in pairs])
        self.links |= {(link.first, link.second): link for link in found if link is not None}

    def _solved(self) -> Solution:
        solution = adjusted(self.shapes, list(self.links.values()), self.model, self.focal_lengths)
        kept = {(link.first, link.second): link for link in solution.links}
        self.dropped += [link for pair, link in self.links.items() if pair not in kept and not link.is_doubtful]
        self.links = kept
        return solution

    def _bridges(self, ranks: Mapping[Images, float], count: int) -> list[Images]:
        """For each image outside the largest group, its `count` highest pairs with an image of another group."""
        labels = np.empty(len(self.tiles), int)
        taken: Counter[int] = Counter()
        kept = []
        for label, group in enumerate(groups_of(len(self.tiles), list(self.links.values()))):
            labels[group] = label
        for pair in sorted(ranks, key=lambda pair: (-ranks[pair], pair)):
            wanting = [image for image in pair if labels[image] and taken[image] < count]
            if wanting and labels[pair[0]] != labels[pair[1]] and self.has_detail[list(pair)].all():
                kept.append(pair)
                taken.update(wanting)
        return kept


class _Look(NamedTuple):
    shape: tuple[int, int]
    is_blank: bool
    notes: tuple[str, ...]
    is_south_up: bool | None
    focal_length: float | None


def _looked_at(views: Views, tile: Tile) -> _Look:
    view = views(tile)
    return _Look(view.shape, view.picture.is_blank, view.notes, view.is_south_up, view.focal_length)


def _sketch(views: Views, tile: Tile) -> Array:
    return views(tile).sketch


def _with_fixed_masked(tiles: list[Tile], looks: list[_Look], workers: Workers) -> list[Tile]:
    """The tiles with a mask of what is fixed in their frame, if anything is."""
    sample = sampled_from({image: look.shape for image, look in enumerate(looks) if not look.is_blank})
    pattern = fixed_pattern(workers("comparing", _sketch, [(tiles[image],) for image in sample]))
    if pattern is None:
        return tiles
    return [
        replace(tile, fixed=pattern.mask) if look.shape == looks[sample[0]].shape else tile
        for tile, look in zip(tiles, looks, strict=True)
    ]


def _one_way_up(tiles: list[Tile], looks: list[_Look]) -> list[Tile]:
    """A south-up map is the mirror image of a north-up one. Those that differ from the first map are flipped."""
    first = next((look.is_south_up for look in looks if look.is_south_up is not None), None)
    return [
        tile if look.is_south_up in (None, first) else replace(tile, is_flipped=True)
        for tile, look in zip(tiles, looks, strict=True)
    ]


def _best_of_each(ranks: Mapping[Images, float], count: int) -> list[Images]:
    """The pairs that are among the `count` highest of both their images, or the highest two of either."""
    places: Counter[int] = Counter()
    kept = []
    for pair in sorted(ranks, key=lambda pair: (-ranks[pair], pair)):
        first, last = sorted(places[image] for image in pair)
        if last < count or first < 2:
            kept.append(pair)
        places.update(pair)
    return kept


def _predicted(layout: Layout, first: int, second: int, points: Array) -> Array:
    """The matrix from one image to another that the layout gives, around these points of the first."""
    model = "similarity" if len(points) < 100 else "homography"
    ends = layout.between(points, first, second)
    return least_squares(layout.model if layout.model in STAGES else model, points, ends)
