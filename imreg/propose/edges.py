"""Another sensor or another light: patches of edge orientation, described once for each turn and scale."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from imreg.arrays import Array, as_complex, as_linear
from imreg.graphs.graph import Candidates
from imreg.images.pair import Pair
from imreg.images.picture import Picture
from imreg.keypoints.candidates import distance
from imreg.keypoints.edge_patches import Patches, patches
from imreg.native.consistency import shift_consistency
from imreg.native.neighbours import nearest
from imreg.propose.source import Cost, Problem, Source
from imreg.propose.strokes import tries_every_pose
from imreg.threads import each

SCALES, SCALE_STEP = (0.56, 1.79), 0.3  # the step is in log scale; a patch tolerates half a step either way
TURN_STEP = np.radians(18)
INDEPENDENCE = 0.2  # the patches overlap so much that two different retinas agree in dozens of them
WORKING_AREA = 75_000  # pixels of the scene; sensors agree on shapes, not on fine detail
MAX_AREA = 8 * WORKING_AREA  # of either image, when their sizes differ greatly
TEMPLATE_KEYPOINTS = 200
SCOUTS = 2  # every n-th template keypoint is used to rank the rotations and scales
SCENE_KEYPOINTS = 1100
FEWEST_PATCHES = 8  # in either image; fewer cannot tell one pose from another


def sources(pair: Pair) -> Iterator[Source]:
    """First as the two images stand, then at any angle and scale."""
    if tries_every_pose(pair) or (pair.is_tiny and pair.has_room):
        return

    def source(cost: Cost, turns: Sequence[float], scales: Sequence[float], best: int) -> Source:
        return Source("cross-sensor", cost, partial(_problems, turns=turns, scales=scales, best=best), rivals=1)

    turns = pair.poses.turns(TURN_STEP)
    scales = pair.poses.steps(SCALES, SCALE_STEP)
    most_upright = max(turns, key=np.cos)
    nearest_to_one = min(scales, key=lambda scale: abs(np.log(scale)))
    # Between images of one size this costs far less than a finer SIFT does.
    yield source(Cost.HIGH if pair.has_room else Cost.SLIGHT, [most_upright], [nearest_to_one], best=1)
    if len(turns) * len(scales) > 1:
        yield source(Cost.VERY_HIGH, turns, scales, best=2)


def _problems(pair: Pair, turns: Sequence[float], scales: Sequence[float], best: int) -> Iterator[Problem]:
    """A problem for each of the `best` combinations of rotation (radians) and scale, by their consistency.

    Both are from template to scene.
    """
    template, scene = pair.template, pair.scene
    consistencies = np.array(each(lambda scale: _consistencies(*_fields(template, scene, scale), turns), scales))
    for index in np.argsort(-consistencies, axis=None, kind="stable")[:best]:
        row, column = divmod(int(index), len(turns))
        if consistencies[row, column] == -np.inf:
            return
        scale, turn = scales[row], turns[column]
        ours, theirs = _fields(template, scene, scale)
        partners, similarities = nearest(ours.describe([-turn])[0], theirs.upright, exact=True)
        pairs = np.column_stack([np.arange(len(partners)), partners])
        maps = np.broadcast_to(as_linear(scale * np.exp(1j * np.asarray(turn))), (len(pairs), 2, 2))
        candidates = Candidates(pairs, distance(similarities[:, 0]), maps)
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


def _consistencies(ours: Patches, theirs: Patches, turns: Sequence[float]) -> Array:
    """For each rotation, how many pairs of well-separated patches have about the same shift to their best partners.

    This only chooses which problems the matcher gets. It is minus infinity where there are too few patches for one.
    """
    if min(len(ours.points), len(theirs.points)) < FEWEST_PATCHES:
        return np.full(len(turns), -np.inf)
    scouts = replace(ours, points=ours.points[::SCOUTS])
    descriptors = scouts.describe([-turn for turn in turns])
    partners = nearest(descriptors.reshape(-1, descriptors.shape[2]), theirs.upright, exact=False).indices
    places = as_complex(scouts.points)
    turned = np.outer(np.exp(1j * np.array(turns)), places)
    return shift_consistency(places, as_complex(theirs.points)[partners.reshape(turned.shape)] - turned)
