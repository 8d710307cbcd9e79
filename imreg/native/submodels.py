"""The best transform of each simpler model near an aligned homography, found without another look at the pixels."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

SUBMODELS = 4  # translation, rigid, similarity and affine

_submodels = Kernel("submodels")


def submodels(poses: Array, normals: Array, from_unit: Array) -> tuple[Array, Array]:
    """Each submodel's (n, 4, 3, 3) matrices from template to scene, and (n, 4) what they add to the misfit.

    Args:
        poses: (n, 3, 3) the homographies from a grid's unit coordinates to the scene, with a last entry of 1.
        normals: (n, 8, 8) their damped normal matrices, for steps in unit coordinates.
        from_unit: the (3, 3) scaling and shift from those coordinates to the template's pixels.
    """
    count = len(poses)
    require(poses.shape == (count, 3, 3) and from_unit.shape == (3, 3), "the matrices must be 3 x 3")
    require(normals.shape == (count, 8, 8), "each pose needs an 8 x 8 normal matrix")
    poses, normals, from_unit = (np.ascontiguousarray(values, np.float64) for values in (poses, normals, from_unit))
    matrices = np.empty((count, SUBMODELS, 3, 3))
    costs = np.empty((count, SUBMODELS))
    _submodels(poses, normals, count, from_unit, matrices, costs)
    return matrices, costs
