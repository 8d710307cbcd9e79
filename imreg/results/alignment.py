"""A map that passed the verdict, with its figures. It holds no pixels, so it can be saved or kept for every frame."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from imreg.arrays import Array, Move, corners_of, determinants, lengths, project
from imreg.errors import InputError
from imreg.files.rasters.georeference import georeference_of
from imreg.files.rasters.grid import Extent
from imreg.geometry.bend import Bend
from imreg.geometry.limits import local_map, similarity_of
from imreg.geometry.transforms import Fit
from imreg.graphs.graph import Graph, points_of
from imreg.images.resample import visible_area, visible_outline

BORDER = 64  # points on each side of an outline that bends
AGREEING = 0.03  # of a copy's diagonal


class Support(NamedTuple):
    """The graphs that were matched, the matcher's pairs of their nodes, and its name."""

    query: Graph
    target: Graph
    pairs: Array
    matcher: str = ""


def agreeing(source: Array, image: Array, forward: Callable[[Array], Array], corners: Array) -> Array:
    """(n, 2, 2) those of a matcher's pairs of points that agree with the map of a template with these corners."""
    tolerance = AGREEING * lengths(np.ptp(forward(corners), axis=0))
    return np.stack([source, image], axis=1)[lengths(forward(source) - image) < tolerance]


@dataclass(frozen=True, eq=False)
class Alignment:
    """The figures mean what they do in `Registration`.

    Attributes:
        matrix: with the sign that gives the visible points a positive depth.
        extents: of the template and the scene; None for point sets.
        pairs: (n, 2, 2) corresponding points of the template and the scene; none if it was loaded.
        inliers: how many of those there are, or were.
        bend: of the template's plane, before the matrix.
        after: if this is the inverse of a map that bends, the part of the matrix that follows the undoing of the bend.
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
    bend: Bend | None = None
    after: Array | None = None

    @classmethod
    def of(
        cls, fit: Fit, corners: Array, extents: tuple[Extent, Extent] | None, uncertainty: float, **more: Any
    ) -> "Alignment":
        linear = local_map(fit)
        similarity = complex(similarity_of(linear))
        return cls(
            fit.matrix,
            corners,
            extents,
            angle=float(np.angle(similarity, deg=True)),
            scale=abs(similarity),
            mirrored=bool(determinants(linear) < 0),
            rmse=float(np.sqrt((fit.residuals**2).sum(axis=1).mean())),
            uncertainty=uncertainty,
            inliers=fit.count,
            pairs=np.stack([fit.template_points, fit.scene_points], axis=1),
            bend=fit.bend,
            **more,
        )

    @classmethod
    def unmoved(cls, template: Extent, scene: Extent) -> "Alignment":
        return cls(np.eye(3), corners_of(template.shape), (template, scene), 0.0, 1.0, False, 0.0, 0.0, 0)

    @property
    def fit(self) -> Fit:
        return Fit(self.matrix, self.pairs[:, 0], self.pairs[:, 1], self.bend)

    @property
    def matches(self) -> Array:
        """(n, 2, 2) the matcher's pairs that agree with the map. Correlation gives none."""
        if self.support is None:
            return np.empty((0, 2, 2))
        query, target, pairs, _ = self.support
        source, image = points_of(query)[pairs[:, 0]], points_of(target)[pairs[:, 1]]
        return agreeing(source, image, self.forward, self.template_corners)

    @property
    def corners(self) -> Array:
        return self.forward(self.template_corners)

    @property
    def border(self) -> Array:
        """The template's outline in the scene, as a polygon."""
        if self.bend is None:
            return self.corners
        next_corners = np.roll(self.template_corners, -1, axis=0)
        sides = np.linspace(self.template_corners, next_corners, BORDER, endpoint=False, axis=1)
        return self.forward(sides.reshape(-1, 2))

    @property
    def image_extents(self) -> tuple[Extent, Extent]:
        """`extents`, for work that needs images."""
        if self.extents is None:
            raise InputError("a match of point sets maps points, and has no image to warp")
        return self.extents

    @property
    def overlap(self) -> float:
        template, scene = self.image_extents
        whole = float(np.prod(self.template_corners[2])) or 1.0
        return min(visible_area(scene.shape, self.matrix, template.shape[::-1]) / whole, 1.0)

    @property
    def map_shift(self) -> tuple[Array, str] | None:
        """What to add to the template's map coordinates, at the middle of the overlap; and their unit."""
        if self.extents is None:
            return None
        ours, theirs = (georeference_of(extent.grid) for extent in self.extents)
        if ours is None or theirs is None or ours.system != theirs.system:
            return None
        outline = visible_outline(self.extents[1].shape, self.matrix, self.extents[0].shape[::-1])
        middle = (outline if len(outline) else self.template_corners).mean(axis=0, keepdims=True)
        shift = project(theirs.matrix, self.forward(middle))[0] - project(ours.matrix, middle)[0]
        return shift, theirs.unit

    def forward(self, points: Array) -> Array:
        if self.bend is None:
            return project(self.matrix, points)
        if self.after is None:
            return project(self.matrix, self.bend.forward(points))
        return project(self.after, self.bend.backward(project(np.linalg.inv(self.after) @ self.matrix, points)))

    def backward(self, points: Array) -> Array:
        if self.bend is None:
            return project(np.linalg.inv(self.matrix), points)
        if self.after is None:
            return self.bend.backward(project(np.linalg.inv(self.matrix), points))
        bent = self.bend.forward(project(np.linalg.inv(self.after), points))
        return project(np.linalg.inv(self.matrix) @ self.after, bent)

    @property
    def bent_backward(self) -> Move | None:
        """`backward`, if the matrix alone will not do."""
        return None if self.bend is None else self.backward

    def followed_by(self, matrix: Array, scene: Extent) -> "Alignment":
        after = None if self.after is None else matrix @ self.after
        return replace(self, matrix=matrix @ self.matrix, extents=(self.image_extents[0], scene), after=after)

    def inverted(self) -> "Alignment":
        """The alignment from scene to template, for warping. Its angle, scale and errors stay the original's."""
        template, scene = self.image_extents
        matrix = np.linalg.inv(self.matrix)
        after = None if self.bend is None else np.eye(3)
        return replace(
            self, matrix=matrix, template_corners=corners_of(scene.shape), extents=(scene, template), after=after
        )
