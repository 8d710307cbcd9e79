"""`imreg odometry`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click
import numpy as np

from imreg.cli.options import PATH, chosen_matcher, file_option, json_option, matcher_options
from imreg.cli.printing import print_answer, progress, warn_not_written
from imreg.cli.stereo_data import FrameWarnings, data_options, warn_if_own_output
from imreg.cli.terminal import note
from imreg.errors import InputError, printable
from imreg.files.atomic import check_outputs, write
from imreg.files.stored import Record
from imreg.kitti.following import MOST_LINES, TrackedFrame, followed, in_format, joined, path_of, read_mask
from imreg.kitti.layouts import find_sequences
from imreg.kitti.measures import path_errors
from imreg.kitti.sequence import Choices, Sequence
from imreg.report.output import encoded_figure, plot_format
from imreg.report.stereo_table import graph_label, path_rows
from imreg.results.figures import Figures


@click.command("odometry")
@click.argument("path", type=PATH)
@click.option("--poses-out", type=PATH, metavar="FILE", required=True, help="Write the trajectory.")
@click.option("--format", "kind", type=click.Choice(["kitti", "tum"]), default="kitti", help="tum has time stamps.")
@file_option("--plot", "Draw the trajectory.")
@file_option("--mask", "Black where the left images show what moves with the rig.")
@data_options
@matcher_options
@json_option
def command(
    path: Path,
    poses_out: Path,
    kind: str,
    plot: Path | None,
    mask: Path | None,
    matcher: str,
    form: str,
    as_json: bool,
    **data: Any,
) -> int:
    """Follow a stereo rig through the frames at PATH.

    PATH is a KITTI sequence or raw drive, a EuRoC recording, or a folder that holds the folders left and right.
    """
    sequence = _the_sequence(path, Choices(**data), kind)
    check_outputs([poses_out, plot], [*sequence.files, mask])
    picture_format = plot_format(plot) if plot else ""
    tracked = followed(sequence, chosen_matcher(matcher, form), None if mask is None else read_mask(mask, sequence))
    places: list[TrackedFrame] = []
    warnings = FrameWarnings()
    note(f"{sequence.frames[0].rig!r}, from {sequence.opened[0]}")
    with progress(len(sequence.frames)) as advance:
        for frame, place in zip(sequence.frames, tracked, strict=True):
            advance("following")
            places.append(place)
            warnings.add(sequence.name, frame.number, place.reason, *place.warnings)

    places = joined(sequence, places)
    poses = path_of(sequence, places, np.array([frame.number for frame in sequence.frames]))
    summary = _summary(sequence, places, poses)
    try:  # files first, so that they do not depend on whoever reads the output
        if summary["found"]:
            write(poses_out, in_format(sequence, places, kind))
            _note_gaps(sequence, summary["tracked"], kind, poses_out)
        if summary["found"] and plot:
            from imreg.report.path_plot import path_figure

            label = graph_label(matcher, form)
            write(plot, encoded_figure(path_figure(sequence, poses, summary, label), picture_format))
    finally:
        heading = f"followed {summary['tracked']} of {summary['frames']} frames"
        print_answer(summary, as_json, heading, lambda: _figures(summary, sequence))
    if as_json and sequence.truth:
        note(f"the true poses are from {sequence.truth}")
    warn_if_own_output(sequence, summary)
    if not summary["found"]:
        warn_not_written(poses_out, cause="no step was found")
    return 0 if summary["found"] else 1


def _the_sequence(path: Path, choices: Choices, kind: str) -> Sequence:
    sequence, *others = find_sequences(path, choices)
    if others:
        raise InputError(f"{path}: it holds {len(others) + 1} sequences; point at one, such as {path / sequence.name}")
    if not sequence.is_video or len(sequence.frames) < 2:
        raise InputError(f"{path}: odometry needs two or more frames that follow each other")
    if sequence.frames[0].rig is None:
        raise InputError(f"{path}: no calibration was found there; give one with --calib")
    if kind == "kitti" and sequence.frames[-1].number - sequence.frames[0].number >= MOST_LINES:
        raise InputError(
            f"{path}: its frames' numbers span over {MOST_LINES:,} lines of KITTI's format; use --format tum"
        )
    return sequence


def _summary(sequence: Sequence, places: list[TrackedFrame], poses: np.ndarray) -> Record:
    """The summary that `--json` prints. The trajectory counts as found if at least one step was found."""
    lost = [frame.number for frame, place in zip(sequence.frames, places, strict=True) if place.reason]
    tracked = len(places) - len(lost)
    is_found = tracked > 1
    reason = ""
    if not is_found:
        [(reason, _)] = Counter(place.reason for place in places if place.reason).most_common(1)
    known, truth = sequence.true_trajectory()
    has_begun = np.cumsum([not place.reason for place in places]) > 0  # the frames before have no pose to score
    return {
        "found": is_found,
        "reason": reason,
        "frames": len(places),
        "tracked": tracked,
        "lost": lost,
        "length": float(np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).sum()),
        **path_errors(poses[known & has_begun], truth[has_begun[known]]),
    }


def _figures(summary: Record, sequence: Sequence) -> Figures:
    rows = [("length", f"{summary['length']:.4g}")]
    if sequence.truth:
        rows.append(("true poses", printable(str(sequence.truth))))
    return [*rows, *((label, cell) for label, cell in path_rows([summary]))]


def _note_gaps(sequence: Sequence, tracked: int, kind: str, output: Path) -> None:
    if kind == "tum" and not sequence.has_times:
        note(f"the frames have no times, so {output} gives their numbers")
    filled = sequence.frames[-1].number - sequence.frames[0].number + 1 - tracked
    if kind == "kitti" and filled:
        note(f"{output} has a line for every frame's number, so {filled} of its poses are filled in")
