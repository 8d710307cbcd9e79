"""Every source that suits a pair, cheapest first."""

from collections.abc import Callable, Iterator

from imreg.images.pair import Pair
from imreg.propose import edges, initial, layout, oblique, poses, shapes, shifts, sift, strokes, upright
from imreg.propose.source import Cost, Source

EFFORTS = {"quick": Cost.LOW, "thorough": Cost.LONG_SHOT}
Kind = Callable[[Pair], Iterator[Source]]
# Each yields those of its sources that suit a pair. Of two that cost the same, the earlier here goes first.
KINDS: tuple[Kind, ...] = (
    initial.sources,
    layout.sources,
    strokes.sources,
    sift.sources,
    edges.sources,
    shifts.sources,
    poses.sources,
    shapes.sources,
    oblique.sources,
)
ON_A_SCREEN = initial.sources, strokes.sources, sift.thumbnails, shifts.sources, poses.sources
IN_DEPTH = sift.sources, oblique.sources, upright.sources  # those that do not take the scene for one plane


def sources_for(pair: Pair) -> list[Source]:
    kinds = IN_DEPTH if pair.is_solid else (layout.sources,) if pair.geometry_only else KINDS
    if kinds is KINDS and shifts.is_on_a_screen(pair):
        kinds = ON_A_SCREEN
    sources = (source for kind in kinds for source in kind(pair) if source.cost <= EFFORTS[pair.effort])
    return sorted(sources, key=lambda source: source.cost)
