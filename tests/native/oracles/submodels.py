"""`imreg.native.submodels` in NumPy, for one pose."""

import numpy as np

from imreg.arrays import affine, as_linear, jacobians
from imreg.geometry.gauss_newton import increments
from imreg.geometry.limits import similarity_of


def step_of(matrix):
    (a, b, across), (c, d, down), (lean_x, lean_y, _) = matrix
    return np.array([across, down, (c - b) / 2, (a + d) / 2 - 1, (a - d) / 2, (b + c) / 2, lean_x, lean_y])


def submodels(pose, normal, from_unit):
    centre = from_unit[:2, 2]
    local = jacobians(pose @ np.linalg.inv(from_unit), centre[None])[0]
    factor = similarity_of(local)
    from_square = affine(from_unit[0, 0], centre)
    matrices, costs = [], []
    for count, linear in (2, np.eye(2)), (3, as_linear(factor / abs(factor))), (4, as_linear(factor)), (6, local):
        start = affine(linear, pose[:2, 2] - linear @ centre)
        wanted = step_of(np.linalg.solve(start @ from_unit, pose))
        step = np.linalg.solve(normal[:count, :count], normal[:count] @ wanted)
        rest = wanted - np.pad(step, (0, 8 - count))
        matrices.append(start @ from_square @ increments(step) @ np.linalg.inv(from_square))
        costs.append(rest @ normal @ rest)
    return matrices, costs
