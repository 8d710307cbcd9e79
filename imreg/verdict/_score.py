"""The score: how alike two images are once aligned."""

import cv2
import numpy as np

from imreg._arrays import Array
from imreg.geometry._transforms import Fit
from imreg.images._colours import colours, is_neutral
from imreg.images._fields import channels, edge_field
from imreg.verdict._frame import Frame, frame_for, regression
from imreg.verdict._terms import Task

AREA = 400**2  # pixels compared
BLUR = 0.6  # pixels; hides how the copy was resampled
LEAST_PIXELS = 9


def score(task: Task, fit: Fit) -> float:
    """From 0 to 1: the correlation of the tones or, where that is higher as between sensors, of the edges.

    The tones are in colour if both images are, unless the task says that colour does not matter.
    """
    frame = frame_for(task, fit, AREA)
    if np.count_nonzero(frame.visible) < LEAST_PIXELS:
        return 0.0
    seen = frame.seen(task.scene.grey, fit.matrix)
    if len(frame.layers) > 1:  # a glyph, on whatever ground shows through it
        basis, values = _centred(frame, frame.layers), _centred(frame, [seen])[0]
        return _correlation(regression(basis, values, np.ones_like(values)) @ basis, values)
    template, scene = task.template.cached(colours), task.scene.cached(colours)
    if template is None or scene is None or task.color is False or task.scene.cached(is_neutral):
        tones = _correlation(_centred(frame, frame.layers), _centred(frame, [seen]))
    else:
        small = cv2.resize(template, frame.size, interpolation=cv2.INTER_AREA).astype(np.float32)
        ours, theirs = (_centred(frame, cv2.split(image)) for image in (small, frame.seen(scene, fit.matrix)))
        orders = (theirs, theirs[::-1]) if task.template.may_be_bgr or task.scene.may_be_bgr else (theirs,)
        tones = max(_correlation(ours, order) for order in orders)
    return tones if tones > 0.9 else max(tones, _of_edges(frame, seen))


def differences(task: Task, fit: Fit) -> tuple[float, float]:
    """What the score is blind to, each from 0 to 1: the share of the template out of view, and its change of shade."""
    frame = frame_for(task, fit, 48**2)
    template, scene = task.template.cached(colours), task.scene.cached(colours)
    unseen = 1 - np.count_nonzero(frame.visible) / max(float(frame.counts.sum()), 1.0)
    if template is None or scene is None or task.color is False or not frame.visible.any():
        return unseen, 0.0
    ours = cv2.resize(template, frame.size, interpolation=cv2.INTER_AREA)[frame.visible].mean(axis=0) / 255
    return unseen, float(np.abs(ours - frame.seen(scene, fit.matrix)[frame.visible].mean(axis=0)).mean())


def _of_edges(frame: Frame, seen: Array) -> float:
    inner = cv2.erode(frame.visible.astype(np.uint8), np.ones((3, 3), np.uint8))
    fields = (channels(edge_field(255 * image, inner)) for image in (frame.layers[0], seen))
    return _correlation(*(_centred(frame, cv2.split(field)) for field in fields))


def _centred(frame: Frame, images: list[Array]) -> Array:
    values = np.array([frame.smoothed(image, BLUR)[frame.visible] for image in images])
    return values - values.mean(axis=1, keepdims=True)


def _correlation(first: Array, second: Array) -> float:
    energy = float(np.square(first).sum(dtype=np.float64) * np.square(second).sum(dtype=np.float64))
    return float(np.clip((first * second).sum(dtype=np.float64) / (energy**0.5 + 1e-6), 0, 1))
