"""The picture of a match: both images, their graphs, the matcher's pairs and each copy's outline."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from imreg._arrays import Array, affine, lengths, project, spread
from imreg._errors import printable
from imreg.graphs._graph import Graph, points_of
from imreg.images._picture import Picture
from imreg.images._resample import resized
from imreg.registration._result import Registration, alignment_of, pictures_of

PANEL = 700  # pixels; each image is fitted into a square of this side
MOST_LINES = 70  # between the images, over all copies
MOST_EDGES = 20_000
GRAPH, PAIR, OUTLINE = "#35c4f0", "#ffd23f", "#ff3d6e"


def displayed(picture: Picture, scale: float) -> tuple[Array, Array]:
    """8-bit RGB at `scale`, and the matrix into it. Invalid pixels are grey."""
    is_colour = picture.shown.samples.dtype == np.uint8 and picture.shown.colour == "rgb" and picture.cover is None
    small, matrix = resized(np.ascontiguousarray(picture.shown.samples[..., :3]) if is_colour else picture.grey, scale)
    rgb = small[..., :3].copy() if is_colour else np.dstack([small] * 3)
    if picture.valid is not None:
        rgb[resized(picture.valid, scale)[0] < 128] = 190
    return rgb, matrix


def match_figure(results: list[Registration]) -> Figure:
    """For the copies of one search, or its one miss."""
    scales = [PANEL / max(picture.shape) for picture in pictures_of(results[0])]
    scales[0] = min(scales[0], max(1.5 * scales[1], 0.35 * scales[0]))  # a small template stays smaller
    panels = [displayed(picture, scale) for picture, scale in zip(pictures_of(results[0]), scales, strict=True)]
    height, width = max(rgb.shape[0] for rgb, _ in panels), sum(rgb.shape[1] for rgb, _ in panels) + 30
    figure = Figure(figsize=(max(width / 100, 7), height / 100 + 0.9), layout="constrained")
    axes, placements = figure.add_subplot(), []
    for picture, (rgb, matrix), at_right in zip(pictures_of(results[0]), panels, (False, True), strict=True):
        left, top = at_right * (width - rgb.shape[1]), (height - rgb.shape[0]) // 2
        axes.imshow(rgb, extent=(left - 0.5, left + rgb.shape[1] - 0.5, top + rgb.shape[0] - 0.5, top - 0.5))
        axes.text(left, top - 6, printable(Path(picture.name).name)[-40:], fontsize=9, parse_math=False)
        placements.append(affine(1.0, (left, top)) @ matrix)
    found = [result for result in results if result]
    for number, result in enumerate(found, 1):
        _draw_copy(axes, result, placements, with_graphs=number == 1, lines=max(MOST_LINES // len(found), 4))
        if len(found) > 1:
            label = {"boxstyle": "round,pad=0.15", "color": OUTLINE}
            x, y = project(placements[1], result.corners)[0]
            axes.text(x, y, str(number), color="white", fontsize=8, bbox=label)
    axes.set(xlim=(-5, width + 5), ylim=(height + 5, -22))
    axes.set_axis_off()
    figure.suptitle(textwrap.fill(verdict(results), 100), fontsize=11, parse_math=False)
    return figure


def verdict(results: list[Registration]) -> str:
    best = results[0]
    if not best:
        return f"Not found: {best.reason}"
    if len(results) > 1:
        return f"Found {len(results)} copies"
    doubt = ", but another alignment is about as good" if best.ambiguous else ""
    return f"Found by {best.attempt}: {len(best.scene_points)} matches, rmse {best.rmse:.2f} px{doubt}"


def _draw_copy(axes: Axes, result: Registration, placements: list[Array], with_graphs: bool, lines: int) -> None:
    alignment = alignment_of(result)
    support, with_graphs = alignment.support, with_graphs and alignment.bend is None
    assert support is not None
    query, target, pairs = support
    for graph, placement in zip((query, target), placements, strict=True) if with_graphs else ():
        axes.add_collection(LineCollection(list(_segments(graph, placement)), colors=GRAPH, linewidths=0.5, alpha=0.6))
    source, image = points_of(query)[pairs[:, 0]], points_of(target)[pairs[:, 1]]
    agree = lengths(alignment.forward(source) - image) < 0.03 * lengths(np.ptp(result.corners, axis=0))
    ends = np.stack([project(placements[0], source[agree]), project(placements[1], image[agree])], axis=1)
    axes.add_collection(LineCollection(list(ends[spread(len(ends), lines)]), colors=PAIR, linewidths=0.6, alpha=0.8))
    axes.scatter(ends[..., 0], ends[..., 1], s=6, color=PAIR, linewidths=0, zorder=3)
    axes.fill(*project(placements[1], alignment.border).T, edgecolor=OUTLINE, fill=False, linewidth=2, zorder=4)
    if alignment.bend is not None:
        grid = _grid_lines(alignment.template_corners[2])
        for placement, points in zip(placements, (grid, alignment.forward(grid.reshape(-1, 2))), strict=True):
            axes.add_collection(
                LineCollection(
                    list(project(placement, points.reshape(-1, 2)).reshape(grid.shape)), colors=GRAPH, linewidths=0.8
                )
            )


def _grid_lines(last: Array) -> Array:
    """(lines, points, 2) of a square grid over an image whose last pixel is at `last`."""
    step, along = last.max() / 16, np.linspace(0, 1, 100)
    uprights = [np.column_stack([np.full(100, x), along * last[1]]) for x in np.arange(step, last[0], step)]
    return np.array(
        uprights + [np.column_stack([along * last[0], np.full(100, y)]) for y in np.arange(step, last[1], step)]
    )


def _segments(graph: Graph, placement: Array) -> Array:
    return project(placement, points_of(graph))[graph.edges[spread(len(graph.edges), MOST_EDGES)]]
