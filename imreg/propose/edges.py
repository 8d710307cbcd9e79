"""Another sensor or another light: patches of edge orientation, described once for each turn and scale."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from imreg.arrays import Array, as_complex, as_linear
from imreg.graphs.graph import Candidates
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.keypoints.candidates import distance
from imreg.keypoints.edge_patches import CELL, Patches, even_and_odd, patches
from imreg.propose.source import Cost, Problem, Source
from imreg.propose.strokes import tries_every_pose
from imreg.threads import each, product

SCALES, SCALE_STEP = (0.56, 1.79), 0.3  # the step is in log scale; a patch tolerates half a step either way
TURN_STEP = np.radians(18)
INDEPENDENCE = 0.2  # the patches overlap so much that two different retinas agree in dozens of them
WORKING_AREA = 75_000  # pixels of the scene; sensors agree on shapes, not on fine detail
MAX_AREA = 8 * WORKING_AREA  # of either image, when their sizes differ greatly
TEMPLATE_KEYPOINTS = 200
SCOUTS = 2  # every n-th template keypoint is used to rank the rotations and scales
SCENE_KEYPOINTS = 1100


def sources(pair: Pair) -> Iterator[Source]:
    """First as the two images stand, then at any angle and scale."""
    if tries_every_pose(pair) or (pair.is_tiny and pair.has_room):
        return
    limits = pair.limits.of_model(pair.model)
    turns, scales = limits.turns(TURN_STEP), limits.steps(SCALES, SCALE_STEP)
    usual = [min(turns, key=lambda turn: -np.cos(turn))], [min(scales, key=lambda scale: abs(np.log(scale)))]
    cost = Cost.HIGH if pair.has_room or pair.effort == "quick" else Cost.SLIGHT  # far less than a finer SIFT costs
    yield Source("cross-sensor", cost, partial(_problems, pair, *usual, best=1), patience=1, is_brief=True)
    if len(turns) * len(scales) > 1:
        yield Source("cross-sensor", Cost.VERY_HIGH, partial(_problems, pair, turns, scales, best=2), patience=1)


def _problems(pair: Pair, turns: Sequence[float], scales: Sequence[float], best: int) -> Iterator[Problem]:
    """A problem for each of the `best` most promising combinations of rotation (radians) and scale.

    Both are from template to scene.
    """
    template, scene = pair.template, pair.scene

    def scout(scale: float) -> list[tuple[int, float, float]]:
        ours, theirs = _fields(template, scene, scale)
        if min(len(ours.points), len(theirs.points)) < 8:
            return []
        return [(promise, turn, scale) for promise, turn in zip(_promises(ours, theirs, turns), turns, strict=True)]

    views = sorted((view for at_scale in each(scout, scales) for view in at_scale), key=lambda view: -view[0])
    for _, turn, scale in views[:best]:
        ours, theirs = _fields(template, scene, scale)
        similarities = product(ours.describe(-turn), theirs.upright.T)
        pairs = np.column_stack([np.arange(len(similarities)), similarities.argmax(axis=1)])
        maps = np.broadcast_to(as_linear(scale * np.exp(1j * np.asarray(turn))), (len(pairs), 2, 2))
        candidates = Candidates(pairs, distance(similarities.max(axis=1)), maps)
        yield Problem(ours.graph(template), theirs.graph(scene), candidates, independence=INDEPENDENCE)


def _fields(template: Picture, scene: Picture, scale: float) -> tuple[Patches, Patches]:
    return patches_of_both(template, scene, scale, WORKING_AREA, (TEMPLATE_KEYPOINTS, SCENE_KEYPOINTS))


def patches_of_both(
    template: Picture, scene: Picture, scale: float, area: float, counts: tuple[int, int]
) -> tuple[Patches, Patches]:
    """Both images' patches, at resolutions at which a copy at `scale` has the same size in both.

    The geometric mean of the two resized areas is at most `area`.
    """
    common = min(1.0, (area / (scale * (template.area * scene.area) ** 0.5)) ** 0.5, 1.5 / scale)
    common = min(common, template.scale_for(MAX_AREA) / scale, scene.scale_for(MAX_AREA))
    return template.cached(patches, round(common * scale, 3), counts[0]), scene.cached(
        patches, round(common, 3), counts[1]
    )


def _promises(ours: Patches, theirs: Patches, turns: Sequence[float]) -> Iterator[int]:
    """For each rotation, how many pairs of well-separated patches have about the same shift.

    This only chooses which problems the matcher gets.
    """
    scouts = replace(ours, points=ours.points[::SCOUTS])
    places, halves = as_complex(scouts.points).astype(np.complex64), even_and_odd(theirs.upright)
    apart = np.abs(places[:, None] - places)
    slack = np.where(apart > 4 * CELL, 3 + 0.15 * apart, 0)

    @cache
    def partners_at(turn: float) -> tuple[Array, Array]:
        """Each scout's best partner at this rotation, and at 180 degrees more.

        The second is nearly free, since that rotation only negates a descriptor's odd part.
        """
        even, odd = (product(a, b.T) for a, b in zip(even_and_odd(scouts.describe(-turn)), halves, strict=True))
        return (even + odd).argmax(axis=1), (even - odd).argmax(axis=1)

    for turn in turns:
        within, is_opposite = _half_turns(turn)
        partners = partners_at(within)[is_opposite]
        shifts = (as_complex(theirs.points[partners]) - np.exp(1j * turn) * places).astype(np.complex64)
        yield int(np.count_nonzero(np.abs(shifts[:, None] - shifts) < slack))


def _half_turns(turn: float) -> tuple[float, bool]:
    """The angle modulo 180 degrees, rounded so that it can be a cache key, and whether 180 degrees must be added."""
    count = int(np.floor(turn / np.pi + 1e-9))
    return round(turn - count * np.pi, 7), count % 2 == 1
