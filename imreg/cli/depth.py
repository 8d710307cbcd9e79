"""`imreg depth`."""

from pathlib import Path

import click
import numpy as np

from imreg.cli.options import PATH, file_option, json_option
from imreg.cli.printing import print_answer, warn_not_written
from imreg.cli.stereo_data import rig_of_views, rig_options
from imreg.cli.terminal import warn
from imreg.files.atomic import check_outputs, write
from imreg.files.cameras.depths import check_names, encoded_cloud, encoded_depths
from imreg.files.stored import Record
from imreg.keypoints.prepared import views
from imreg.report.output import encoded_figure, plot_format
from imreg.results.figures import Figures
from imreg.stereo.depth import DepthMap, as_rgb, depth_map
from imreg.stereo.records import depth_range

RANGE = 0.01, 0.5, 0.99  # the quantiles that are reported as near, median and far


@click.command("depth")
@click.argument("left", type=PATH)
@click.argument("right", type=PATH)
@rig_options("The rig's calibration", required=True)
@file_option("--output", "Write the depths: .tif or .npy, or a 16-bit .png in thousandths.")
@file_option("--cloud", "Write the coloured points as PLY.")
@file_option("--plot", "Draw the depths beside the left image.")
@json_option
def command(
    left: Path,
    right: Path,
    calib: tuple[Path, ...],
    cameras: tuple[int, int] | None,
    output: Path | None,
    cloud: Path | None,
    plot: Path | None,
    as_json: bool,
) -> int:
    """Measure each pixel's depth with a stereo rig."""
    check_outputs([output, cloud, plot], [left, right, *calib])
    check_names(output, cloud)
    kind = plot_format(plot) if plot else ""
    pictures = views(left, right, upright=False)
    found = depth_map(*pictures, rig_of_views(calib, cameras, pictures))
    summary = _summary(found)
    try:  # files first, so that they do not depend on whoever reads the output
        if found.reason:
            warn_not_written(output, cloud, plot, cause="no depth was found")
            return 1
        if output:
            write(output, encoded_depths(found.depths.copy(), output))
        if cloud:
            is_known = np.isfinite(found.depths)
            write(cloud, encoded_cloud(found.points[is_known], as_rgb(pictures[0])[is_known]))
        if plot:
            from imreg.report.depth_plot import depth_figure

            write(plot, encoded_figure(depth_figure(found, pictures[0]), kind))
        return 0
    finally:
        print_answer(summary, as_json, "found", lambda: _figures(summary))
        for warning in found.warnings:
            warn(warning)


def _summary(found: DepthMap) -> Record:
    known = found.depths[np.isfinite(found.depths)]
    near, median, far = np.quantile(known, RANGE).tolist() if known.size else (None, None, None)
    return {
        "found": not found.reason,
        "reason": found.reason,
        "warnings": list(found.warnings),
        "known": known.size / found.depths.size,
        "near": near,
        "median": median,
        "far": far,
    }


def _figures(summary: Record) -> Figures:
    depths = depth_range(summary["near"], summary["median"], summary["far"])
    return [("known", f"{summary['known']:.1%} of the pixels"), ("depth", depths)]
