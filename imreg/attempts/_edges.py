"""Descriptors that survive a change of sensor: large patches of unsigned edge orientation.

Such a patch has no reliable orientation or size of its own, so the template is described once for each turn and
scale. That is cheap, because the field is steerable: turning the image only turns the sampling grid and multiplies
each harmonic by a constant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np

from imreg._arrays import Array, as_complex, as_linear, as_points, project
from imreg._threads import each, product
from imreg.attempts._attempt import Attempt, Cost, Problem
from imreg.attempts._shortlist import nearest
from imreg.attempts._strokes import tries_every_pose
from imreg.graphs._delaunay import delaunay_graph
from imreg.graphs._graph import Candidates, Graph
from imreg.images._fields import cell_maxima, channels, edge_field
from imreg.images._picture import Picture
from imreg.images._regions import content, valid_region
from imreg.images._resample import resized, sampled
from imreg.verdict._terms import Task

SCALES, SCALE_STEP = (0.56, 1.79), 0.3  # the step is a logarithm; a patch bridges half of it to either side
TURN_STEP = np.radians(18)
INDEPENDENCE = 0.2  # the patches overlap so much that two different retinas agree in dozens of them
WORKING_AREA = 75_000  # pixels of the scene; sensors agree on shapes, not on fine detail
MAX_AREA = 8 * WORKING_AREA  # of either image, when their sizes differ greatly
CELL = 7.0  # working pixels between a patch's samples; a patch is eight across
TEMPLATE_KEYPOINTS = 200
SCOUTS = 2  # every so many of them look for the promising views
SCENE_KEYPOINTS = 1100
_STEPS = np.arange(8) - 3.5
_GRID = np.array([x + 1j * y for y in _STEPS for x in _STEPS if x * x + y * y < 15])


@dataclass(frozen=True)
class _Field:
    harmonics: Array  # the second and fourth of the edges' orientation, pooled over a cell, as four channels
    points: Array
    to_working: Array

    @cached_property
    def upright(self) -> Array:
        return self.describe(0.0)

    def describe(self, turn: float) -> Array:
        grid = as_points(as_complex(self.points)[:, None] + CELL * np.exp(1j * turn) * _GRID)
        patches = sampled(self.harmonics, grid).view(np.complex64) * np.exp([-2j * turn, -4j * turn]).astype("c8")
        patches -= 0.5 * patches.mean(axis=1, keepdims=True)  # a grain that runs through the whole patch says little
        vectors = patches.view(np.float32).reshape(len(grid), -1)
        return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + np.float32(1e-6))

    def graph(self, picture: Picture) -> Graph:
        scale = self.to_working[0, 0]
        positions = project(np.linalg.inv(self.to_working), self.points)
        frames = np.broadcast_to(np.eye(2) * CELL / scale, (len(positions), 2, 2))
        return delaunay_graph(positions, region=valid_region(picture), frames=frames, noise=1.6 / scale)


def attempts(task: Task) -> Iterator[Attempt]:
    """First as the two images stand, then at any angle and scale."""
    if tries_every_pose(task) or (task.is_tiny and task.has_room):
        return
    limits = task.limits.of_model(task.model)
    turns, scales = limits.turns(TURN_STEP), limits.steps(SCALES, SCALE_STEP)
    usual = [min(turns, key=lambda turn: -np.cos(turn))], [min(scales, key=lambda scale: abs(np.log(scale)))]
    yield Attempt("cross-sensor", Cost.HIGH, partial(_problems, task, *usual, best=1), rivals=1, is_brief=True)
    if len(turns) * len(scales) > 1:
        yield Attempt("cross-sensor", Cost.VERY_HIGH, partial(_problems, task, turns, scales, best=2), rivals=1)


def _problems(task: Task, turns: Sequence[float], scales: Sequence[float], best: int) -> Iterator[Problem]:
    """For the `best` most promising of the turns (radians) and scales, template to scene."""
    template, scene = task.template, task.scene

    def scout(scale: float) -> list[tuple[int, float, float]]:
        ours, theirs = _fields(template, scene, scale)
        if min(len(ours.points), len(theirs.points)) < 8:
            return []
        return [(promise, turn, scale) for promise, turn in zip(_promises(ours, theirs, turns), turns, strict=True)]

    views = sorted((view for at_scale in each(scout, scales) for view in at_scale), key=lambda view: -view[0])
    for _, turn, scale in views[:best]:
        ours, theirs = _fields(template, scene, scale)
        partners, distances = nearest(ours.describe(-turn), theirs.upright, 1)
        pairs = np.column_stack([np.arange(len(partners)), partners])
        maps = np.broadcast_to(as_linear(scale * np.exp(1j * np.asarray(turn))), (len(pairs), 2, 2))
        candidates = Candidates(pairs, distances[:, 0], maps)
        yield Problem(ours.graph(template), theirs.graph(scene), candidates, independence=INDEPENDENCE)


def _fields(template: Picture, scene: Picture, scale: float) -> tuple[_Field, _Field]:
    """Both images must show a patch at one size; the geometric mean of their areas sets that size."""
    common = min(1.0, (WORKING_AREA / (scale * (template.area * scene.area) ** 0.5)) ** 0.5, 1.5 / scale)
    common = min(common, template.scale_for(MAX_AREA) / scale, scene.scale_for(MAX_AREA))
    ours = template.cached(_field, round(common * scale, 3), TEMPLATE_KEYPOINTS)
    return ours, scene.cached(_field, round(common, 3), SCENE_KEYPOINTS)


def _promises(ours: _Field, theirs: _Field, turns: Sequence[float]) -> Iterator[int]:
    """For each turn, how many pairs of well-separated patches move alike. It only picks what the matcher sees."""
    scouts = replace(ours, points=ours.points[::SCOUTS])
    places, descriptors = as_complex(scouts.points).astype(np.complex64), theirs.upright.T
    apart = np.abs(places[:, None] - places)
    slack = np.where(apart > 4 * CELL, 3 + 0.15 * apart, 0)
    for turn in turns:
        partners = product(scouts.describe(-turn), descriptors).argmax(axis=1)
        shifts = (as_complex(theirs.points[partners]) - np.exp(1j * turn) * places).astype(np.complex64)
        yield int(np.count_nonzero(np.abs(shifts[:, None] - shifts) < slack))


def _field(picture: Picture, scale: float, count: int) -> _Field:
    grey, to_working = resized(picture.grey, scale)
    valid = picture.cached(content)
    if valid is not None:
        valid = cv2.erode(cv2.compare(resized(valid, scale)[0], 250, cv2.CMP_GT), np.ones((3, 3), np.uint8))
    second = edge_field(grey, valid)
    strength = np.abs(second)
    fourth = second * second / (strength + np.float32(1e-6)) * np.float32(0.7)
    harmonics = cv2.GaussianBlur(cv2.merge([channels(second), channels(fourth)]), (0, 0), 0.4 * CELL)
    # A corner is where strong edges of different orientations meet, and so cancel in the second harmonic.
    corners = cv2.GaussianBlur(strength, (0, 0), 1.5) - np.hypot(
        *cv2.split(cv2.GaussianBlur(channels(second), (0, 0), 1.5))
    )
    cell = max(4, round((np.count_nonzero(strength) / count) ** 0.5))
    if valid is not None:
        corners[valid == 0] = 0
    return _Field(harmonics, cell_maxima(corners - np.float32(0.02), cell)[0].astype(np.float64), to_working)
