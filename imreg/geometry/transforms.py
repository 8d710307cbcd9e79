"""The five models, fitted by least squares and robustly."""

import math
from dataclasses import dataclass
from functools import cached_property

from imreg.arrays import Array, project
from imreg.geometry.bend import Bend
from imreg.native import plane_fit, propagation

PARAMETERS = {"translation": 2, "rigid": 3, "similarity": 4, "affine": 6, "homography": 8}
SAMPLE_SIZES = {model: math.ceil(count / 2) for model, count in PARAMETERS.items()}  # pairs that fix each
MODELS = tuple(PARAMETERS)
DEFORMABLE = "deformable"  # a bend beneath a homography
ALL_MODELS = (*MODELS, DEFORMABLE)
SAMPLES = 48  # a matcher's pairs are mostly right, so few samples are needed to find the plane that most lie on
NEARLY_ALL = 0.85  # if this share of the pairs agrees with their least-squares fit, no samples are needed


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

    @cached_property
    def centre(self) -> Array:
        """(2,) the mean of the template's points."""
        return self.template_points.mean(axis=0)

    @property
    def residuals(self) -> Array:
        return self.forward(self.template_points) - self.scene_points

    def forward(self, points: Array) -> Array:
        return project(self.matrix, points if self.bend is None else self.bend.forward(points))


def simpler(model: str, other: str) -> str:
    """Whichever of two models has fewer parameters."""
    return min(model, other, key=MODELS.index)


def least_squares(model: str, source: Array, image: Array, weights: Array | None = None) -> Array:
    """The matrix that best maps (n, 2) `source` points onto `image`. Degenerate points give a useless one.

    A homography minimises the algebraic error of the normalised direct linear transform; the other models, distances.
    """
    return plane_fit.least_squares(PARAMETERS[model], source, image, weights)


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
    if len(source) < SAMPLE_SIZES[model]:
        return None
    matrix = least_squares(model, source, image)
    if plane_fit.inlier_count(matrix, source, image, tolerance) < NEARLY_ALL * len(source):
        guesses = [matrix] if guess is None else [guess, matrix]
        matrix = plane_fit.ransac(PARAMETERS[model], source, image, tolerance, guesses, SAMPLES, most_samples, seed)
    return polished(model, matrix, source, image, tolerance)


def polished(model: str, matrix: Array, source: Array, image: Array, tolerance: float) -> Fit | None:
    """Reweighted least squares from `matrix`, with a Cauchy loss whose scale follows the residuals."""
    result = plane_fit.polish(PARAMETERS[model], matrix, source, image, tolerance)
    if result is None:
        return None
    matrix, is_inlier = result
    return Fit(matrix, source.compress(is_inlier, axis=0), image.compress(is_inlier, axis=0))


def parameter_jacobians(model: str, matrix: Array, points: Array, centre: Array, radius: float) -> Array:
    """(n, 2, parameters): how mapped points move with the model's parameters, in a well-conditioned basis."""
    return propagation.parameter_jacobians(PARAMETERS[model], matrix, points, centre, radius)
