"""`imreg match-stereo`."""

from functools import partial
from pathlib import Path

import click

from imreg.cli.options import (
    PATH,
    chosen_matcher,
    effort_option,
    explain_option,
    file_option,
    json_option,
    matcher_options,
    megapixels_option,
)
from imreg.cli.printing import print_answer, warn_not_written, watching
from imreg.cli.terminal import note, warn
from imreg.errors import InputError
from imreg.files.atomic import check_outputs, write
from imreg.files.cameras.calibration import Calibration, read_calibration
from imreg.files.tables.point_writing import pairs_csv
from imreg.images.picture import Picture
from imreg.keypoints.prepared import views
from imreg.report.output import encoded_figure, plot_format
from imreg.search.options import Options
from imreg.stereo.match_stereo import stereo_pose
from imreg.stereo.records import stereo_figures, stereo_record
from imreg.stereo.rig import cameras_from


@click.command("match-stereo")
@click.argument("left", type=PATH)
@click.argument("right", type=PATH)
@file_option("--camera", "The calibration. Without one there is only the fundamental matrix.")
@file_option("--right-camera", "The right camera's, if it is another and has its own file.")
@matcher_options
@effort_option
@megapixels_option
@file_option("--pairs", "Write the matched points as CSV.")
@file_option("--plot", "Draw both images with matches and epipolar lines.")
@file_option("--report", "Write a self-contained HTML page.")
@explain_option
@json_option
def command(
    left: Path,
    right: Path,
    camera: Path | None,
    right_camera: Path | None,
    matcher: str,
    form: str,
    effort: str,
    max_megapixels: float,
    pairs: Path | None,
    plot: Path | None,
    report: Path | None,
    explain: bool,
    as_json: bool,
) -> int:
    """Find how two views of a solid scene stand."""
    check_outputs([pairs, plot, report], [left, right, camera, right_camera])
    kind = plot_format(plot) if plot else ""
    if right_camera and not camera:
        raise InputError("--right-camera needs --camera too")
    pictures = views(left, right, camera is None, max_megapixels)
    cameras = None
    if camera is not None:
        paths = camera, right_camera or camera
        cameras = cameras_from([_camera(paths[side], side, pictures[side]) for side in (0, 1)], paths)
    with watching(explain) as on_source:
        pose = stereo_pose(*pictures, cameras, Options(matcher=chosen_matcher(matcher, form), effort=effort), on_source)
    try:  # files first, so that they do not depend on whoever reads the output
        if pairs and pose:
            write(pairs, pairs_csv(("left", "right"), pose.left_points, pose.right_points))
        else:
            warn_not_written(pairs)
        if plot:
            from imreg.report.epipolar_plot import epipolar_figure

            write(plot, encoded_figure(epipolar_figure(pose, pictures, cameras), kind))
        if report:
            from imreg.report.pages import two_view_page

            write(report, two_view_page(pose, pictures, cameras))
    finally:
        print_answer(stereo_record(pose), as_json, "found", partial(stereo_figures, pose))
        for warning in pose.warnings:
            warn(warning)
    return 0 if pose else 1


def _camera(path: Path, side: int, picture: Picture) -> Calibration:
    height, width = picture.shape
    is_colour = picture.shown.colour == "rgb"
    found = read_calibration(path, side, Path(picture.name), (width, height), is_colour)
    note(f"the {('left', 'right')[side]} camera in {path}: {found}")
    return found
