"""A map that passed the verdict, with its figures. It holds no pixels, so it can be saved or kept for every frame."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from imreg._arrays import Array, corners_of, determinants, project
from imreg._errors import InputError
from imreg.files._grid import Extent
from imreg.geometry._limits import local_map, turn_and_scale
from imreg.geometry._transforms import Fit
from imreg.graphs._graph import Graph


class Support(NamedTuple):
    """The graphs that were matched, and the matcher's pairs of their nodes."""

    query: Graph
    target: Graph
    pairs: Array


@dataclass(frozen=True, eq=False)
class Alignment:
    """The figures mean what they do in `Registration`.

    Attributes:
        matrix: with the sign that gives the visible points a positive depth.
        extents: of the template and the scene; None for point sets.
        pairs: (n, 2, 2) corresponding points of the template and the scene; none if it was loaded.
        inliers: how many of those there are, or were.
    """

    matrix: Array
    template_corners: Array
    extents: tuple[Extent, Extent] | None
    angle: float
    scale: float
    mirrored: bool
    rmse: float
    uncertainty: float
    inliers: int
    pairs: Array = field(default_factory=lambda: np.empty((0, 2, 2)))
    support: Support | None = None
    indices: Array | None = None

    @classmethod
    def of(
        cls, fit: Fit, corners: Array, extents: tuple[Extent, Extent] | None, uncertainty: float, **more: Any
    ) -> "Alignment":
        linear = local_map(fit)
        factor, rmse = complex(turn_and_scale(linear)), float(np.sqrt((fit.residuals**2).sum(axis=1).mean()))
        pose = float(np.angle(factor, deg=True)), abs(factor), bool(determinants(linear) < 0)
        pairs = np.stack([fit.template_points, fit.scene_points], axis=1)
        return cls(fit.matrix, corners, extents, *pose, rmse, uncertainty, fit.count, pairs, **more)

    @classmethod
    def unmoved(cls, template: Extent, scene: Extent) -> "Alignment":
        return cls(np.eye(3), corners_of(template.shape), (template, scene), 0.0, 1.0, False, 0.0, 0.0, 0)

    @property
    def fit(self) -> Fit:
        return Fit(self.matrix, self.pairs[:, 0], self.pairs[:, 1])

    @property
    def corners(self) -> Array:
        return self.forward(self.template_corners)

    @property
    def border(self) -> Array:
        """The template's outline in the scene, as a polygon."""
        return self.corners

    @property
    def frames(self) -> tuple[Extent, Extent]:
        """`extents`, for work that needs images."""
        if self.extents is None:
            raise InputError("a match of point sets maps points, and has no image to warp")
        return self.extents

    def forward(self, points: Array) -> Array:
        return project(self.matrix, points)

    def backward(self, points: Array) -> Array:
        return project(np.linalg.inv(self.matrix), points)

    def inverted(self) -> "Alignment":
        """From scene to template, for warping. The figures stay those of the way there."""
        template, scene = self.frames
        return replace(
            self, matrix=np.linalg.inv(self.matrix), template_corners=corners_of(scene.shape), extents=(scene, template)
        )
