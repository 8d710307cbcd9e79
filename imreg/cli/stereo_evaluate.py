"""`imreg stereo-evaluate`."""

from pathlib import Path
from typing import Any

import click
import cv2

from imreg.cli.options import (
    PATH,
    chosen_matcher,
    file_option,
    jobs_option,
    json_option,
    matcher_options,
    scheduler_option,
)
from imreg.cli.printing import print_json, progress, warn_not_written
from imreg.cli.stereo_data import FrameWarnings, data_options, warn_if_own_output
from imreg.cli.terminal import note, say
from imreg.errors import InputError, printable
from imreg.files.atomic import check_outputs, write
from imreg.files.cameras.trajectories import kitti_lines
from imreg.kitti.baseline import USAC_VARIANTS
from imreg.kitti.evaluation import Evaluation, evaluate
from imreg.kitti.frames import GRAPH, Outcome
from imreg.kitti.layouts import find_sequences
from imreg.kitti.sequence import Choices, Frame, Sequence
from imreg.kitti.stereo_evaluate import record
from imreg.report.output import encoded_figure, plot_format
from imreg.report.stereo_table import frames_csv, graph_label, leaders, method_labels, notes, summary_rows


def _usac(_context: click.Context, _option: click.Parameter, text: str) -> str:
    name = text.lower().removeprefix("usac_")
    if name not in USAC_VARIANTS:
        raise click.BadParameter(f"choose from {', '.join(USAC_VARIANTS)}")
    return name


@click.command("stereo-evaluate")
@click.argument("path", type=PATH)
@matcher_options
@click.option("--usac", default="accurate", callback=_usac, metavar="NAME", help=f"One of {', '.join(USAC_VARIANTS)}.")
@data_options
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
    csv: Path | None,
    plot: Path | None,
    report: Path | None,
    poses_out: Path | None,
    jobs: int,
    scheduler: str | None,
    as_json: bool,
    **data: Any,
) -> int:
    """Compare a graph matcher with SIFT and USAC on the stereo data at PATH.

    PATH is an odometry sequence or the set's root, a raw drive, or a stereo or object training folder of
    KITTI's; a EuRoC recording; or a folder that holds the folders left and right.
    """
    sequences = find_sequences(path, Choices(**data))
    check_outputs([csv, plot, report, poses_out], (file for sequence in sequences for file in sequence.files))
    kind = plot_format(plot) if plot else ""
    labels = method_labels(graph_label(matcher, form), usac)
    if poses_out and not (len(sequences) == 1 and sequences[0].is_video and sequences[0].frames[0].rig):
        raise InputError(f"{path}: --poses-out needs one calibrated sequence of consecutive frames")
    warnings = FrameWarnings()
    with progress(sum(len(sequence.frames) for sequence in sequences)) as advance:

        def on_frame(sequence: Sequence, frame: Frame, outcomes: dict[str, Outcome]) -> None:
            advance(printable(sequence.name))
            ours = outcomes[GRAPH]
            warnings.add(sequence.name, frame.number, ours.failure or ours.step_failure, *ours.warnings)

        evaluations = evaluate(sequences, chosen_matcher(matcher, form), usac, jobs, scheduler, on_frame)

    moving = [evaluation for evaluation in evaluations if evaluation.has_motion]
    is_stuck = bool(moving) and not any(evaluation.has_moved(GRAPH) for evaluation in moving)
    try:  # a file that cannot be written must not cost the figures of a long run
        if csv:
            write(csv, frames_csv(evaluations))
        if poses_out and is_stuck:
            warn_not_written(poses_out, cause="no step was found")
        elif poses_out:
            write(poses_out, kitti_lines(evaluations[0].trajectory(GRAPH)))
        if plot:
            from imreg.report.stereo_plot import stereo_figure

            write(plot, encoded_figure(stereo_figure(evaluations, labels), kind))
        if report:
            from imreg.report.pages import stereo_page

            write(report, stereo_page(path.resolve().name, evaluations, labels))
    finally:
        if as_json:
            print_json(record(evaluations, matcher, form, usac))
        else:
            _print_tables(evaluations, labels)
    for evaluation in moving:
        if as_json and evaluation.sequence.truth:
            note(f"the true poses are from {evaluation.sequence.truth}")
        warn_if_own_output(evaluation.sequence, evaluation.summary(GRAPH))
    has_poses = any(outcomes[GRAPH].failure is None for evaluation in evaluations for outcomes in evaluation.outcomes)
    return 0 if has_poses and not is_stuck else 1


def _print_tables(evaluations: list[Evaluation], labels: dict[str, str]) -> None:
    for evaluation in evaluations:
        rows = [["mean / median", *labels.values()], *summary_rows(evaluation)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        say(f"{evaluation.sequence.name}: {len(evaluation.outcomes)} frames, OpenCV {cv2.__version__}")
        for row in rows:
            say("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
        say(*(f"  {line}" for line in (leaders(evaluation, labels), *notes(evaluation))), "")
