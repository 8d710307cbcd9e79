"""The pooled harmonics of edge orientation and their patches, from SciPy's filters."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates


def edge_harmonics(field):
    """The (h, w, 2) complex harmonics, and the strength of corners."""
    strength = np.abs(field)
    fourth = 0.7 * field**2 / (strength + 1e-6)
    harmonics = np.dstack([gaussian_filter(values, 2.8, mode="mirror") for values in (field, fourth)])
    return harmonics, gaussian_filter(strength, 1.5, mode="mirror") - np.abs(gaussian_filter(field, 1.5, mode="mirror"))


def edge_descriptor(harmonics, centre, grid, turn):
    places = complex(*centre) + np.exp(1j * turn) * grid
    at = [places.imag, places.real]
    patch = np.column_stack([map_coordinates(harmonics[..., i], at, order=1, mode="grid-constant") for i in (0, 1)])
    patch *= np.exp([-2j * turn, -4j * turn])
    patch -= 0.5 * patch.mean(axis=0)
    return (patch / (np.linalg.norm(patch) + 1e-6)).view(patch.real.dtype).ravel()
