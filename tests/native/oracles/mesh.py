"""A triangulation's edges and well-shaped triangles, in NumPy."""

import numpy as np

from imreg.arrays import as_complex, median


def sides_of(triangles):
    return np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)


def triangle_edges(triangles):
    return np.unique(sides_of(triangles), axis=0)


def well_shaped(points, triangles, sliver, overlong):
    corners = as_complex(points)[triangles]
    sides = corners[:, [1, 2, 0]] - corners
    longest = np.abs(sides).max(axis=1)
    keep = np.abs((sides[:, 0] * sides[:, 1].conj()).imag) > sliver * longest**2
    is_overlong = longest > overlong * median(np.abs(sides).ravel())
    while (exposed := is_overlong[keep] & on_boundary(triangles[keep])).any():
        keep[keep] = ~exposed
    return keep


def on_boundary(triangles):
    _, side, uses = np.unique(sides_of(triangles), axis=0, return_inverse=True, return_counts=True)
    return (uses[side] == 1).reshape(-1, 3).any(axis=1)
