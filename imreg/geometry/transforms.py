"""The five models, fitted by least squares and robustly."""

from dataclasses import dataclass

import numpy as np

from imreg.arrays import Array, as_complex, as_linear, as_points, jacobians, lengths, median, project, spread
from imreg.geometry.bend import Bend

PARAMETERS = {"translation": 2, "rigid": 3, "similarity": 4, "affine": 6, "homography": 8}
SAMPLE_SIZES = {model: -(-count // 2) for model, count in PARAMETERS.items()}  # pairs that fix each
MODELS = tuple(PARAMETERS)
DEFORMABLE = "deformable"  # a bend beneath a homography
ALL_MODELS = (*MODELS, DEFORMABLE)
SAMPLES = 48  # a matcher's pairs are mostly right, so few samples are needed to find the plane that most lie on
CONFIDENCE = 0.999  # RANSAC stops once this is the probability that some sample held only inliers
_SCORED = 150  # pairs on which each RANSAC hypothesis is scored


@dataclass(frozen=True, eq=False)
class Fit:
    """A matrix from template to scene, and the (n, 2) correspondences that agree with it. Any `bend` acts first."""

    matrix: Array
    template_points: Array
    scene_points: Array
    bend: Bend | None = None

    @property
    def count(self) -> int:
        return len(self.template_points)

    @property
    def residuals(self) -> Array:
        return self.forward(self.template_points) - self.scene_points

    def forward(self, points: Array) -> Array:
        return project(self.matrix, points if self.bend is None else self.bend.forward(points))


def simpler(model: str, other: str) -> str:
    """Whichever of two models has fewer parameters."""
    return min(model, other, key=MODELS.index)


def least_squares(model: str, source: Array, image: Array, weights: Array | None = None) -> Array:
    """The matrix that best maps (..., n, 2) `source` points onto `image`. Degenerate points give a useless one."""
    weights = np.ones(source.shape[:-1]) if weights is None else weights
    weights = weights / weights.sum(axis=-1, keepdims=True)
    source_centre, image_centre = ((weights[..., None] * points).sum(axis=-2) for points in (source, image))
    source, image = source - source_centre[..., None, :], image - image_centre[..., None, :]
    centred = np.zeros((*source.shape[:-2], 3, 3))
    centred[...] = np.eye(3)
    if model in ("rigid", "similarity"):
        ours, theirs = as_complex(source), as_complex(image)
        factor = (weights * ours.conj() * theirs).sum(axis=-1)
        norm = np.abs(factor) if model == "rigid" else (weights * np.abs(ours) ** 2).sum(axis=-1)
        centred[..., :2, :2] = as_linear(factor / np.maximum(norm, 1e-300))
    elif model != "translation":
        centred = _direct_linear(source, image, weights, perspective=model == "homography")
    centred[..., :2, :] += image_centre[..., :, None] * centred[..., 2:, :]
    centred[..., 2] -= (centred[..., :2] @ source_centre[..., None])[..., 0]
    return centred


def robust_fit(
    model: str,
    source: Array,
    image: Array,
    tolerance: float,
    seed: int = 0,
    guess: Array | None = None,
    most_samples: int = SAMPLES,
) -> Fit | None:
    """The transform that most pairs agree with to within `tolerance`, in the image's units; None if too few do.

    This is RANSAC. It draws more samples, up to `most_samples`, the fewer pairs agree with the best so far.
    """
    size = SAMPLE_SIZES[model]
    if len(source) < size:
        return None
    direct = least_squares(model, source, image)
    if np.mean(lengths(project(direct, source) - image) < tolerance) >= 0.85:
        return polished(model, direct, source, image, tolerance)
    scored, rng, drawn = spread(len(source), _SCORED), np.random.default_rng(seed), 0
    kept = [matrix[None] for matrix in (guess, direct) if matrix is not None]
    while True:
        count = min(max(SAMPLES, drawn), 1000)
        samples = scored[rng.random((count, len(scored))).argpartition(size - 1)[:, :size]]
        matrices = np.concatenate([least_squares(model, source[samples], image[samples]), *kept])
        errors = lengths(project(matrices, source[scored]) - image[scored])
        best, drawn = np.minimum(errors, tolerance).sum(axis=1).argmin(), drawn + count
        all_right, kept = np.mean(errors[best] < tolerance) ** size, [matrices[best][None]]
        if drawn >= min(most_samples, len(scored) ** size) or (1 - all_right) ** drawn < 1 - CONFIDENCE:
            return polished(model, matrices[best], source, image, tolerance)


def polished(model: str, matrix: Array, source: Array, image: Array, tolerance: float) -> Fit | None:
    """Reweighted least squares from `matrix`, with a Cauchy loss whose scale follows the residuals."""
    for _ in range(3):
        errors = lengths(project(matrix, source) - image)
        inliers = errors < tolerance
        if np.count_nonzero(inliers) < SAMPLE_SIZES[model]:
            return None
        scale = max(2 * median(errors[inliers]), 1e-3 * tolerance)
        depth = source[inliers] @ matrix[2, :2] + matrix[2, 2]  # turns the algebraic error into a distance
        weights = 1 / (1 + (errors[inliers] / scale) ** 2) / np.maximum(depth**2, 1e-12)
        matrix = least_squares(model, source[inliers], image[inliers], weights)
    inliers = lengths(project(matrix, source) - image) < tolerance
    return Fit(matrix, source[inliers], image[inliers]) if np.count_nonzero(inliers) >= SAMPLE_SIZES[model] else None


def parameter_jacobians(model: str, matrix: Array, points: Array, centre: Array, radius: float) -> Array:
    """(n, 2, parameters): how mapped points move with the model's parameters, in a well-conditioned basis."""
    local = (points - centre) / radius
    z, one = as_complex(local), np.ones(len(points), complex)
    basis = [one, 1j * one, 1j * z, z, z.conj(), 1j * z.conj(), z * local[:, 0], z * local[:, 1]]
    return jacobians(matrix, points) @ as_points(np.array(basis[: PARAMETERS[model]])).transpose(1, 2, 0) * radius


def _direct_linear(source: Array, image: Array, weights: Array, perspective: bool) -> Array:
    """The direct linear transform of centred points, scaled to unit size, with the matrix's last entry fixed at one."""
    source_scale, image_scale = (
        np.sqrt((weights * (points**2).sum(axis=-1)).sum(axis=-1))[..., None, None] + 1e-300
        for points in (source, image)
    )
    source, image = source / source_scale, image / image_scale
    rows = np.zeros((*source.shape, 8 if perspective else 6))
    for axis in range(2):
        rows[..., axis, 3 * axis : 3 * axis + 2] = source
        rows[..., axis, 3 * axis + 2] = 1
    if perspective:
        rows[..., 6:] = -image[..., :, None] * source[..., None, :]
    stack = source.shape[:-2]
    weighted = (rows * weights[..., None, None]).reshape(*stack, -1, rows.shape[-1]).swapaxes(-1, -2)
    normal = weighted @ rows.reshape(*stack, -1, rows.shape[-1]) + 1e-12 * np.eye(rows.shape[-1])
    entries = np.zeros((*stack, 9))
    entries[..., : rows.shape[-1]] = np.linalg.solve(normal, weighted @ image.reshape(*stack, -1, 1))[..., 0]
    entries[..., 8] = 1
    matrix = entries.reshape(*stack, 3, 3)
    matrix[..., :2, :] *= image_scale
    matrix[..., :2] /= source_scale
    return matrix
