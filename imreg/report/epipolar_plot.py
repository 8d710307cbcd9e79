"""The picture of two views: every match, and the epipolar lines of a few."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from imreg.arrays import Array, lengths
from imreg.errors import printable
from imreg.geometry.cameras import Camera
from imreg.geometry.epipolar import Cameras
from imreg.images.picture import Picture
from imreg.report.display import displayed
from imreg.report.match_plot import PAIR, PANEL
from imreg.stereo.match_stereo import StereoPose

LINES = 10


def epipolar_figure(pose: StereoPose, pictures: tuple[Picture, Picture], cameras: Cameras | None) -> Figure:
    """Draw both views, wide ones one above the other. With lens distortion the epipolar lines are curves."""
    aspect = max(picture.shape[0] / picture.shape[1] for picture in pictures)
    grid, size = ((2, 1), (11, 1.4 + 22 * aspect)) if aspect < 0.5 else ((1, 2), (13, 1.1 + 6.5 * min(aspect, 1.3)))
    figure, lenses = Figure(figsize=size, layout="constrained"), cameras or (Camera(np.eye(3)),) * 2
    points, chosen = (pose.left_points, pose.right_points), _far_apart(pose.left_points)
    for side, (axes, picture) in enumerate(zip(figure.subplots(*grid), pictures, strict=True)):
        height, width = picture.shape
        axes.imshow(
            displayed(picture, min(1.6 * PANEL / max(height, width), 1.0))[0],
            extent=(-0.5, width - 0.5, height - 0.5, -0.5),
        )
        axes.scatter(*points[side].T, s=4, color=PAIR, linewidths=0)
        for row, colour in zip(chosen, colormaps["tab10"].colors, strict=False):  # type: ignore[attr-defined]
            ideal = [lens.undistorted(at[row : row + 1])[0] for lens, at in zip(lenses, points, strict=True)]
            line = (pose.fundamental if side else pose.fundamental.T) @ [*ideal[1 - side], 1]
            axes.plot(*_curve(line, ideal[side], lenses[side], np.hypot(height, width)).T, color=colour, linewidth=1.3)
            axes.plot(*points[side][row], "o", color=colour, markeredgecolor="white", markersize=8)
        axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5), xticks=[], yticks=[])
        axes.set_title(printable(Path(picture.name).name)[-40:], fontsize=9, loc="left", parse_math=False)
    if pose:
        handles = Line2D([], [], color=PAIR, marker=".", linestyle=""), Line2D([], [], color="grey", marker="o")
        figure.legend(
            handles,
            ("match", "a match, and its partner's epipolar line"),
            loc="outside lower center",
            ncols=2,
            frameon=False,
        )
    figure.suptitle(textwrap.fill(two_view_verdict(pose), 110), fontsize=11, parse_math=False)
    return figure


def two_view_verdict(pose: StereoPose) -> str:
    return f"Found by {pose.attempt}: {len(pose.left_points)} matches" if pose else f"Not found: {pose.reason}"


def _far_apart(points: Array) -> list[int]:
    """The rows of a few well-spread points, by farthest-point sampling among the 90 % nearest to the middle."""
    if not len(points):
        return []
    radii = lengths((points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-9))
    gaps, rows = np.where(radii <= np.quantile(radii, 0.9), np.inf, 0), []
    for _ in range(min(LINES, len(points))):
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, lengths((points - points[rows[-1]]) * (0.3, 1)))  # the lines mostly run across
    return rows


def _curve(line: Array, near: Array, lens: Camera, reach: float) -> Array:
    normal = line[:2] / (np.hypot(*line[:2]) + 1e-300)
    foot = near - normal * (line @ [*near, 1]) / (np.hypot(*line[:2]) + 1e-300)
    ideal = foot + np.linspace(-reach, reach, 200)[:, None] * (normal[1], -normal[0])
    seen = lens.distorted(ideal)
    return np.where((lengths(lens.undistorted(seen) - ideal) < 1)[:, None], seen, np.nan)
