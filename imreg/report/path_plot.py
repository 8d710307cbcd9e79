"""Trajectories, seen from the side that shows most of them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imreg.arrays import Array
from imreg.errors import printable
from imreg.kitti.sequence import Sequence

OURS = "#0072b2"
AXES = "right", "down", "ahead"
DOWN = AXES.index("down")


class Path(NamedTuple):
    poses: Array
    label: str
    colour: str


def path_figure(sequence: Sequence, poses: Array, summary: dict[str, Any], label: str) -> Figure:
    """`summary` is what `imreg odometry --json` prints, and `label` names the method."""
    figure = Figure(figsize=(6.5, 5.5), layout="constrained")
    axes = figure.subplots()
    is_lost = np.isin([frame.number for frame in sequence.frames], summary["lost"])
    (places,) = draw_paths(axes, sequence, [Path(poses, label, OURS)])
    axes.plot(*places[0], "o", color=OURS, label="start")
    if is_lost.any():
        axes.plot(*places[is_lost].T, "x", color="#d55e00", label="not found")
    title = ", ".join(filter(None, [f"{len(poses)} frames", path_words(summary)]))
    axes.set_title(f"{printable(sequence.name)[-30:]}: {title}", fontsize=10, parse_math=False)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def draw_paths(axes: Axes, sequence: Sequence, paths: Iterable[Path]) -> list[Array]:
    """Draw the paths and the ground truth, and return the paths' plotted points.

    The axes are those of the left camera at the first frame that has a true pose.
    """
    known, truth = sequence.true_trajectory()
    mount = sequence.frames[0].mount
    paths = list(paths)
    anchored = [*(np.linalg.inv(path.poses[known.argmax()]) @ path.poses for path in paths), truth]
    *ours, true = ((mount @ poses @ np.linalg.inv(mount))[:, :3, 3] for poses in anchored)
    spreads = np.ptp(true if len(true) > 1 else ours[-1], axis=0)
    is_level = spreads[DOWN] <= spreads.max() / 2
    shown = np.delete(np.arange(3), DOWN if is_level else int(spreads.argmin()))
    for path, places in zip(paths, ours, strict=True):
        axes.plot(*places[:, shown].T, color=path.colour, label=path.label)
    if known.any():
        axes.plot(*true[:, shown].T, "k--", linewidth=1, label="ground truth")
    unit = " (m)" if known.any() else " (in the calibration's unit)"
    axes.set(xlabel=AXES[shown[0]] + unit, ylabel=AXES[shown[1]] + unit)
    axes.set_aspect("equal", adjustable="datalim")
    axes.yaxis.set_inverted(bool(shown[1] == DOWN))
    return [places[:, shown] for places in ours]


def path_words(summary: dict[str, Any]) -> str:
    """KITTI's drift or else the absolute error, for a title; nothing without true poses."""
    if summary["drift"]:
        return f"drift {summary['drift']['translation_percent']:.2f} %"
    if summary["ate_m"] is not None:
        return f"trajectory error {summary['ate_m']:.3f} m"
    return ""
