"""The reports of a match and of a stereo evaluation."""

from pathlib import Path

import cv2

from imreg.geometry.epipolar import Cameras
from imreg.images.picture import Picture
from imreg.kitti.evaluation import Evaluation
from imreg.report import html
from imreg.report.epipolar_plot import epipolar_figure, two_view_verdict
from imreg.report.match_plot import match_figure, verdict
from imreg.report.output import encoded_figure
from imreg.report.overlay import overlay
from imreg.report.stereo_plot import stereo_figure
from imreg.report.stereo_table import leaders, notes, summary_rows
from imreg.results.figures import figures, warnings_of
from imreg.results.parts import alignment_of, clear_differences, miss_of, pictures_of
from imreg.results.registration import Registration
from imreg.stereo.match_stereo import StereoPose
from imreg.stereo.records import stereo_figures


def match_page(results: list[Registration]) -> str:
    """The report of a match. The pictures come first, since the tables of many copies are long."""
    best = results[0]
    pictures = pictures_of(best)
    plot = encoded_figure(match_figure(results, with_title=False), "jpeg")
    parts = [html.banner(verdict(results), best.found, warnings_of(results)), html.image(plot, "jpeg", "the matches")]
    if best:
        boxes = [box for result in results for box in clear_differences(result)]
        parts += [overlay("Overlay", list(map(alignment_of, results)), pictures, boxes), "<h2>Figures</h2>"]
        if len(results) == 1:
            parts.append(html.table([], figures(best)))
        else:
            parts += [_folded(copy, number) for number, copy in enumerate(results, 1)]
    elif (nearest := miss_of(best).nearest) is not None:
        parts.append(overlay("The most alike place, which was refused", [nearest], pictures))
    return html.page(" in ".join(Path(picture.name).name for picture in pictures), parts)


def two_view_page(pose: StereoPose, pictures: tuple[Picture, Picture], cameras: Cameras | None) -> str:
    parts = [html.banner(two_view_verdict(pose), pose.found, pose.warnings)]
    parts += [html.image(encoded_figure(epipolar_figure(pose, pictures, cameras), "jpeg"), "jpeg", "the matches")]
    if pose:
        parts.append(html.table([], stereo_figures(pose)))
    if pose and cameras:
        parts.append("<p>x_right = rotation @ x_left + translation.</p>")
    return html.page(" and ".join(Path(picture.name).name for picture in pictures), parts)


def stereo_page(title: str, evaluations: list[Evaluation], labels: dict[str, str]) -> str:
    parts = [f"<p>Measures are mean / median. OpenCV {html.text(cv2.__version__)}.</p>"]
    for evaluation in evaluations:
        parts += [
            f"<h2>{html.text(evaluation.sequence.name)}</h2>",
            html.table(["", *labels.values()], summary_rows(evaluation)),
        ]
        parts += [f"<p>{html.text(note)}</p>" for note in (leaders(evaluation, labels), *notes(evaluation))]
    parts += [
        "<h2>By frame</h2>",
        html.image(encoded_figure(stereo_figure(evaluations, labels), "png"), "png", "the errors"),
    ]
    return html.page(f"Stereo evaluation of {title}", parts)


def _folded(copy: Registration, number: int) -> str:
    x, y = copy.corners.mean(axis=0)
    summary = f"Copy {number}: score {copy.score:.2f}, centred at x {x:z.0f}, y {y:z.0f}"
    return f"<details><summary>{summary}</summary>{html.table([], figures(copy))}</details>"
