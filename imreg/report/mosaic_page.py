"""The report of `imreg stitch`: the layout, the links, and each seam's error."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from imreg.arrays import Array, project
from imreg.images.picture import make_picture
from imreg.images.resample import dense_map, sampled
from imreg.mosaics.layout import Layout
from imreg.mosaics.mosaic import Mosaic, parts_of
from imreg.mosaics.records import figures
from imreg.report import html
from imreg.report.display import displayed
from imreg.report.output import encoded_figure

SIDE = 1500  # pixels of the picture
MOST_NUMBERED, MOST_LISTED = 150, 500  # the most images that get a number, and the most seams that are listed
OUTLINE, IMPLIED = "#ffffff", "#ff9f1c"


def mosaic_page(mosaic: Mosaic) -> str:
    names, count = [Path(tile.name).name for tile in parts_of(mosaic)[1]], np.count_nonzero(mosaic.placed)
    parts = [html.banner(f"{count} of {len(names)} images placed", bool(count), mosaic.warnings)]
    if count:
        parts += [html.image(encoded_figure(layout_figure(mosaic), "jpeg"), "jpeg", "the layout and its links")]
        parts += [html.table([], figures(mosaic)), "<h2>Seams, the worst first</h2>"]
        seams = sorted(mosaic.seams, key=lambda seam: -seam.error)
        rows = (
            [f"{s.first}: {names[s.first]}", f"{s.second}: {names[s.second]}", f"{s.error:.2f}", str(s.ties), s.source]
            for s in seams[:MOST_LISTED]
        )
        parts += [html.table(["image", "and", "error, px", "ties", "found by"], rows)]
        parts += [f"<p>The saved mosaic has {len(seams) - MOST_LISTED} more.</p>"] * (len(seams) > MOST_LISTED)
    return html.page(f"Mosaic of {len(names)} images", parts)


def layout_figure(mosaic: Mosaic) -> Figure:
    """The images as they lie, not blended, with outlines and numbers; and each link in the colour of its error."""
    layout, (width, height), placed = parts_of(mosaic)[0], mosaic.size, np.flatnonzero(mosaic.placed).tolist()
    figure = Figure(figsize=(12, 1.3 + min(12 * height / width, 10)), layout="constrained")
    axes, middles = figure.subplots(), {image: layout.to_mosaic(layout.centres[image], image) for image in placed}
    axes.imshow(_overview(mosaic, placed), extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    for image in placed:
        outline = layout.to_mosaic(np.vstack([border := layout.border(image), border[0]]), image)
        axes.plot(
            *_broken(outline, width).T,
            color=IMPLIED if mosaic.implied[image] else OUTLINE,
            linewidth=0.7 + mosaic.implied[image],
        )
        if len(placed) <= MOST_NUMBERED:
            axes.text(
                middles[image][0],
                middles[image][1],
                str(image),
                ha="center",
                va="center",
                fontsize=8,
                bbox={"boxstyle": "circle", "color": "white"},
            )
    seams = [seam for seam in mosaic.seams if seam.first in middles]
    ends = [
        _broken(np.array([middles[seam.first], middles[seam.second]]), width * (0.6 if layout.is_turning else 2))
        for seam in seams
    ]
    links = LineCollection(ends, array=[seam.error for seam in seams], cmap="cool", linewidths=2.5)
    links.set_clim(0, max([1.0, *(seam.error for seam in seams)]))
    figure.colorbar(axes.add_collection(links), location="bottom", shrink=0.4, label="a link's error, px")
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), xticks=[], yticks=[])
    if mosaic.implied.any():
        axes.set_title("an orange outline marks an image that lies where its position implies", fontsize=9)
    return figure


def _broken(points: Array, width: float) -> Array:
    """The line's points, with a gap (NaN) wherever it would wrap from one end of a 360-degree panorama to the other."""
    return np.insert(points, np.flatnonzero(np.abs(np.diff(points[:, 0])) > 0.9 * width) + 1, np.nan, axis=0)


def _overview(mosaic: Mosaic, placed: list[int]) -> Array:
    layout, tiles = parts_of(mosaic)
    scale = min(SIDE / max(layout.size), 1.0)
    picture = np.full((*(max(round(scale * side), 1) for side in layout.size[::-1]), 3), 60, np.uint8)
    for image in placed:
        small, to_small = displayed(make_picture(tiles[image].name, tiles[image].raster()), scale)
        outline = layout.outline(image) * scale
        (left, top), (right, bottom) = (
            end.clip(0, picture.shape[1::-1]).astype(int) for end in (outline.min(axis=0), outline.max(axis=0) + 1)
        )
        if right > left and bottom > top:
            places = dense_map(
                partial(_in_thumbnail, layout, image, scale, to_small), left, top, right - left, bottom - top, 4
            )
            np.copyto(
                picture[top:bottom, left:right], sampled(small, places), where=sampled(np.ones_like(small), places) > 0
            )
    return picture


def _in_thumbnail(layout: Layout, image: int, scale: float, to_small: Array, points: Array) -> Array:
    return project(to_small, layout.from_mosaic((points + 0.5) / scale - 0.5, image))
