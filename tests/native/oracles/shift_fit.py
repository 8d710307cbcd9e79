"""`imreg.native.shift_fit` in NumPy."""

import numpy as np

from imreg.arrays import as_complex, as_points, median
from imreg.geometry.gauss_newton import cauchy_weights, damped


def motions(points, parameters):
    """(n, 2, parameters)."""
    z = as_complex(points)
    one = np.ones_like(z)
    basis = [one, 1j * one, 1j * z, z, z.conj(), 1j * z.conj(), z * z.real, z * z.imag]
    return as_points(np.array(basis[:parameters])).transpose(1, 2, 0)


def fitted_shifts(points, shifts, precisions, sets_scale, start, parameters, loss_scale):
    basis = motions(points, parameters)
    predicted = start
    for _ in range(3):
        misses = shifts - predicted
        chi_squares = np.einsum("na,nab,nb->n", misses, precisions, misses)
        weights = cauchy_weights(chi_squares, loss_scale * median(chi_squares[sets_scale]) + 1e-300)
        weighted = precisions @ basis * weights[:, None, None]
        normal = damped(np.einsum("nai,naj->ij", weighted, basis), 3e-6)
        predicted = predicted + basis @ np.linalg.solve(normal, np.einsum("nai,na->i", weighted, misses))
    return predicted
