"""The parameters of each model of a mosaic, and their start from a spanning tree of the links."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.spatial.transform import Rotation

from imreg.arrays import Array, affine, as_linear, best_rotation, project
from imreg.geometry.transforms import PARAMETERS, least_squares, simpler
from imreg.mosaics.layout import Layout
from imreg.mosaics.links import Link
from imreg.verify.verdict import margin_of

UPRIGHT = 30.0  # weight of the prior on each image's scale, stretch and perspective, in squared pixels per unit
LENS = 100.0  # weight of the prior on the lens distortion
STATED_FOCAL, GUESSED_FOCAL = 200.0, 1.0  # weights of the prior on the focal length's logarithm, with EXIF and without
FOCALS = np.geomspace(0.4, 25, 100)  # focal lengths that are tried for a start, in half diagonals
SAMPLED, STARTS = 12, 3  # ties per link that score a focal length, and the most focal lengths that give a start


class Start(NamedTuple):
    """The per-image and shared parameters, a function from them to a layout, and the weights of their priors."""

    values: tuple[Array, Array]
    layout_at: Callable[[Array, Array], Layout]
    stiffness: tuple[Array, Array]


def groups_of(count: int, links: list[Link]) -> list[Array]:
    """The images that the links connect, the largest group first."""
    graph = nx.empty_graph(count)
    graph.add_edges_from(link[:2] for link in links)
    return sorted((np.array(sorted(group)) for group in nx.connected_components(graph)), key=lambda g: (-len(g), g[0]))


def planar_start(plain: Layout, links: list[Link]) -> Start:
    """The parameters are x, y, the angle, the logarithm of the scale, two of stretch and two of perspective."""
    count = PARAMETERS[plain.model]
    unit = float(np.median(plain.half_diagonals))
    to_unit = np.array([affine(1 / unit, -centre / unit) for centre in plain.centres])
    steps = np.array([least_squares(simpler(plain.model, "similarity"), link.ours, link.theirs) for link in links])
    chained = _chained(len(to_unit), links, steps)
    centres = project(chained, plain.centres[:, None])[:, 0] / unit
    angles = np.arctan2(chained[:, 1, 0], chained[:, 0, 0])
    scales = np.hypot(chained[:, 1, 0], chained[:, 0, 0])
    start = np.column_stack([centres, angles, np.log(scales), np.zeros((len(centres), 4))])

    def changed(own: Array, shared: Array) -> Layout:
        x, y, angle, scale, wide, shear, *perspective = np.pad(own, [(0, 0), (0, 8 - count)]).T
        zero = np.zeros_like(x)
        rows = [1 + wide, shear, zero], [shear, 1 - wide, zero], [*perspective, 1 + zero]
        shape = np.array(rows).transpose(2, 0, 1)
        place = np.tile(np.eye(3), (len(own), 1, 1))
        place[:, :2, :2] = unit * as_linear(np.exp(scale + 1j * angle))
        place[:, :2, 2] = unit * np.column_stack([x, y])
        return replace(plain, matrices=place @ shape @ to_unit, distortion=float(shared.sum()))

    own_stiffness = np.repeat([0, UPRIGHT], [3, 5])[:count]  # the place and the angle are free
    lens_stiffness = np.array([LENS] if plain.model == "homography" else [])
    return Start((start[:, :count], np.zeros_like(lens_stiffness)), changed, (own_stiffness, lens_stiffness))


def stated_start(plain: Layout, links: list[Link], focal_lengths: Array) -> Start:
    """The start for a camera that turns, from each image's focal length in pixels. Some of those may be NaN."""
    relative = focal_lengths / plain.half_diagonals  # since an image may have been shrunk
    sizes = np.nan_to_num(relative, nan=np.nanmedian(relative)) * plain.half_diagonals
    return _turning_start(plain, _rotations(plain, links, sizes[None])[0][0], sizes, STATED_FOCAL)


def turning_starts(plain: Layout, links: list[Link]) -> Iterator[Start]:
    """Each image has a rotation. The focal length, as its logarithm, and the distortion are shared.

    A full circle closes at the true focal length, and also at a half and a third of it. So there may be several starts,
    the longest first.
    """
    sizes = FOCALS[:, None] * plain.half_diagonals
    rotations, gaps = _rotations(plain, links, sizes)
    misfits = np.pad(FOCALS * gaps, 1, constant_values=np.inf)
    is_least = (misfits[1:-1] <= misfits[:-2]) & (misfits[1:-1] < misfits[2:])
    options = np.flatnonzero(is_least & (misfits[1:-1] < max(20 * misfits.min(), 0.05)))
    for index in options[::-1][:STARTS].tolist():
        yield _turning_start(plain, rotations[index], sizes[index], GUESSED_FOCAL)


def _rotations(plain: Layout, links: list[Link], sizes: Array) -> tuple[Array, Array]:
    """For each row of the images' focal lengths: their rotations, and the mean angle by which the ties then miss."""
    first, second = np.array([link[:2] for link in links]).T

    def rays(images: Array, ties: Iterator[Array]) -> Array:
        """(rows, links, ties, 3) unit rays through the sampled tie points."""
        points = np.array([own[np.arange(SAMPLED) * len(own) // SAMPLED] for own in ties]) - plain.centres[images, None]
        vectors = np.pad(points / sizes[:, images, None, None], [(0, 0)] * 3 + [(0, 1)], constant_values=1)
        return vectors / np.linalg.norm(vectors, axis=3, keepdims=True)

    ours = rays(first, (link.ours for link in links))
    theirs = rays(second, (link.theirs for link in links))
    rotations = _chained(len(plain.shapes), links, best_rotation(ours, theirs).swapaxes(0, 1)).swapaxes(0, 1)
    gaps = ours @ rotations[:, first].swapaxes(2, 3) - theirs @ rotations[:, second].swapaxes(2, 3)
    return rotations, np.linalg.norm(gaps, axis=3).mean(axis=(1, 2))


def _turning_start(plain: Layout, rotations: Array, sizes: Array, firmness: float) -> Start:
    to_rays = np.array([affine(1 / size, -centre / size) for size, centre in zip(sizes, plain.centres, strict=True)])

    def changed(own: Array, shared: Array) -> Layout:
        zoom = np.exp(shared[0])
        matrices = rotations @ Rotation.from_rotvec(own).as_matrix() @ affine(1 / zoom) @ to_rays
        return replace(plain, matrices=matrices, radius=float(np.median(sizes) * zoom), distortion=float(shared[1]))

    return Start((np.zeros((len(sizes), 3)), np.zeros(2)), changed, (np.zeros(3), np.array([firmness, LENS])))


def _chained(count: int, links: list[Link], steps: Array) -> Array:
    """The matrix from each image to the first of its group, chained along a maximum spanning tree.

    `steps` are (links, ..., 3, 3) matrices from each link's first image to its second.
    """
    graph = nx.empty_graph(count)
    graph.add_edges_from(
        (link.first, link.second, {"weight": margin_of(link.evidence), "row": row}) for row, link in enumerate(links)
    )
    forest = nx.maximum_spanning_tree(graph)
    matrices = np.broadcast_to(np.eye(3), (count, *steps.shape[1:])).copy()
    for group in groups_of(count, links):
        for known, new in nx.bfs_edges(forest, int(group[0])):
            row = forest[known][new]["row"]
            step = steps[row]
            matrices[new] = matrices[known] @ (np.linalg.inv(step) if known == links[row].first else step)
    return matrices
