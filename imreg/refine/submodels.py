"""The best transform of each simpler model near an aligned homography, found without another look at the pixels.

Near its minimum the misfit is quadratic in the eight parameters, and the alignment's normal matrix gives its shape.
"""

import numpy as np

from imreg.arrays import Array, as_linear
from imreg.geometry.gauss_newton import increments, steps_of
from imreg.geometry.limits import similarity_of
from imreg.geometry.transforms import PARAMETERS
from imreg.refine.grid import TemplateGrid

# (models, 8) which parameters each model has, from the translation to the affine map; and which pairs of them.
IS_FREE = np.arange(8) < np.array(list(PARAMETERS.values()))[:-1, None]
ARE_BOTH_FREE = IS_FREE[:, :, None] & IS_FREE[:, None]


def submodels(grid: TemplateGrid, poses: Array, normals: Array) -> tuple[Array, Array]:
    """Each model's (n, models, 3, 3) matrices from template to scene, and (n, models) what they add to the misfit.

    Args:
        poses: (n, 3, 3) the homographies from the grid's unit coordinates, with a last entry of 1.
        normals: (n, 8, 8) their normal matrices, in which a step is in grid pixels at the rim.
    """
    tangents = _tangent_maps(grid, poses)
    rests = grid.radius * steps_of(np.linalg.solve(tangents @ grid.from_unit, poses[:, None]))
    gradients = rests @ normals
    free_normals = np.where(ARE_BOTH_FREE, normals[:, None], np.eye(8))
    steps = np.linalg.solve(free_normals, (gradients * IS_FREE)[..., None])[..., 0]

    # Rounding a grid's sides makes its pixels a little oblong. The steps must be taken on square ones to stay rigid.
    from_square = grid.from_unit.copy()
    from_square[1, 1] = from_square[0, 0]
    matrices = np.empty((len(poses), len(PARAMETERS), 3, 3))
    matrices[:, :-1] = tangents @ from_square @ increments(steps / grid.radius) @ np.linalg.inv(from_square)
    matrices[:, -1] = poses @ grid.to_unit
    costs = np.zeros(matrices.shape[:2])
    costs[:, :-1] = np.maximum(np.vecdot(rests - steps, gradients), 0)
    return matrices, costs


def _tangent_maps(grid: TemplateGrid, poses: Array) -> Array:
    """(n, 4, 3, 3) the map of each simpler model that is nearest to the homography at the template's centre."""
    centres = poses[:, :2, 2]
    local = (poses[:, :2, :2] - centres[:, :, None] * poses[:, 2:, :2]) @ grid.to_unit[:2, :2]
    factors = similarity_of(local)
    maps = np.zeros((len(poses), 4, 3, 3))
    maps[:, :3, :2, :2] = as_linear(np.array([np.ones_like(factors), factors / np.abs(factors), factors]).T)
    maps[:, 3, :2, :2] = local
    maps[..., :2, 2] = centres[:, None] - maps[..., :2, :2] @ grid.from_unit[:2, 2]
    maps[..., 2, 2] = 1
    return maps
