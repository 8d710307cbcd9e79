"""The two images of a search, and what was asked about them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from imreg.arrays import Array, flip_of, lengths, median, project
from imreg.geometry.limits import Limits
from imreg.geometry.transforms import Fit
from imreg.images.picture import Picture, mirrored
from imreg.images.resample import visible_area, visible_outline

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Pair:
    """The options mean what they do in `match`.

    Attributes:
        every_copy: the call is `match_all`.
        must_answer: a `min_score` decides, so weak places are wanted too.
        is_solid: the two are views of a scene with depth, so a transform holds only for one of its surfaces.
        may_bend: the model is "deformable", and `model` is the homography beneath it.
        is_mirrored: `template` is the mirror image of the one that was given.
        in_colour: the score compares colours, if both images have them.
    """

    template: Picture
    scene: Picture
    model: str = "homography"
    seed: int = 0
    limits: Limits = field(default_factory=Limits)
    geometry_only: bool = False
    initial: Array | None = None
    effort: str = "thorough"
    every_copy: bool = False
    must_answer: bool = False
    is_solid: bool = False
    may_bend: bool = False
    is_mirrored: bool = False
    in_colour: bool = True
    _derived: dict[Any, Any] = field(default_factory=dict, repr=False)

    def cached(self, derive: Callable[["Pair"], T]) -> T:
        """`derive(self)`, computed once for these two images."""
        if (key := (derive, self.template, self.scene)) not in self._derived:
            self._derived[key] = derive(self)
        return self._derived[key]

    def flipped(self) -> "Pair":
        initial = None if self.initial is None else self.initial @ flip_of(self.template.shape)
        return replace(self, template=self.template.cached(mirrored), initial=initial, is_mirrored=True)

    @property
    def is_tiny(self) -> bool:
        """Whether the template is too small to hold more than a few keypoints."""
        return min(self.template.shape) <= 72

    @property
    def has_room(self) -> bool:
        """Whether the template is sought in the scene, not just laid over it. This only chooses the sources."""
        return self.scene.area >= 2 * self.template.area

    @property
    def only_shifts(self) -> bool:
        """Whether the template is sought as it stands, at no other scale or angle."""
        return self.has_room and self.limits.of_model(self.model) == Limits((1.0, 1.0), (0.0, 0.0))

    def overlap_outline(self, matrix: Array) -> Array:
        """(n, 2) the convex polygon of the template that a matrix maps into the scene."""
        return visible_outline(self.scene.shape, matrix, self.template.shape[::-1])

    def overlap_area(self, matrix: Array) -> float:
        """The area of `overlap_outline`, in the template's pixels."""
        return visible_area(self.scene.shape, matrix, self.template.shape[::-1])

    def fit_of(self, matrix: Array) -> Fit | None:
        """A fit for a matrix with no correspondences, in which the overlap's corners stand in. None if no overlap."""
        outline = self.overlap_outline(matrix)
        return Fit(matrix, outline, project(matrix, outline)) if len(outline) > 2 else None

    def is_stationary(self, fit: Fit) -> bool:
        """Whether two frames of one size lie pixel on pixel. Hot pixels, dust and burnt-in text always do."""
        moved = lengths(project(fit.matrix, fit.template_points) - fit.template_points)
        return self.template.shape == self.scene.shape and not self.is_mirrored and median(moved) < 1
