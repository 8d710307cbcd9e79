"""The picture of a match: both images, their graphs, the matcher's pairs and each copy's outline; or of a miss."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as MatplotlibPath
from matplotlib.transforms import Bbox, TransformedBbox

from imreg.arrays import Array, affine, project, spread
from imreg.errors import printable
from imreg.graphs.graph import Graph, points_of
from imreg.images.picture import Picture
from imreg.report.display import displayed
from imreg.results.alignment import Alignment
from imreg.results.figures import warnings_of
from imreg.results.parts import Miss, alignment_of, clear_differences, miss_of, pictures_of, refused_of, unexplained_of

if TYPE_CHECKING:
    from imreg.results.registration import Registration

PANEL = 700  # pixels; each image is fitted into a square of this side
MOST_LINES = 70  # the most lines drawn between the images, over all copies
MOST_EDGES, MOST_KEYPOINTS = 20_000, 3_000
GRID_CELLS, GRID_POINTS = 16, 100  # along the longer side, and along each line
NUMBER_ROOM = 60  # pixels of the panel
GRAPH = "#35c4f0"
PAIR = "#ffd23f"
OUTLINE = "#ff3d6e"
DOUBT = "#9c6500"
DIFFERENCE = "#00d26a"
REST, OTHER = "#ff8c1a", "#b36bff"


def match_figure(results: list[Registration], with_title: bool = True, with_matches: bool = True) -> Figure:
    """Draw the copies that one search found, or its miss. The graphs and the matches would hide small differences."""
    warnings = [f"Warning: {warning}" for warning in warnings_of(results)]
    title = []
    if with_title:
        title = [line for text in (verdict(results), *warnings) for line in textwrap.wrap(text, 85)]
    axes, placements = _side_by_side(pictures_of(results[0]), extra_height=0.5 + 0.2 * len(title))
    if results[0]:
        copies = list(map(alignment_of, results))
        if with_matches:
            _draw_structure(axes, copies, placements)
            _draw_matches(axes, copies, placements)
        _draw_outlines(axes, copies, placements)
        _draw_differences(axes, results, placements)
        _draw_the_rest(axes, results[0], placements[1])
    else:
        _draw_miss(axes, miss_of(results[0]), placements)
    figure = axes.figure
    assert isinstance(figure, Figure)
    if axes.get_legend_handles_labels()[0]:
        legend = figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9, markerscale=2.5)
        for line in legend.get_lines():
            line.set(linewidth=2, alpha=1)
    if title:
        figure.suptitle("\n".join(title), fontsize=11, parse_math=False, color=DOUBT if warnings else "black")
    return figure


def verdict(results: list[Registration]) -> str:
    best = results[0]
    if not best:
        return f"Not found: {best.reason}"
    if len(results) > 1:
        return f"Found {len(results)} copies"
    return f"Found by {best.attempt}: score {best.score:.2f}, corners within {best.uncertainty:.2g} px"


def _side_by_side(pictures: tuple[Picture, Picture], extra_height: float) -> tuple[Axes, list[Array]]:
    """A new figure's axes, and the matrix into them from each picture. `extra_height` is in inches."""
    scales = [PANEL / max(picture.shape) for picture in pictures]
    scales[0] = min(scales[0], max(1.5 * scales[1], 0.35 * scales[0]))  # a small template stays smaller
    panels = [displayed(picture, scale) for picture, scale in zip(pictures, scales, strict=True)]
    height = max(rgb.shape[0] for rgb, _ in panels)
    width = sum(rgb.shape[1] for rgb, _ in panels) + 30
    figure = Figure(figsize=(max(width / 100, 7.5), height / 100 + extra_height), layout="constrained")
    axes = figure.add_subplot()
    placements = []
    for picture, (rgb, matrix), is_at_right in zip(pictures, panels, (False, True), strict=True):
        left = width - rgb.shape[1] if is_at_right else 0
        top = (height - rgb.shape[0]) // 2
        axes.imshow(rgb, extent=(left - 0.5, left + rgb.shape[1] - 0.5, top + rgb.shape[0] - 0.5, top - 0.5))
        axes.text(left, top - 6, printable(Path(picture.name).name)[-40:], fontsize=9, parse_math=False)
        placements.append(affine(1.0, (left, top)) @ matrix)
    axes.set(xlim=(-5, width + 5), ylim=(height + 5, -22))
    axes.set_axis_off()
    return axes, placements


