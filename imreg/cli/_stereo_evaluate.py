"""`imreg stereo-evaluate`."""

import re
from pathlib import Path

import click
import cv2

from imreg._errors import InputError, printable
from imreg.cli._options import (
    PATH,
    chosen_matcher,
    file_option,
    jobs_option,
    json_option,
    matcher_options,
    scheduler_option,
)
from imreg.cli._printing import print_json, progress
from imreg.cli._terminal import say, warn
from imreg.files._atomic import check_outputs, write
from imreg.geometry._solvers import has_poselib
from imreg.kitti._baseline import USAC_VARIANTS
from imreg.kitti._evaluation import Evaluation, evaluate
from imreg.kitti._frames import GRAPH, Outcome
from imreg.kitti._layouts import Frame, Sequence, find_sequences
from imreg.kitti._text import format_poses
from imreg.report._output import encoded_figure, plot_format
from imreg.report._stereo_table import frames_csv, method_labels, notes, summary_rows


def _cameras(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*0?(\d)\s*[, ]\s*0?(\d)\s*", text)
    if match is None or match[1] == match[2]:
        raise click.BadParameter("give the left and the right camera, such as 2,3")
    return int(match[1]), int(match[2])


def _frames(_context: click.Context, _option: click.Parameter, text: str | None) -> slice:
    match = re.fullmatch(r"\s*(\d*)\s*:\s*(\d*)\s*", text or ":")
    if match is None:
        raise click.BadParameter("give the first frame's number and one past the last, such as 0:100, 50: or :20")
    return slice(*(int(end) if end else None for end in match.groups()))


def _usac(_context: click.Context, _option: click.Parameter, text: str) -> str:
    name = text.lower().removeprefix("usac_")
    if name not in USAC_VARIANTS:
        raise click.BadParameter(f"choose from {', '.join(USAC_VARIANTS)}")
    return name


@click.command("stereo-evaluate")
@click.argument("path", type=PATH)
@matcher_options
@click.option("--usac", default="accurate", callback=_usac, metavar="NAME", help=f"One of {', '.join(USAC_VARIANTS)}.")
@click.option("--cameras", callback=_cameras, metavar="L,R", help="By default 2,3 if present, else 0,1.")
@click.option("--frames", callback=_frames, metavar="A:B", help="Frame numbers from A up to, not including, B.")
@file_option("--calib", "Calibration, instead of the one found.")
@file_option("--poses", "True poses, instead of those found.")
@file_option("--csv", "Write a row for each frame.")
@file_option("--plot", "Draw the errors by frame and the trajectory.")
@file_option("--report", "Write a self-contained HTML page.")
@file_option("--poses-out", "Write the graph matcher's trajectory in KITTI's format.")
@jobs_option(1)
@scheduler_option
@json_option
def command(
    path: Path,
    matcher: str,
    form: str,
    usac: str,
    cameras: tuple[int, int] | None,
    frames: slice,
    calib: Path | None,
    poses: Path | None,
    csv: Path | None,
    plot: Path | None,
    report: Path | None,
    poses_out: Path | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
) -> int:
    """Compare a graph matcher with SIFT and USAC on the KITTI data at PATH.

    PATH is an odometry sequence or the set's root, a raw drive, or a stereo or object training folder.
    """
    sequences = find_sequences(path, cameras, frames, calib, poses)
    check_outputs([csv, plot, report, poses_out], (file for sequence in sequences for file in sequence.files))
    kind, labels = plot_format(plot) if plot else "", method_labels(matcher + " (paper)" * (form == "paper"), usac)
    if poses_out and not (len(sequences) == 1 and sequences[0].is_video and sequences[0].frames[0].rig):
        raise InputError(f"{path}: --poses-out needs one calibrated sequence of consecutive frames")
    with progress(sum(len(sequence.frames) for sequence in sequences)) as advance:

        def on_frame(sequence: Sequence, frame: Frame, outcomes: dict[str, Outcome]) -> None:
            advance(printable(sequence.name))
            if failure := outcomes[GRAPH].failure or outcomes[GRAPH].step_failure:
                warn(f"{sequence.name}, frame {frame.number}: {failure}")

        evaluations = evaluate(sequences, chosen_matcher(matcher, form), usac, jobs, scheduler, on_frame)

    try:  # a file that cannot be written must not cost the figures of a long run
        if csv:
            write(csv, frames_csv(evaluations))
        if poses_out:
            write(poses_out, format_poses(evaluations[0].trajectory(GRAPH)))
        if plot:
            from imreg.report._stereo_plot import stereo_figure

            write(plot, encoded_figure(stereo_figure(evaluations, labels), kind))
        if report:
            from imreg.report._pages import stereo_page

            write(report, stereo_page(path.resolve().name, evaluations, labels))
    finally:
        if as_json:
            print_json({"matcher": matcher, "form": form, "usac": usac} | _record(evaluations))
        else:
            _print_tables(evaluations, labels)
    return 0 if any(outcomes[GRAPH].failure is None for e in evaluations for outcomes in e.outcomes) else 1


def _record(evaluations: list[Evaluation]) -> dict[str, object]:
    parts = [{"name": e.sequence.name, "frames": len(e.outcomes), "methods": e.summaries()} for e in evaluations]
    return {"opencv": cv2.__version__, "sequences": parts, "pose_solvers": "PoseLib" if has_poselib() else "OpenCV"}


def _print_tables(evaluations: list[Evaluation], labels: dict[str, str]) -> None:
    for evaluation in evaluations:
        rows = [["mean / median", *labels.values()], *summary_rows(evaluation)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        say(f"{evaluation.sequence.name}: {len(evaluation.outcomes)} frames, OpenCV {cv2.__version__}")
        for row in rows:
            say("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
        say(*(f"  {note}" for note in notes(evaluation)), "")
