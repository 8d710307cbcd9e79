"""The propagation of a fit's residuals, in NumPy."""

import numpy as np

from imreg.arrays import as_complex, as_points, jacobians, lengths


def parameter_jacobians(parameters, matrix, points, centre, radius):
    local = (points - centre) / radius
    z, one = as_complex(local), np.ones(len(points), complex)
    basis = [one, 1j * one, 1j * z, z, z.conj(), 1j * z.conj(), z * local[:, 0], z * local[:, 1]]
    return jacobians(matrix, points) @ as_points(np.array(basis[:parameters])).transpose(1, 2, 0) * radius


def propagated_variances(parameters, matrix, points, residuals, places):
    centre = points.mean(axis=0)
    radius = lengths(points - centre).mean()
    design, at_places = (parameter_jacobians(parameters, matrix, where, centre, radius) for where in (points, places))
    information = design.swapaxes(1, 2) @ design
    gradients = np.einsum("nap,na->np", design, residuals)
    blocks = ((points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-9) * 4).astype(int) @ [4, 1]
    members = np.unique(blocks)[:, None] == blocks
    shifts = np.array([np.linalg.solve(information[~own].sum(axis=0), gradients[own].sum(axis=0)) for own in members])
    covariances = np.linalg.inv(information.sum(axis=0)), shifts.T @ shifts
    return *((at_places @ covariance * at_places).sum(axis=(1, 2)) for covariance in covariances), len(members)
