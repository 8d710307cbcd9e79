"""The topology matcher's seeds, in NumPy."""

import numpy as np

from imreg.arrays import lengths


def are_similar(first, second, tolerance):
    difference, total = ((first - second) ** 2).sum(axis=(-2, -1)), ((first + second) ** 2).sum(axis=(-2, -1))
    return 4 * difference < tolerance**2 * total


def simplex_seeds(source, image, maps, triangles, edges, edge_tolerance, map_tolerance):
    def agree(first, second):
        edge, seen = source[second] - source[first], image[second] - image[first]
        agreeing = are_similar(maps[first], maps[second], map_tolerance)
        for end in first, second:
            agreeing &= lengths(np.einsum("...ij,...j->...i", maps[end], edge) - seen) < edge_tolerance * lengths(seen)
        return agreeing

    edges = edges[agree(edges[:, 0], edges[:, 1])]
    support = np.bincount(edges.ravel(), minlength=len(source))
    triangles = triangles[agree(triangles, triangles[:, [1, 2, 0]]).all(axis=1)]
    triangles = triangles[np.argsort(-support[triangles].sum(axis=1), kind="stable")]
    edges = edges[np.argsort(-support[edges].sum(axis=1), kind="stable")]
    return np.concatenate([triangles, edges[:, [0, 1, 1]]])
