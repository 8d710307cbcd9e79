"""Placing the images that no link reaches, from their rough positions."""

import numpy as np
from scipy.spatial import KDTree

from imreg.arrays import Array, lengths
from imreg.mosaics.adjustment import Solution
from imreg.mosaics.layout import Layout

NEAR = 1.3  # placed images are a group's neighbours within this multiple of the distance to the nearest one


def implied(solution: Solution, positions: Array) -> tuple[Layout, list[int]]:
    """Move each group but the largest to where its placed neighbours imply. Also returns the images that moved."""
    layout, (placed, *others) = solution.layout, solution.groups
    corners = np.array([layout.to_mosaic(np.zeros(2), image) for image in range(len(positions))])
    steps = _stage_axes(solution, positions, corners)
    moved = [image for group in others for image in group.tolist()]
    gaps = KDTree(positions[placed]).query(positions)[0]
    while others:
        group = others.pop(int(np.argmin([gaps[group].min() for group in others])))
        reach = NEAR * gaps[group].min()
        edge = group[gaps[group] <= reach]
        own, neighbours = np.nonzero(lengths(positions[edge, None] - positions[placed]) <= reach)
        own, neighbours = edge[own], placed[neighbours]
        shift = (corners[neighbours] + (positions[own] - positions[neighbours]) @ steps - corners[own]).mean(axis=0)
        layout = layout.moved(group, shift)
        corners[group] += shift
        placed = np.append(placed, group)
        gaps = np.minimum(gaps, KDTree(positions[group]).query(positions)[0])
    return layout, sorted(moved)


def _stage_axes(solution: Solution, positions: Array, corners: Array) -> Array:
    """The 2x2 map from a step of the stage to a step in the mosaic, as the links show it."""
    first, second = np.array([link[:2] for link in solution.links], int).reshape(-1, 2).T
    given, found = positions[second] - positions[first], corners[second] - corners[first]
    prior = 0.01 * (np.square(given).mean() if len(given) else 1.0) * np.eye(2) + 1e-9 * np.eye(2)
    return np.linalg.solve(given.T @ given + prior, given.T @ found + prior)
