"""The picture of two views: every match, and the epipolar lines of a few."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from imreg.arrays import Array, lengths
from imreg.errors import printable
from imreg.geometry.cameras import Camera
from imreg.geometry.epipolar import Cameras
from imreg.images.picture import Picture
from imreg.report.display import displayed
from imreg.report.match_plot import PAIR, PANEL
from imreg.stereo.records import method_of
from imreg.stereo.thumbnails import ViewThumbnail, thumbnails

if TYPE_CHECKING:
    from imreg.stereo.match_stereo import StereoPose

LINES = 10
SMALL = 0.7  # the size of a notebook's picture, against a plot's


def epipolar_figure(pose: StereoPose, pictures: tuple[Picture, Picture], cameras: Cameras | None) -> Figure:
    """Draw both views, wide ones one above the other. With lens distortion the epipolar lines are curves."""
    in_colour = [displayed(picture, min(1.6 * PANEL / max(picture.shape), 1.0))[0] for picture in pictures]
    views = zip(thumbnails(pictures, cameras, PANEL), in_colour, strict=True)
    return _figure(pose, [view._replace(pixels=pixels) for view, pixels in views], 1.0)


def small_epipolar_figure(pose: StereoPose, views: Sequence[ViewThumbnail]) -> Figure:
    """For a notebook. A pose from keypoints has no `views`, and its matches are drawn on a blank."""
    if not views:
        right, bottom = np.vstack([pose.left_points, pose.right_points]).max(axis=0).clip(1)
        views = [ViewThumbnail(name, (int(bottom) + 1, int(right) + 1), None) for name in ("left", "right")]
    return _figure(pose, views, SMALL)


def _figure(pose: StereoPose, views: Sequence[ViewThumbnail], scale: float) -> Figure:
    aspect = max(view.shape[0] / view.shape[1] for view in views)
    if aspect < 0.5:
        grid, size = (2, 1), (11 * scale, 1.4 + 22 * scale * aspect)
    else:
        grid, size = (1, 2), (13 * scale, 1.1 + 6.5 * scale * min(aspect, 1.3))
    figure = Figure(figsize=size, layout="constrained")
    for side, axes in enumerate(figure.subplots(*grid)):
        _draw_view(axes, pose, views, side, scale)
    if pose:
        handles = Line2D([], [], color=PAIR, marker=".", linestyle=""), Line2D([], [], color="grey", marker="o")
        labels = "match", "a match, and its partner's epipolar line"
        figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(textwrap.fill(two_view_verdict(pose), round(110 * scale)), fontsize=11, parse_math=False)
    return figure


def _draw_view(axes: Axes, pose: StereoPose, views: Sequence[ViewThumbnail], side: int, scale: float) -> None:
    view = views[side]
    points = pose.left_points, pose.right_points
    height, width = view.shape
    if view.pixels is not None:
        axes.imshow(view.pixels, "gray", vmin=0, vmax=255, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    axes.scatter(points[side][:, 0], points[side][:, 1], s=4 * scale, color=PAIR, linewidths=0)
    for row, colour in zip(_far_apart(pose.left_points), colormaps["tab10"].colors, strict=False):  # type: ignore[attr-defined]
        ideal = [own.camera.undistorted(at[row : row + 1])[0] for own, at in zip(views, points, strict=True)]
        line = (pose.fundamental if side else pose.fundamental.T) @ [*ideal[1 - side], 1]
        axes.plot(*_curve(line, ideal[side], view.camera, np.hypot(height, width)).T, color=colour, linewidth=1.3)
        axes.plot(*points[side][row], "o", color=colour, markeredgecolor="white", markersize=8 * scale)
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), xticks=[], yticks=[], aspect="equal")
    axes.set_title(printable(view.name)[-40:], fontsize=9, loc="left", parse_math=False)


def two_view_verdict(pose: StereoPose) -> str:
    return f"Found by {method_of(pose)}: {len(pose.left_points)} matches" if pose else f"Not found: {pose.reason}"


def _far_apart(points: Array) -> list[int]:
    """The rows of a few well-spread points, by farthest-point sampling among the 90 % nearest to the middle."""
    if not len(points):
        return []
    radii = lengths((points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-9))
    gaps = np.where(radii <= np.quantile(radii, 0.9), np.inf, 0)
    rows = []
    for _ in range(min(LINES, len(points))):
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, lengths((points - points[rows[-1]]) * (0.3, 1)))  # the lines mostly run across
    return rows


def _curve(line: Array, near: Array, lens: Camera, reach: float) -> Array:
    """A line as the lens shows it, within `reach` of a point; NaN where the lens's model folds back."""
    line = line / (np.hypot(*line[:2]) + 1e-300)
    normal = line[:2]
    foot = near - normal * (line @ [*near, 1])
    ideal = foot + np.linspace(-reach, reach, 200)[:, None] * (normal[1], -normal[0])
    seen = lens.distorted(ideal)
    return np.where((lengths(lens.undistorted(seen) - ideal) < 1)[:, None], seen, np.nan)
