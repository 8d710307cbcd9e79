"""The reports of a match and of a stereo evaluation."""

from pathlib import Path

import cv2
import numpy as np

from imreg._arrays import Array, project
from imreg.files._encode import encode
from imreg.files._grid import Extent
from imreg.files._raster import by_band_count
from imreg.geometry._epipolar import Cameras
from imreg.images._picture import Picture
from imreg.images._warp import warp_raster
from imreg.kitti._evaluation import Evaluation
from imreg.registration._alignment import Alignment
from imreg.registration._records import figures
from imreg.registration._result import Registration, alignment_of, pictures_of
from imreg.registration._stereo import StereoPose
from imreg.registration._stereo_records import stereo_figures
from imreg.report import _html as html
from imreg.report._epipolar_plot import epipolar_figure, two_view_verdict
from imreg.report._match_plot import displayed, match_figure, verdict
from imreg.report._output import encoded_figure
from imreg.report._stereo_plot import stereo_figure
from imreg.report._stereo_table import notes, summary_rows

OVERLAY_SIDE = 1100  # pixels


def match_page(results: list[Registration]) -> str:
    template, scene = pictures_of(results[0])
    parts = [
        html.banner(verdict(results), results[0].found, list(dict.fromkeys(w for r in results for w in r.warnings)))
    ]
    for number, result in enumerate(filter(None, results), 1):
        parts += [f"<h2>Copy {number}</h2>" * (len(results) > 1), html.table([], figures(result))]
    parts += [
        "<h2>Graphs and matches</h2>",
        html.image(encoded_figure(match_figure(results), "jpeg"), "jpeg", "the matches"),
    ]
    if results[0]:
        under, over = _layers(results)
        images = html.image(encode(by_band_count(under), Path("scene.jpg")), "jpeg", "the scene")
        images += html.image(encode(by_band_count(over), Path("warped.png")), "png", "the warped template")
        parts.append(html.template("overlay.html").substitute(images=images))
    return html.page(f"{Path(template.name).name} in {Path(scene.name).name}", parts)


def two_view_page(pose: StereoPose, pictures: tuple[Picture, Picture], cameras: Cameras | None) -> str:
    parts = [html.banner(two_view_verdict(pose), pose.found, pose.warnings)]
    parts += [html.image(encoded_figure(epipolar_figure(pose, pictures, cameras), "jpeg"), "jpeg", "the matches")]
    parts += (
        [html.table([], stereo_figures(pose)), "<p>x_right = rotation @ x_left + translation.</p>" * bool(cameras)]
        if pose
        else []
    )
    return html.page(" and ".join(Path(picture.name).name for picture in pictures), parts)


def stereo_page(title: str, evaluations: list[Evaluation], labels: dict[str, str]) -> str:
    parts = [f"<p>Measures are mean / median. OpenCV {html.text(cv2.__version__)}.</p>"]
    for evaluation in evaluations:
        parts += [
            f"<h2>{html.text(evaluation.sequence.name)}</h2>",
            html.table(["", *labels.values()], summary_rows(evaluation)),
        ]
        parts += [f"<p>{html.text(note)}</p>" for note in notes(evaluation)]
    parts += [
        "<h2>By frame</h2>",
        html.image(encoded_figure(stereo_figure(evaluations, labels), "png"), "png", "the errors"),
    ]
    return html.page(f"Stereo evaluation of {title}", parts)


def _layers(results: list[Registration]) -> tuple[Array, Array]:
    """The scene, and the template warped onto it, with alpha."""
    template, scene = pictures_of(results[0])
    under, to_under = displayed(scene, min(OVERLAY_SIDE / max(scene.shape), 2.0))
    source, to_source = displayed(template, min(2 * OVERLAY_SIDE / max(template.shape), 1.0))
    over = np.zeros((*under.shape[:2], 4), np.uint8)
    shown = np.full((1, 1), 255, np.uint8) if template.valid is None else template.valid
    layer = by_band_count(np.dstack([source, cv2.resize(shown, source.shape[1::-1])]))
    for result in reversed(results):
        alignment = alignment_of(result).followed_by(to_under, Extent(under.shape[:2]))

        def pull(points: Array, alignment: Alignment = alignment) -> Array:
            return project(to_source, alignment.backward(points))

        matrix = alignment.matrix @ np.linalg.inv(to_source)
        moved = warp_raster(layer, matrix, under.shape[:2], pull=pull if alignment.bend else None)[0].samples
        np.copyto(over, moved, where=moved[..., 3:] > 127)
    return under, over
