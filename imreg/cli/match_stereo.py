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
from imreg.cli.stereo_data import rig_of_views, rig_options
from imreg.cli.terminal import note, warn
from imreg.errors import InputError
from imreg.files.atomic import check_outputs, write
from imreg.files.cameras.calibration import Calibration, read_calibration
from imreg.files.tables.point_writing import pairs_csv
from imreg.images.picture import Picture
from imreg.keypoints.prepared import views
from imreg.report.output import encoded_figure, plot_format
from imreg.search.options import Options
from imreg.stereo.match_stereo import StereoPose, rig_pose, stereo_pose
from imreg.stereo.records import stereo_figures, stereo_record
from imreg.stereo.rig import cameras_from


@click.command("match-stereo")
@click.argument("left", type=PATH)
@click.argument("right", type=PATH)
@file_option("--camera", "The calibration. Without one there is only the fundamental matrix.")
@file_option("--right-camera", "The right camera's, if it is another and has its own file.")
@rig_options("A rig's calibration, whose pose is kept, for metric points")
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
    calib: tuple[Path, ...],
    cameras: tuple[int, int] | None,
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
    check_outputs([pairs, plot, report], [left, right, camera, right_camera, *calib])
    kind = plot_format(plot) if plot else ""
    if right_camera and not camera:
        raise InputError("--right-camera needs --camera too")
    if calib and camera:
        raise InputError("give --calib, which keeps the file's pose, or --camera, which estimates one; not both")
    if cameras and not calib:
        raise InputError("--cameras needs --calib too")
    pictures = views(left, right, camera is None and not calib, max_megapixels)
    options = Options(matcher=chosen_matcher(matcher, form), effort=effort)
    lenses = None
    if calib:
        rig = rig_of_views(calib, cameras, pictures)
        lenses = rig.cameras
        pose = rig_pose(*pictures, rig, options)
    else:
        if camera is not None:
            paths = camera, right_camera or camera
            lenses = cameras_from([_camera(paths[side], side, pictures[side]) for side in (0, 1)], paths)
        with watching(explain) as on_source:
            pose = stereo_pose(*pictures, lenses, options, on_source)
    try:  # files first, so that they do not depend on whoever reads the output
        if pairs and pose:
            write(pairs, _pairs_csv(pose, is_metric=bool(calib)))
        else:
            warn_not_written(pairs)
        if plot:
            from imreg.report.epipolar_plot import epipolar_figure

            write(plot, encoded_figure(epipolar_figure(pose, pictures, lenses), kind))
        if report:
            from imreg.report.pages import two_view_page

            write(report, two_view_page(pose, pictures, lenses))
    finally:
        print_answer(stereo_record(pose), as_json, "found", partial(stereo_figures, pose))
        for warning in pose.warnings:
            warn(warning)
    return 0 if pose else 1


def _pairs_csv(pose: StereoPose, is_metric: bool) -> str:
    """A rig's points come after the other columns, so that those keep their places."""
    text = pairs_csv(("left", "right"), pose.left_points, pose.right_points)
    if not is_metric:
        return text
    cells = ["x,y,z", *(",".join(f"{value:z.7g}" for value in point) for point in pose.points)]
    return "".join(f"{line},{more}\n" for line, more in zip(text.splitlines(), cells, strict=True))


def _camera(path: Path, side: int, picture: Picture) -> Calibration:
    height, width = picture.shape
    is_colour = picture.shown.colour == "rgb"
    found = read_calibration(path, side, Path(picture.name), (width, height), is_colour)
    note(f"the {('left', 'right')[side]} camera in {path}: {found}")
    return found
