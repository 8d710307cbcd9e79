"""What `match`, `match_all`, `match_points`, `fit_matches` and an `Index` return."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array
from imreg.errors import ImregError, InputError
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.stored import RESULT
from imreg.images.labels import for_resampling
from imreg.images.picture import Picture
from imreg.images.warp import Fill, Interpolation, Sampling
from imreg.keypoints.prepared import Image, picture_of
from imreg.results.alignment import Alignment
from imreg.results.deferred import Sentence, SentenceField, deferred
from imreg.results.parts import DeferredMiss, alignment_of, outlines_of
from imreg.results.records import saved_record
from imreg.results.warping import OPAQUE, CanvasName, Warped, check_fits, flow_of, moved, moved_mask, onto, window_for

if TYPE_CHECKING:
    from shapely import Polygon
    from skimage.transform import ProjectiveTransform


AMBIGUOUS = "the match is ambiguous; a different alignment is about as good"


class Scored(Protocol):
    """A score may be worked out only when it is asked for."""

    @property
    def score(self) -> float: ...


class Score(NamedTuple):
    """A score that is already known."""

    score: float


@dataclass(frozen=True, eq=False, repr=False)
class Registration:
    """Where a template lies in a scene, or why it was not found. True if it was found.

    Coordinates are (x, y) in pixels, with pixel centres on integers. On a miss the point lists are empty, and the
    rest of the geometry raises `NotFoundError`.

    Attributes:
        reason: why it was not found, and how near the search came; empty if it was.
        attempt: the name of the source that found it.
        ambiguous: whether a different alignment is about as good.
        alternatives: other real alignments, the best first; none for a plain match.
        name: from an `Index`, which template it is: its key, its path as given, or its place in the list. Else None.
    """

    # The reason and each warning may be given as a function, which runs when the sentence is first read.
    reason: SentenceField = SentenceField()  # noqa: RUF009
    attempt: str | None = None
    ambiguous: bool = False
    _alignment: Alignment | None = None
    _model: str = "homography"
    _pictures: tuple[Picture, Picture] | None = None
    _warnings: tuple[Sentence, ...] = ()
    _scored: Scored | None = None
    _reread: Callable[[], Picture] | None = None  # gives the template, if the result does not keep it
    _miss: DeferredMiss | None = None
    alternatives: tuple[Registration, ...] = ()
    name: str | int | None = None
    _inlier_mask: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "_warnings", tuple(map(deferred, self._warnings)))

    def __bool__(self) -> bool:
        return self.found

    def __repr__(self) -> str:
        if not self.found:
            return f"Registration(not found: {self.reason})"
        remark = ", ambiguous" if self.ambiguous else ""
        count = alignment_of(self).inliers
        what = "" if self.name is None else f"{self.name!r} "
        return f"Registration({what}found by {self.attempt}: {count} points, rmse {self.rmse:.2f} px{remark})"

    @property
    def found(self) -> bool:
        return self._alignment is not None

    @property
    def score(self) -> float:
        """From 0 to 1: how alike the two are once aligned. On a miss it is that of the most alike place, or 0.

        For images it is the correlation of the intensities or, where that is higher, of the edges. For point sets it
        is the share of the smaller set that has a partner.
        """
        return 0.0 if self._scored is None else self._scored.score

    @property
    def warnings(self) -> tuple[str, ...]:
        """Sentences on what to know before trusting the match; none for a plain good one."""
        return tuple(filter(None, map(str, self._warnings)))

    @property
    def angle(self) -> float:
        """In degrees from -180 to 180, clockwise on screen, at the matches' centre, after any mirroring."""
        return alignment_of(self).angle

    @property
    def scale(self) -> float:
        """From template to scene, at the matches' centre."""
        return alignment_of(self).scale

    @property
    def map_shift(self) -> Array | None:
        """The (x, y) to add to the template's map coordinates, if both images are georeferenced in one system."""
        shift = alignment_of(self).map_shift
        return None if shift is None else shift[0]

    @property
    def mirrored(self) -> bool:
        """Whether the scene shows the template's mirror image. False on a miss."""
        return self.found and alignment_of(self).mirrored

    @property
    def matrix(self) -> Array:
        """3x3 float64, from template to scene."""
        matrix = alignment_of(self).matrix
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
    def indices(self) -> Array:
        """After a match of points: (n, 2), the rows of the two sets that `template_points` and `scene_points` are."""
        indices = alignment_of(self).indices if self.found else np.empty((0, 2), np.int64)
        if indices is None:
            raise ImregError("only a result of match_points, match_features or fit_matches has indices; none are saved")
        return indices.copy()

    @property
    def inlier_mask(self) -> Array:
        """After `fit_matches`: (n,) bool, which of the given pairs agree with the transform. All False on a miss."""
        if self._inlier_mask is None:
            raise ImregError("only a result of fit_matches has an inlier_mask, and it is not saved")
        return self._inlier_mask.copy()

    @property
    def corners(self) -> Array:
        """(4, 2) the centres of the template's corner pixels in the scene, clockwise from its top left."""
        return alignment_of(self).corners

    @property
    def outline(self) -> Polygon:
        """`corners` as a shapely polygon; under the deformable model, with its bent sides."""
        from shapely import Polygon

        return Polygon(alignment_of(self).border)

    @property
    def rmse(self) -> float:
        """The root mean square distance between mapped template points and their partners, in scene pixels."""
        return alignment_of(self).rmse

    @property
    def uncertainty(self) -> float:
        """A 95 % bound on the corners' mean error, in scene pixels, provided that a homography suits the scene."""
        return alignment_of(self).uncertainty

    @property
    def transform(self) -> ProjectiveTransform:
        """The matrix as the scikit-image transform of its model."""
        from skimage import transform

        if self._model in ("homography", "deformable"):
            return transform.ProjectiveTransform(matrix=self.matrix)
        if self._model == "affine" or self.mirrored:  # the simpler transforms cannot mirror
            return transform.AffineTransform(matrix=self.matrix)
        if self._model == "similarity":
            return transform.SimilarityTransform(matrix=self.matrix)
        return transform.EuclideanTransform(matrix=self.matrix)

    @property
    def flow(self) -> Array:
        """(scene height, scene width, 2) float32: each pixel's x, y in the template, as `cv2.remap` takes it."""
        return flow_of(alignment_of(self))

    @property
    def overlap(self) -> float:
        """From 0 to 1: the share of the template that lies in the scene. 0 on a miss."""
        return alignment_of(self).overlap if self.found else 0.0

    @property
    def differences(self) -> Array:
        """(n, 4) boxes x0, y0, x1, y1 in the scene where the aligned images differ, strongest first; none on a miss."""
        outlines = outlines_of(self) if self.found else []
        return np.array([[*outline.min(axis=0), *outline.max(axis=0)] for outline in outlines]).reshape(-1, 4)

    def map_points(self, points: ArrayLike, inverse: bool = False) -> Array:
        """Map points from the template to the scene.

        Args:
            points: x, y in pixels, of any shape (..., 2).
            inverse: from the scene to the template instead.

        Returns:
            The mapped points, in the same shape.

        Raises:
            NotFoundError: on a miss.
            InputError: if the points have another shape.
        """
        alignment = alignment_of(self)
        values = points_to_map(points)
        return (alignment.backward if inverse else alignment.forward)(values.reshape(-1, 2)).reshape(values.shape)

    def warp(
        self,
        image: Image | None = None,
        *,
        interpolation: Interpolation = "linear",
        fill: Fill = None,
        canvas: CanvasName = "scene",
    ) -> Warped:
        """An image laid over the scene, with its dtype and bands, and the boolean mask of valid pixels.

        Pixels under a mask, transparent ones and missing ones are not valid, but keep their values.

        Args:
            image: of the template's size; by default the template.
            interpolation: "linear" and "cubic" average wherever the image shrinks. "nearest" keeps labels exact,
                and gives the indices of an image with a palette, as a TIFF with a colour table always does.
            fill: the value outside the image, or one for each band. By default 0, or the image's nodata.
            canvas: "scene", or "union" to crop nothing. The pair's `offset` is where the scene's first pixel then lies.

        Returns:
            The warped image and its mask.

        Raises:
            NotFoundError: on a miss.
            InputError: if the image has not the template's size, or a loaded result is given none.
        """
        alignment = alignment_of(self)
        sampling = Sampling(interpolation, fill)
        window = window_for([alignment], canvas)
        picture = self._to_warp(image)
        check_fits(picture.name, picture.shape, alignment)
        alignment = onto(alignment, window)
        is_data = picture.raster.colour == "grey" and (image is not None or "tiff" in picture.raster.metadata.own)
        source, sampling, notes = for_resampling(picture.raster if is_data else picture.shown, sampling)
        if image is not None:
            for note in notes:
                warnings.warn(f"{picture.name} {note}", stacklevel=2)
        raster, valid = moved(source, alignment, sampling)
        for weights in picture.valid, picture.cover:
            if weights is not None:
                valid &= moved_mask(weights >= OPAQUE, alignment, sampling)
        has_one_band = getattr(image, "shape", ())[2:] == (1,)
        warped = Warped((raster.samples[..., None] if has_one_band else raster.samples, valid))
        warped.offset = -window.left, -window.top
        return warped

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a small JSON file, with no pixels, that `imreg.load` and `imreg apply` read.

        Args:
            path: where. The file appears whole or not at all.

        Raises:
            NotFoundError: on a miss.
            InputError: if the path is one of the images, or its folder does not exist.
            OSError: if it cannot be written.
        """
        names = [Path(picture.name) for picture in self._pictures or ()]
        RESULT.save(Path(path), saved_record(self), inputs=[name for name in names if name.is_file()])

    def _to_warp(self, image: Image | None) -> Picture:
        if image is not None:
            height, width = alignment_of(self).image_extents[0].shape
            return picture_of(image, "image", max_megapixels=max(MAX_MEGAPIXELS, height * width / 1e6))
        if self._pictures is not None:
            return self._pictures[0]
        if self._reread is None:
            raise InputError("this result holds no pixels; give warp the image")
        return self._reread()

    def _repr_png_(self) -> bytes | None:
        """A notebook shows the result as a picture."""
        from imreg.report.match_plot import match_figure
        from imreg.report.output import notebook_picture

        return None if self._pictures is None else notebook_picture(match_figure([self]))


def points_to_map(points: ArrayLike) -> Array:
    """A user's points, of any shape (..., 2)."""
    try:
        values = np.array(points, np.float64)
    except (TypeError, ValueError):
        raise InputError("points must be an (n, 2) array of numbers") from None
    if values.shape != (0,) and values.shape[-1:] != (2,):
        raise InputError(f"points must have the shape (n, 2), not {values.shape}")
    return values.reshape(0, 2) if values.shape == (0,) else values
