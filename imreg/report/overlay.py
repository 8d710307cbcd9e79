"""The template laid over the scene, for a page: from the whole scene down to single pixels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array, corners_of, lengths, project
from imreg.files.rasters.grid import Extent
from imreg.files.rasters.raster import by_band_count
from imreg.images.picture import Picture
from imreg.images.warp import warp_raster
from imreg.report import html
from imreg.report.display import box_around, displayed, part_in
from imreg.results.alignment import Alignment

SIZE = np.array([1100, 760])  # pixels that a view may take on the page
MOST_ZOOM = 8.0
WORTH_A_VIEW = 1.5  # a closer view is offered only if its zoom exceeds that of the view before by this factor
MARGIN = 0.12  # the margin around the match, as a fraction of its larger side
DETAIL_ZOOM = 2.0
THE_MATCH = "the match"  # the name of that view
WEBP_QUALITY = 92
GAIN = 3.0  # the factor by which the difference image is amplified


class CloseUp(NamedTuple):
    name: str
    box: Array

    @property
    def zoom(self) -> float:
        return min(float((SIZE / np.ptp(self.box, axis=0).clip(1)).min()), MOST_ZOOM)


def overlay(
    title: str, alignments: list[Alignment], pictures: tuple[Picture, Picture], boxes: Sequence[Array] = ()
) -> str:
    """The overlay as HTML, with views from the whole scene down to the first alignment's pixels.

    If there is only one alignment, the view of its whole match is shown first. `boxes` are polygons around the
    differences, in the scene's coordinates.
    """
    views = list(_views(alignments[0], pictures[1].shape))
    names = [view.name for view in views]
    opened = names.index(THE_MATCH) if len(alignments) == 1 and THE_MATCH in names else 0
    buttons = []
    layers = []
    for index, view in enumerate(views):
        checked, hidden = (" checked", "") if index == opened else ("", " hidden")
        buttons.append(f'<label><input type="radio" name="view" value="{index}"{checked}> {view.name}</label>')
        layers.append(f'<div class="view"{hidden}>{_layers(view, alignments, boxes, *pictures)}</div>')
    zoom = " ".join(buttons) if len(views) > 1 else ""
    return html.template("overlay.html").substitute(title=title, zoom=zoom, views="".join(layers))


def _views(alignment: Alignment, shape: tuple[int, int]) -> Iterator[CloseUp]:
    last = CloseUp("whole scene", np.array([(0, 0), shape[::-1]]))
    yield last
    seen = box_around(alignment.border, 0, shape)
    matches = alignment.fit.scene_points
    views = [CloseUp(THE_MATCH, box_around(seen, MARGIN * np.ptp(seen, axis=0).max(), shape))]
    if len(matches):  # centre on an actual match, since the middle of a ring of matches may be blank
        middle = matches[lengths(matches - np.median(matches, axis=0)).argmin()]
        views.append(CloseUp("its pixels", box_around(middle + np.outer((-0.5, 0.5), SIZE / DETAIL_ZOOM), 0, shape)))
    for view in views:
        if np.ptp(view.box, axis=0).all() and view.zoom > WORTH_A_VIEW * last.zoom:
            last = view
            yield view


def _layers(
    view: CloseUp, alignments: list[Alignment], boxes: Sequence[Array], template: Picture, scene: Picture
) -> str:
    under, to_view = displayed(scene, view.zoom, view.box)
    over = np.zeros((*under.shape[:2], 4), np.uint8)
    outlines = []
    for alignment in reversed(alignments):
        placed = alignment.followed_by(to_view, Extent(under.shape[:2]))
        seen = box_around(placed.border, 0, under.shape)
        if np.ptp(seen, axis=0).all():
            _draw(over, template, placed, seen)
            outlines.append(_polygon(placed.border, "template"))
    images = {"the scene": under, "the warped template": over, "the difference": _difference(under, over)}
    polygons = "".join([*outlines, *(_polygon(project(to_view, box), "differs") for box in boxes)])
    pictures = "".join(html.image(_webp(image), "webp", name) for name, image in images.items())
    return f'{pictures}<svg viewBox="0 0 {under.shape[1]} {len(under)}">{polygons}</svg>'


def _polygon(corners: Array, kind: str) -> str:
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in corners + 0.5)
    return f'<polygon points="{points}" class="{kind}"/>'


def _draw(over: Array, template: Picture, placed: Alignment, seen: Array) -> None:
    """Warp the template into `over`. Only its visible part is read, at no more than twice the view's resolution."""
    reached = np.vstack([placed.backward(corners_of(over.shape)), placed.backward(placed.border.clip(*seen))])
    box = box_around(reached, 2 + 0.05 * np.ptp(reached, axis=0).max(), template.shape)
    if not np.ptp(box, axis=0).all():
        return
    source, to_source = displayed(template, min(2 * SIZE.max() / np.ptp(box, axis=0).max(), 1.0), box)
    shown = np.full((1, 1), 255, np.uint8) if template.valid is None else part_in(template.valid, box)
    layer = by_band_count(np.dstack([source, cv2.resize(shown, source.shape[1::-1])]))
    backward = None if placed.bend is None else lambda points: project(to_source, placed.backward(points))
    moved = warp_raster(layer, placed.matrix @ np.linalg.inv(to_source), over.shape[:2], backward=backward)[0].samples
    np.copyto(over, moved, where=moved[..., 3:] > 127)


def _difference(under: Array, over: Array) -> Array:
    """The absolute difference, after matching the template's brightness and contrast to the scene's.

    It is black where the two agree, and transparent outside the template.
    """
    inside = over[..., 3] > 127
    result = np.zeros_like(over)
    if inside.any():
        theirs, ours = (values - values.mean(axis=0) for values in (under[inside], over[inside, :3]))
        gain = np.copysign(theirs.std() / (ours.std() + 1e-6), (ours * theirs).sum())
        result[inside, :3] = (GAIN * np.abs(theirs - gain * ours).max(axis=1, keepdims=True)).clip(max=255)
        result[inside, 3] = 255
    return result


def _webp(image: Array) -> bytes:
    in_opencv_order = cv2.cvtColor(image, cv2.COLOR_RGB2BGR if image.shape[2] == 3 else cv2.COLOR_RGBA2BGRA)
    return cv2.imencode(".webp", in_opencv_order, [cv2.IMWRITE_WEBP_QUALITY, WEBP_QUALITY])[1].tobytes()
