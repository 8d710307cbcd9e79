"""Optical flow, for what no neighbouring window predicts: a dent, or the outline of a vessel in the next slice."""

from dataclasses import replace

import cv2
import numpy as np

from imreg._arrays import Array, project
from imreg.geometry._bend import Bend
from imreg.geometry._bend_fitting import Shifts, following_bend
from imreg.geometry._transforms import Fit
from imreg.images._fields import local_contrast
from imreg.verdict._bent_layers import layers_of
from imreg.verdict._terms import Task

AREA = 200_000  # pixels
CELLS = 56  # of the bend, along a side
LEAST_SIDE = 32  # pixels


def by_flow(task: Task, box: Array, fit: Fit, polarity: float, is_alike: bool) -> Fit:
    """The fit, bent on along the flow that is left. Images that are not alike go by their local contrast."""
    layers = layers_of(task, box, fit, AREA if is_alike else min(AREA, np.prod(box[1] - box[0]) / 2.5))
    if min(layers.fixed.shape) < LEAST_SIDE:
        return fit
    optical, toned = (
        cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM),
        cv2.equalizeHist if is_alike else local_contrast,
    )
    optical.setFinestScale(0)
    flow = optical.calc(toned(layers.fixed), toned(layers.moving if polarity > 0 else ~layers.moving), None)
    step = max(round(layers.fixed.size**0.5 / (2 * CELLS)), 2)
    places = np.argwhere(layers.valid[::step, ::step]) * step
    source, image = layers.ends(fit, places[:, ::-1], cv2.blur(flow, (step, step))[tuple(places.T)])
    bend = following_bend(
        Bend.over(box, CELLS), Shifts.plain(source, project(np.linalg.inv(fit.matrix), image) - source)
    )
    flowed = replace(fit, bend=bend or fit.bend)
    return replace(flowed, scene_points=flowed.forward(fit.template_points) - fit.residuals)
