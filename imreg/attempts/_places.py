"""Places that correlation proposes: refining thousands at once, and handing the best to the matcher."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from imreg._arrays import Array, affine, as_linear, corners_of, determinants, inverses, project
from imreg._threads import product
from imreg.attempts._attempt import Problem
from imreg.geometry._transforms import PARAMETERS, simpler
from imreg.graphs._delaunay import delaunay_graph
from imreg.graphs._graph import Candidates
from imreg.images._pattern import pattern
from imreg.images._pyramid import reduced
from imreg.images._resample import remapped, resized
from imreg.verdict._terms import Task

BLUR = 0.6  # pixels of the patch
LEAST_WIDTH = 6  # pixels that a shrunken template keeps on its shorter side
STEPS = 5
MAX_PLACES = 1500
GRID = 3  # points a side that stand for the template in the graph
MOST_STRETCH = 1.8  # one direction against the other. Under a steeper view a template this small shows too little.


class Places(NamedTuple):
    """(n, 3, 3) affine maps from template to scene, and (n,) how well each correlates."""

    matrices: Array
    values: Array


def joined(parts: Sequence[Places]) -> Places:
    return Places(*map(np.concatenate, zip((np.empty((0, 3, 3)), np.empty(0)), *parts, strict=True)))


def as_problem(task: Task, places: Places, prominence: Sequence[float] = ()) -> Problem:
    """A grid of template points, paired with where each place puts them. The first places may be prominent."""
    steps = (np.arange(GRID) + 0.5) / GRID
    grid = np.array([(x, y) for y in steps for x in steps]) * corners_of(task.template.shape)[2]
    nodes = np.arange(len(places.values) * len(grid))
    maps, costs = np.repeat(places.matrices[:, :2, :2], len(grid), axis=0), np.repeat(1 - places.values, len(grid))
    query = delaunay_graph(grid, frames=np.tile(np.eye(2), (len(grid), 1, 1)), noise=0.2)
    grids = project(places.matrices, grid)
    target = delaunay_graph(grids.reshape(-1, 2), frames=maps, noise=0.2)
    candidates = Candidates(np.column_stack([nodes % len(grid), nodes]), costs, maps)
    standing = np.repeat([*prominence, *[-np.inf] * (len(places.values) - len(prominence))], len(grid))
    layers = np.repeat(_layers(grids), len(grid))
    return Problem(query, target, candidates, independence=0.0, richest="affine", prominence=standing, layers=layers)


def _layers(grids: Array) -> Array:
    """For each place, the first layer in which it overlaps no earlier one. A matching could mix two that do."""
    lows, highs, layers = grids.min(axis=1), grids.max(axis=1), np.zeros(len(grids), int)
    for index, (low, high) in enumerate(zip(lows, highs, strict=True)):
        taken = layers[:index][((lows[:index] < high) & (highs[:index] > low)).all(axis=1)]
        layers[index] = np.bincount(taken, minlength=len(taken) + 1).argmin()
    return layers


def screened(task: Task, places: Places, side: int) -> Places:
    """Each place after Gauss-Newton on a patch of about `side` pixels squared, with the correlation of its gradients.

    The steps are inverse compositional, so one matrix product serves all places.
    """
    template, shape = task.template, task.template.cached(pattern)
    shrink = min(1.0, max(side / template.area**0.5, LEAST_WIDTH / min(template.shape)))
    weight, to_patch = resized(shape.weight, shrink)
    if min(weight.shape) < 3 or not len(places.values):
        return places
    centring = affine(1.0, (1 - np.array(weight.shape[::-1])) / 2)
    to_centred, parameters = centring @ to_patch, PARAMETERS[simpler(task.model, "affine")]
    patches = [_Patch(resized(look, shrink)[0], weight > 0.9, parameters) for look in shape.looks]
    matrices = places.matrices @ np.linalg.inv(to_centred)
    levels = np.rint(np.log2(np.abs(determinants(matrices[:, :2, :2])))).clip(0)  # half octaves of the scene
    found = []
    for level in np.unique(levels).tolist():
        small, to_small = reduced(task.scene, 2 ** (-level / 2))
        image = cv2.GaussianBlur(small, (0, 0), BLUR)
        for patch in patches:
            refined, values = patch.refined(image, to_small @ matrices[levels == level])
            found.append(Places(np.linalg.inv(to_small) @ refined @ to_centred, values))
    refined, values = joined(found)
    linear = refined[:, :2, :2]
    is_sound = (linear**2).sum(axis=(1, 2)) < (MOST_STRETCH + 1 / MOST_STRETCH) * determinants(linear)
    is_sound &= np.abs(task.limits.excess(linear)) < 0.1
    return Places(refined[is_sound], values[is_sound])


class _Patch:
    """The differences between a small template's neighbouring pixels, and how they change as it moves."""

    def __init__(self, look: Array, counts: Array, parameters: int):
        look, self.shape = cv2.GaussianBlur(look, (0, 0), BLUR), look.shape
        y, x = np.indices(look.shape, np.float32) - (np.array(look.shape, np.float32)[:, None, None] - 1) / 2
        self.points = np.array([x.ravel(), y.ravel(), np.ones(x.size, np.float32)])
        self.counts = np.append(counts[:, 1:] & counts[:, :-1], counts[1:] & counts[:-1]).astype(np.float32)
        own = self._differences(look[None])[0]
        norm = np.linalg.norm(own) + 1e-9
        down, across = np.gradient(look)
        moves = [
            across,
            down,
            down * x - across * y,
            across * x + down * y,
            across * x - down * y,
            across * y + down * x,
        ]
        self.own = own / norm
        jacobian = self._differences(np.array(moves[:parameters])) / norm
        jacobian -= np.outer(jacobian @ self.own, self.own)
        normal = jacobian @ jacobian.T
        reach = np.array([1, 1, *[x.var() + y.var()] * 4])[:parameters]
        normal += np.diag(0.01 * (normal[0, 0] + normal[1, 1]) * reach + 1e-9)
        self.solver = np.column_stack([np.linalg.solve(normal, jacobian).T, self.own]).astype(np.float32)

    def refined(self, image: Array, matrices: Array) -> tuple[Array, Array]:
        best, best_values = matrices.copy(), np.zeros(len(matrices))
        for _ in range(STEPS + 1):
            across, down = (product(matrices[:, axis].astype(np.float32), self.points) for axis in range(2))
            seen = remapped(image, across, down)
            differences = self._differences(seen.reshape(-1, *self.shape).astype(np.float32))
            norms = np.sqrt(np.einsum("ij,ij->i", differences, differences) + 0.25 * self.counts.sum())
            solved = product(differences, self.solver) / norms[:, None]
            values, change = solved[:, -1], np.zeros((len(matrices), 6))
            better = values > best_values
            best[better], best_values[better] = matrices[better], values[better]
            change[:, : solved.shape[1] - 1] = solved[:, :-1] / np.maximum(values, 0.5)[:, None]
            matrices = matrices @ _undoing(change)
        return best, best_values

    def _differences(self, patches: Array) -> Array:
        steps = (np.diff(patches, axis=axis).reshape(len(patches), -1) for axis in (2, 1))
        return np.hstack(list(steps)) * self.counts


def _undoing(change: Array) -> Array:
    """The inverses of (n, 6) small shifts, turns, growths and shears."""
    shift, (turn, growth, stretch, shear) = change[:, :2].clip(-1.5, 1.5), change[:, 2:].clip(-0.15, 0.15).T
    linear = as_linear(np.exp(growth + 1j * turn)) + np.array([[stretch, shear], [shear, -stretch]]).transpose(2, 0, 1)
    matrices = np.tile(np.eye(3), (len(change), 1, 1))
    matrices[:, :2, :2] = inverses(linear)
    matrices[:, :2, 2] = -np.einsum("nij,nj->ni", matrices[:, :2, :2], shift)
    return matrices
