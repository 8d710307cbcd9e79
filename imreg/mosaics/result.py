"""From tiles to a `Mosaic`, with the warnings that it needs."""

from collections.abc import Callable, Iterator, Sequence

import networkx as nx
import numpy as np

from imreg.arrays import Array
from imreg.matchers.protocol import Matcher
from imreg.mosaics.framing import framed, on_whole_pixels
from imreg.mosaics.links import MOSTLY_UNEXPLAINED, UNEXPECTED, Link
from imreg.mosaics.models import groups_of
from imreg.mosaics.mosaic import Mosaic, Seam
from imreg.mosaics.placing import Placing, Workers
from imreg.mosaics.tiles import Tile
from imreg.verify.verdict import margin_of

NAMED = 12  # images in one warning
POOR = 5.0, 0.004  # a seam's error is visible above both this many pixels and this fraction of the images' diagonal
SUSPECT = 0.04  # the unexplained share from which a doubtful link gets a warning; a pointer or a clock leaves less
AMBIGUOUS = (
    "the pattern repeats in some overlaps, so images may be off by a whole period, unless they were given positions "
    "that are good to half a period"
)


def mosaic_of(
    tiles: list[Tile], positions: Sequence[Array], model: str | None, matcher: Matcher, workers: Workers
) -> Mosaic:
    placing = Placing(tiles, model, matcher, workers)
    names = [tile.name for tile in tiles]
    solution, placed = placing.run(positions)
    layout = framed(on_whole_pixels(solution, placed), placed, names, may_choose=model is None)
    layout = layout.flipped([tile.index for tile in placing.tiles if tile.is_flipped])
    others = [tuple(group.tolist()) for group in solution.groups if group[0] not in placed]
    groups = [tuple(placed.tolist()), *others]
    if len(placed) == 1 < len(tiles):  # one image is no mosaic
        groups = [(), *groups]
    seams = tuple(
        Seam(link.first, link.second, link.source, len(link.ours), min(float(error), 1e9))
        for link, error in zip(solution.links, solution.errors, strict=True)
    )
    warnings = (*placing.warnings, *_warnings(placing, groups, seams, layout.model))
    return Mosaic(layout, tuple(tiles), tuple(groups), tuple(placing.implied), seams, warnings)


def _warnings(placing: Placing, groups: list[tuple[int, ...]], seams: Sequence[Seam], model: str) -> Iterator[str]:
    def named(images: Sequence[int]) -> str:
        more = f" and {len(images) - NAMED} more" if len(images) > NAMED else ""
        return ", ".join(placing.tiles[image].name for image in images[:NAMED]) + more

    for group in groups[1:]:
        if len(group) > 1:
            yield f"these {len(group)} images form a separate group, and were left out: {named(group)}"
        else:
            cause = "overlaps no other image" if placing.has_detail[group[0]] else "is blank"
            yield f"{named(group)} {cause}, and was left out"
    if placing.implied:
        yield f"no link reaches these, so they lie where their positions and neighbours imply: {named(placing.implied)}"
    if placing.dropped:
        dropped, *others = placing.dropped
        more = f", as were {len(others)} more" if others else ""
        link = f"the link between {named([dropped.first])} and {named([dropped.second])}"
        yield f"{link} contradicts its loops, and was dropped{more}"
    links = list(placing.links.values())
    sure = groups_of(len(placing.tiles), [link for link in links if not link.is_ambiguous])
    if len(sure) > len(groups_of(len(placing.tiles), links)):
        yield AMBIGUOUS
    yield from _unconfirmed(links, len(placing.tiles), named)
    bound = max(POOR[0], POOR[1] * float(np.median(np.hypot(*placing.shapes.T))))
    if poor := [seam for seam in seams if seam.error > bound and seam.first in groups[0]]:
        worst = max(poor, key=lambda seam: seam.error)
        yield (
            f"{len(poor)} of {len(seams)} seams fit poorly under the model {model}, as with parallax; the worst is "
            f"{worst.error:.0f} px off, between {named([worst.first])} and {named([worst.second])}"
        )


def _unconfirmed(links: list[Link], count: int, named: Callable[[Sequence[int]], str]) -> Iterator[str]:
    """A warning of the link that leaves most unexplained, among those between images that no better links join."""
    bridges = {frozenset(pair) for pair in nx.bridges(nx.Graph(link[:2] for link in links))}
    groups = groups_of(count, [link for link in links if not _is_suspect(link, frozenset(link[:2]) in bridges)])
    labels = {image: label for label, group in enumerate(groups) for image in group.tolist()}
    suspects = [link for link in links if labels[link.first] != labels[link.second]]
    if suspects:
        worst = max(suspects, key=lambda link: link.unexplained)
        both = f"{named([worst.first])} and {named([worst.second])}"
        yield (
            f"{both} differ in {100 * worst.unexplained:.0f} % of their overlap's "
            "detail; either something there has changed, or they were joined at a look-alike"
        )


def _is_suspect(link: Link, is_bridge: bool) -> bool:
    """A loop confirms a weak link between photographs. It does not confirm look-alikes, which agree with each other."""
    if link.is_doubtful:
        return link.unexplained > SUSPECT
    return is_bridge and link.unexplained > MOSTLY_UNEXPLAINED and margin_of(link.evidence) < UNEXPECTED
