"""What `match`, `match_all` and `match_points` return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from imreg._arrays import Array, determinants, project
from imreg._errors import ImregError, NotFoundError
from imreg.geometry._limits import local_map, magnification, turn_and_scale
from imreg.geometry._transforms import Fit
from imreg.graphs._graph import Graph
from imreg.images._picture import Picture
from imreg.images._warp import warp_mask, warp_raster

if TYPE_CHECKING:
    from shapely import Polygon
    from skimage.transform import ProjectiveTransform


AMBIGUOUS = "the match is ambiguous; a different alignment is about as good"


class Scored(Protocol):
    """A score may be worked out only when it is asked for."""

    @property
    def score(self) -> float: ...


class Support(NamedTuple):
    """The graphs that were matched, and the matcher's pairs of their nodes."""

    query: Graph
    target: Graph
    pairs: Array


@dataclass(frozen=True)
class Alignment:
    """A transform that passed the verdict."""

    fit: Fit
    template_corners: Array
    uncertainty: float
    support: Support

    @property
    def corners(self) -> Array:
        return project(self.fit.matrix, self.template_corners)


@dataclass(frozen=True, eq=False, repr=False)
class Registration:
    """Where a template lies in a scene, or why it was not found. True if it was found.

    Coordinates are (x, y) in pixels, with pixel centres on integers. On a miss the point lists are empty, and the
    rest of the geometry raises `NotFoundError`.

    Attributes:
        reason: why it was not found, and how near the search came; empty if it was.
        attempt: the name of the attempt that found it.
        ambiguous: whether a different alignment is about as good.
    """

    reason: str = ""
    attempt: str | None = None
    ambiguous: bool = False
    _alignment: Alignment | None = None
    _model: str = "homography"
    _pictures: tuple[Picture, Picture] | None = None
    _warnings: tuple[str, ...] = ()
    _scored: Scored | None = None

    def __bool__(self) -> bool:
        return self.found

    def __repr__(self) -> str:
        if not self.found:
            return f"Registration(not found: {self.reason})"
        doubt = ", ambiguous" if self.ambiguous else ""
        return f"Registration(found by {self.attempt}: {len(self.scene_points)} points, rmse {self.rmse:.2f} px{doubt})"

    @property
    def found(self) -> bool:
        return self._alignment is not None

    @property
    def score(self) -> float:
        """From 0 to 1: how alike the two are once aligned. On a miss it is that of the nearest place, or 0.

        For images it is the correlation of the tones or, where that is higher, of the edges. For point sets it is the
        share of the smaller set that has a partner.
        """
        return 0.0 if self._scored is None else self._scored.score

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on what to know before trusting the match; none for a plain good one."""
        return self._warnings

    @property
    def angle(self) -> float:
        """In degrees from -180 to 180, clockwise on screen, amid the matches. A mirrored template is flipped first."""
        return float(np.angle(turn_and_scale(local_map(alignment_of(self).fit)), deg=True))

    @property
    def scale(self) -> float:
        """From template to scene, amid the matches."""
        return magnification(alignment_of(self).fit)

    @property
    def mirrored(self) -> bool:
        """Whether the scene shows the template's mirror image. False on a miss."""
        return self.found and bool(determinants(local_map(alignment_of(self).fit)) < 0)

    @property
    def matrix(self) -> Array:
        """3x3 float64, from template to scene."""
        matrix = alignment_of(self).fit.matrix
        return matrix / (matrix[2, 2] or 1.0)

    @property
    def template_points(self) -> Array:
        """(n, 2) the template's side of the one-to-one correspondences that support the matrix."""
        return alignment_of(self).fit.template_points.copy() if self.found else np.empty((0, 2))

    @property
    def scene_points(self) -> Array:
        """(n, 2) their partners in the scene."""
        return alignment_of(self).fit.scene_points.copy() if self.found else np.empty((0, 2))

    @property
    def corners(self) -> Array:
        """(4, 2) the centres of the template's corner pixels in the scene, clockwise from its top left."""
        return alignment_of(self).corners

    @property
    def outline(self) -> Polygon:
        """`corners` as a shapely polygon."""
        from shapely import Polygon

        return Polygon(self.corners)

    @property
    def rmse(self) -> float:
        """The root mean square distance between mapped template points and their partners, in scene pixels."""
        return float(np.sqrt((alignment_of(self).fit.residuals ** 2).sum(axis=1).mean()))

    @property
    def uncertainty(self) -> float:
        """A 95 % bound on the corners' mean error, in scene pixels, provided that a homography suits the scene."""
        return alignment_of(self).uncertainty

    @property
    def transform(self) -> ProjectiveTransform:
        """The matrix as the scikit-image transform of its model."""
        from skimage import transform

        kinds = {"homography": "Projective", "affine": "Affine", "similarity": "Similarity"}
        kind = "Affine" if self.mirrored and self._model != "homography" else kinds.get(self._model, "Euclidean")
        return getattr(transform, kind + "Transform")(matrix=self.matrix)

    def warp(self) -> tuple[Array, Array]:
        """The template in the scene's frame, with its dtype and bands, and the boolean mask of valid pixels.

        Pixels under a mask, transparent ones and missing ones are not valid, but keep their values.
        """
        matrix = alignment_of(self).fit.matrix
        if self._pictures is None:
            raise ImregError("a match of point sets has no image to warp")
        template, scene = self._pictures
        moved, valid = warp_raster(template.shown, matrix, scene.shape)
        for counts in template.valid, template.cover:
            valid &= counts is None or warp_mask(counts >= 0.5, matrix, scene.shape)
        return moved.samples, valid

    def _repr_png_(self) -> bytes | None:
        """A notebook shows the result as a picture. This is the one place that reaches down to `report`."""
        from imreg.report._match_plot import match_figure
        from imreg.report._output import encoded_figure

        return None if self._pictures is None else encoded_figure(match_figure([self]), "png")


def alignment_of(result: Registration) -> Alignment:
    """What was found, for the package's own use."""
    if result._alignment is None:
        raise NotFoundError(f"not found: {result.reason}")
    return result._alignment


def pictures_of(result: Registration) -> tuple[Picture, Picture]:
    """The template and the scene."""
    if result._pictures is None:
        raise ImregError("a match of point sets has no images")
    return result._pictures
