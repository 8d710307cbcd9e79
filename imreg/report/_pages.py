"""Self-contained HTML reports. Every piece of a user's text goes through `_text`."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import cv2
import numpy as np

from imreg._arrays import Array
from imreg._errors import printable
from imreg.files._encode import encode
from imreg.files._raster import by_band_count
from imreg.images._resample import covered, warped
from imreg.kitti._evaluation import Evaluation
from imreg.registration._records import figures
from imreg.registration._result import Registration, alignment_of, pictures_of
from imreg.report._match_plot import displayed, match_figure, verdict
from imreg.report._output import encoded_figure
from imreg.report._stereo_plot import stereo_figure
from imreg.report._stereo_table import notes, summary_rows

OVERLAY_SIDE = 1100  # pixels


def match_page(results: list[Registration]) -> str:
    template, scene = pictures_of(results[0])
    parts = [f'<p class="verdict {"found" if results[0] else "missed"}">{_text(verdict(results))}</p>']
    for number, result in enumerate(filter(None, results), 1):
        parts += [f"<h2>Copy {number}</h2>" * (len(results) > 1), _table([], figures(result))]
    parts += [
        "<h2>Graphs and matches</h2>",
        _image(encoded_figure(match_figure(results), "jpeg"), "jpeg", "the matches"),
    ]
    if results[0]:
        under, over = _layers(results)
        images = _image(encode(by_band_count(under), Path("scene.jpg")), "jpeg", "the scene")
        images += _image(encode(by_band_count(over), Path("warped.png")), "png", "the warped template")
        parts.append(_template("overlay.html").substitute(images=images))
    return _page(f"{Path(template.name).name} in {Path(scene.name).name}", parts)


def stereo_page(title: str, evaluations: list[Evaluation], labels: dict[str, str]) -> str:
    parts = [f"<p>Measures are mean / median. OpenCV {_text(cv2.__version__)}.</p>"]
    for evaluation in evaluations:
        parts += [
            f"<h2>{_text(evaluation.sequence.name)}</h2>",
            _table(["", *labels.values()], summary_rows(evaluation)),
        ]
        parts += [f"<p>{_text(note)}</p>" for note in notes(evaluation)]
    parts += [
        "<h2>By frame</h2>",
        _image(encoded_figure(stereo_figure(evaluations, labels), "png"), "png", "the errors"),
    ]
    return _page(f"Stereo evaluation of {title}", parts)


def _layers(results: list[Registration]) -> tuple[Array, Array]:
    """The scene, and the template warped onto it, with alpha."""
    template, scene = pictures_of(results[0])
    under, to_under = displayed(scene, min(OVERLAY_SIDE / max(scene.shape), 2.0))
    source, to_source = displayed(template, min(2 * OVERLAY_SIDE / max(template.shape), 1.0))
    over, size = np.zeros((*under.shape[:2], 4), np.uint8), (under.shape[1], under.shape[0])
    for result in reversed(results):
        matrix = to_under @ alignment_of(result).fit.matrix
        inside = covered(template.valid, template.shape, matrix, size) > 0
        anchor = (to_under @ [*result.scene_points.mean(axis=0), 1])[:2]
        over[inside, :3], over[inside, 3] = warped(source, matrix @ np.linalg.inv(to_source), size, anchor)[inside], 255
    return under, over


def _page(title: str, parts: list[str]) -> str:
    return _template("page.html").substitute(title=_text(title), body="\n".join(parts))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{_text(cell)}</th>" for cell in header)] if header else []
    lines += [
        f"<th>{_text(label)}</th>" + "".join(f"<td>{_text(cell)}</td>" for cell in cells) for label, *cells in rows
    ]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _image(data: bytes, kind: str, description: str) -> str:
    return f'<img alt="{description}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'


def _template(name: str) -> Template:
    return Template(files("imreg.report").joinpath(name).read_text(encoding="utf-8"))


def _text(text: str) -> str:
    return escape(printable(text))