def _draw_matches(axes: Axes, copies: list[Alignment], placements: list[Array]) -> None:
    pairs = [_pairs(copy, placements) for copy in copies]
    drawn = np.vstack([ends[spread(len(ends), max(MOST_LINES // len(copies), 1))] for ends in pairs])
    if len(drawn):
        matcher = next(copy.support.matcher for copy in copies if copy.support is not None)
        label = _counted(f"the {matcher} matcher's matches" if matcher else "matches", len(drawn), sum(map(len, pairs)))
        axes.add_collection(LineCollection(list(drawn), colors=PAIR, linewidths=0.6, alpha=0.8, label=label))
        axes.scatter(drawn[..., 0], drawn[..., 1], s=6, color=PAIR, linewidths=0, zorder=3)


def _draw_outlines(axes: Axes, copies: list[Alignment], placements: list[Array]) -> None:
    inverse = copies[0].inverted()
    holds_the_scene = ((inverse.corners > 0) & (inverse.corners < copies[0].template_corners[2])).all()
    if holds_the_scene:
        _draw_outline(axes, 0, project(placements[0], inverse.border), "-", "the scene's outline")
        return
    for number, copy in enumerate(copies, 1):
        border = project(placements[1], copy.border)
        _draw_outline(axes, 1, border, "-", "the template's outline" if number == 1 else None)
        if len(copies) > 1:
            _draw_number(axes, number, project(placements[1], copy.corners))


def _draw_number(axes: Axes, number: int, corners: Array) -> None:
    """In the middle of a copy; or above one that it would hide."""
    x, y = corners.mean(axis=0)
    is_roomy = np.ptp(corners, axis=0).min() >= NUMBER_ROOM
    if not is_roomy:
        y = corners[:, 1].min()
    box = {"boxstyle": "round,pad=0.15", "color": OUTLINE}
    label = axes.text(x, y, str(number), color="white", fontsize=8, bbox=box, zorder=5, clip_on=True)
    label.set(ha="center", va="center" if is_roomy else "bottom")


def _draw_differences(axes: Axes, results: list[Registration], placements: list[Array]) -> None:
    """Outline the differences in the scene and, for one copy, in the template, since a defect shows in only one."""
    boxes = [(result, box) for result in results for box in clear_differences(result)]
    if not boxes:
        return
    sides = (
        [result.map_points(box, inverse=True) for result, box in boxes if len(results) == 1],
        [box for _, box in boxes],
    )
    for side, (polygons, placement) in enumerate(zip(sides, placements, strict=True)):
        lines = [project(placement, _closed(polygon)) for polygon in polygons]
        drawn = LineCollection(
            lines, colors=DIFFERENCE, linewidths=1.5, zorder=6, label="differences" if side else None
        )
        _keep_to(axes, side, axes.add_collection(drawn))


def _draw_the_rest(axes: Axes, best: Registration, placement: Array) -> None:
    """In the scene: shade what the answer does not explain, and outline its alternatives and the refused places."""
    if outlines := unexplained_of(best):
        rings = [MatplotlibPath(project(placement, _closed(ring)), closed=True) for ring in outlines]
        shade = PathPatch(MatplotlibPath.make_compound_path(*rings), color=REST, alpha=0.3, linewidth=0)
        shade.set_label("not explained")
        _keep_to(axes, 1, axes.add_patch(shade))
    alternatives = [alignment_of(other).border for other in best.alternatives]
    for label, borders, colour in ("alternatives", alternatives, OTHER), ("refused", refused_of(best), REST):
        if borders:
            lines = [project(placement, _closed(border)) for border in borders]
            drawn = LineCollection(lines, colors=colour, linewidths=1.5, linestyles="--", zorder=4, label=label)
            _keep_to(axes, 1, axes.add_collection(drawn))


def _draw_miss(axes: Axes, miss: Miss, placements: list[Array]) -> None:
    for role, points, placement in zip(("template", "scene"), miss.keypoints, placements, strict=False):
        drawn = project(placement, points[spread(len(points), MOST_KEYPOINTS)])
        label = _counted(f"the {role}'s keypoints", len(drawn), len(points))
        colour = PAIR if role == "template" else GRAPH
        axes.scatter(drawn[:, 0], drawn[:, 1], s=5, color=colour, linewidths=0, label=label)
    if miss.nearest is not None:
        _draw_outline(axes, 1, project(placements[1], miss.nearest.border), "--", "the most alike place")


def _draw_structure(axes: Axes, copies: list[Alignment], placements: list[Array]) -> None:
    """Draw a grid and its warp onto each copy if the match is deformable; else, for a single copy, the graphs."""
    if copies[0].bend is not None:
        grid = _grid_lines(copies[0].template_corners[2])
        name = "a grid, and its bend"
        sides = [grid, np.array([copy.forward(line) for copy in copies for line in grid])]
    elif len(copies) == 1 and copies[0].support is not None:
        name = "the graphs"
        sides = [_segments(graph) for graph in copies[0].support[:2]]
    else:
        return
    for side, (lines, placement) in enumerate(zip(sides, placements, strict=True)):
        placed = list(project(placement, lines.reshape(-1, 2)).reshape(lines.shape))
        drawn = LineCollection(placed, colors=GRAPH, linewidths=0.7, alpha=0.7, label=name if side else None)
        _keep_to(axes, side, axes.add_collection(drawn))


def _draw_outline(axes: Axes, side: int, border: Array, style: str, label: str | None) -> None:
    (line,) = axes.plot(*_closed(border).T, style, color=OUTLINE, linewidth=2, zorder=4, label=label)
    _keep_to(axes, side, line)


def _keep_to(axes: Axes, side: int, artist: Artist) -> None:
    """Clip an artist to one image's panel, so that what overhangs it is not drawn on the other image."""
    left, right, bottom, top = axes.images[side].get_extent()
    artist.set_clip_box(TransformedBbox(Bbox([[left, bottom], [right, top]]).padded(4, -4), axes.transData))


def _closed(polygon: Array) -> Array:
    return np.vstack([polygon, polygon[:1]])


def _counted(name: str, drawn: int, count: int) -> str:
    return f"{name}: {count:,}" if drawn == count else f"{name}: {drawn:,} of {count:,} drawn"


def _pairs(copy: Alignment, placements: list[Array]) -> Array:
    """(n, 2, 2) the end points of the matches, in the figure."""
    matches = copy.matches
    return np.stack([project(placement, matches[:, side]) for side, placement in enumerate(placements)], axis=1)


def _grid_lines(last: Array) -> Array:
    """(lines, points, 2) of a square grid over an image whose last pixel is at `last`."""
    right, bottom = last
    step = last.max() / GRID_CELLS
    uprights = [np.linspace((x, 0), (x, bottom), GRID_POINTS) for x in np.arange(step, right, step)]
    levels = [np.linspace((0, y), (right, y), GRID_POINTS) for y in np.arange(step, bottom, step)]
    return np.array(uprights + levels)


def _segments(graph: Graph) -> Array:
    return points_of(graph)[graph.edges[spread(len(graph.edges), MOST_EDGES)]]
