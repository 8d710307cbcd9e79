"""The sources that suit a pair."""

from collections.abc import Callable, Iterator

from imreg.images.pair import Pair
from imreg.propose import edges, layout, oblique, poses, shifts, sift, strokes
from imreg.propose.source import Source

Kind = Callable[[Pair], Iterator[Source]]
# Each yields those of its sources that suit a pair. Of two that cost the same, the earlier here goes first.
KINDS: tuple[Kind, ...] = (
    layout.sources,
    strokes.sources,
    sift.sources,
    edges.sources,
    shifts.sources,
    poses.sources,
    oblique.sources,
)
ON_A_SCREEN: tuple[Kind, ...] = strokes.sources, sift.thumbnail_only, shifts.sources, poses.sources
OF_COPIES: tuple[Kind, ...] = strokes.sources, poses.copies, shifts.copies, sift.copies
BY_SCORE: tuple[Kind, ...] = shifts.weak_places, poses.weak_places


def sources_for(pair: Pair) -> list[Source]:
    """Those that look for the best place."""
    return _of_kinds(pair, ON_A_SCREEN if shifts.is_on_a_screen(pair) else KINDS)


def copy_sources(pair: Pair) -> list[Source]:
    """Those that look for every copy at once."""
    return _of_kinds(pair, OF_COPIES)


def weak_sources(pair: Pair) -> list[Source]:
    """Those that give the most alike places, however unlike they are, for a `min_score` to choose from."""
    return _of_kinds(pair, BY_SCORE)


def _of_kinds(pair: Pair, kinds: tuple[Kind, ...]) -> list[Source]:
    """Cheapest first."""
    return sorted((source for kind in kinds for source in kind(pair)), key=lambda source: source.cost)
