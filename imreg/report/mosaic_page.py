"""The report of `imreg stitch`: the finished picture, its layout and links, and each seam close up."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from imreg.arrays import Array
from imreg.mosaics.mosaic import Mosaic, Seam, parts_of
from imreg.mosaics.preview import Preview, encoded
from imreg.mosaics.records import figures
from imreg.mosaics.rendering import Renderer
from imreg.report import html
from imreg.report.output import encoded_figure

AREA = 1400**2  # pixels of the picture
CLOSE_UP = 260  # pixels along each side of a seam's picture
FIGURE_STYLE = f"margin: 0; width: {CLOSE_UP}px; font-size: 0.85em"
# The most images that get a number, seams that are shown, and seams that are listed.
MOST_NUMBERED, MOST_SHOWN, MOST_LISTED = 150, 100, 500
OUTLINE, IMPLIED = "#ffffff", "#ff9f1c"


def mosaic_page(mosaic: Mosaic, renderer: Renderer | None) -> str:
    """`renderer` is that of the mosaic's picture; None if no image was placed."""
    names = [Path(tile.name).name for tile in parts_of(mosaic)[1]]
    count = np.count_nonzero(mosaic.placed)
    parts = [html.banner(f"{count} of {len(names)} images placed", bool(count), mosaic.warnings)]
    if renderer is not None:
        preview = Preview(renderer, AREA)
        seams = sorted(mosaic.seams, key=lambda seam: -seam.error)
        parts += [
            html.image(encoded(preview.small, ".jpg"), "jpeg", "the finished picture"),
            html.table([], figures(mosaic)),
            "<h2>Layout</h2>",
            html.image(
                encoded_figure(layout_figure(mosaic, preview.small), "jpeg"), "jpeg", "the layout and its links"
            ),
            "<h2>Seams, the worst first</h2>",
            "<p>Each is shown at full size, centred on the place where its two images differ most. "
            "Two linked images have no picture if others lie between them.</p>",
            _close_ups([seam for seam in seams if mosaic.placed[seam.first]], renderer, preview),
        ]
        rows = [_row(seam, names) for seam in seams[:MOST_LISTED]]
        parts.append(html.table(["image", "and", "error, px", "ties", "found by"], rows))
        if len(seams) > MOST_LISTED:
            parts.append(f"<p>The saved mosaic has {len(seams) - MOST_LISTED} more.</p>")
    return html.page(f"Mosaic of {len(names)} images", parts)


def _row(seam: Seam, names: list[str]) -> list[str]:
    images = [f"{image}: {names[image]}" for image in (seam.first, seam.second)]
    return [*images, f"{seam.error:.2f}", str(seam.ties), seam.source]


def _close_ups(seams: list[Seam], renderer: Renderer, preview: Preview) -> str:
    shown: list[str] = []
    for seam in seams:
        place = renderer.joins.worst_place(seam.first, seam.second)
        if place is None:
            continue
        title = f"{seam.first} and {seam.second}: {seam.error:.2f} px, at x {place[0]:.0f}, y {place[1]:.0f}"
        picture = html.image(encoded(preview.close_up(place, CLOSE_UP), ".jpg"), "jpeg", "a seam")
        shown.append(f'<figure style="{FIGURE_STYLE}">{picture}<figcaption>{title}</figcaption></figure>')
        if len(shown) == MOST_SHOWN:
            break
    return f'<div style="display: flex; flex-wrap: wrap; gap: 12px; margin-bottom: 1em">{"".join(shown)}</div>'


def layout_figure(mosaic: Mosaic, picture: Array) -> Figure:
    """The picture with its images' outlines and numbers, and each link in the colour of its error."""
    layout = parts_of(mosaic)[0]
    width, height = mosaic.size
    placed = np.flatnonzero(mosaic.placed).tolist()
    figure = Figure(figsize=(12, 1.3 + min(12 * height / width, 10)), layout="constrained")
    axes = figure.subplots()
    middles = {image: layout.to_mosaic(layout.centres[image], image) for image in placed}
    axes.imshow(picture, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    for image in placed:
        border = layout.border(image)
        outline = layout.to_mosaic(np.vstack([border, border[0]]), image)
        colour, thickness = (IMPLIED, 1.7) if mosaic.implied[image] else (OUTLINE, 0.7)
        shadow = withStroke(linewidth=thickness + 1.3, foreground="#00000080")  # for white paper
        axes.plot(*_broken(outline, 0.9 * width).T, color=colour, linewidth=thickness, path_effects=[shadow])
        if len(placed) <= MOST_NUMBERED:
            axes.text(
                middles[image][0],
                middles[image][1],
                str(image),
                ha="center",
                va="center",
                fontsize=8,
                clip_on=True,
                bbox={"boxstyle": "circle", "color": "white"},
            )
    seams = [seam for seam in mosaic.seams if seam.first in middles]
    longest = 0.54 * width if layout.is_turning else np.inf
    ends = [_broken(np.array([middles[seam.first], middles[seam.second]]), longest) for seam in seams]
    links = LineCollection(ends, array=[seam.error for seam in seams], cmap="cool", linewidths=2.5)
    links.set_clim(0, max([1.0, *(seam.error for seam in seams)]))
    figure.colorbar(axes.add_collection(links), location="bottom", shrink=0.4, label="a link's error, px")
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), xticks=[], yticks=[])
    if mosaic.implied.any():
        axes.set_title("an orange outline marks an image that lies where its position implies", fontsize=9)
    return figure


def _broken(points: Array, longest: float) -> Array:
    """The line's points, with a gap (NaN) for each step that is so long that it wraps around a 360-degree panorama."""
    wraps = np.abs(np.diff(points[:, 0])) > longest
    return np.insert(points, np.flatnonzero(wraps) + 1, np.nan, axis=0)
