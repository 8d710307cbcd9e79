"""Two images, and the transforms that may lie between them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from imreg.arrays import Array, project
from imreg.geometry.limits import AS_IT_STANDS, Limits
from imreg.geometry.transforms import Fit
from imreg.images.picture import Picture, mirrored
from imreg.images.resample import visible_area, visible_outline

T = TypeVar("T")
TINY_SIDE = 72  # pixels; a template with a shorter side holds only a few keypoints
ROOM = 2  # a scene with this many times the template's area could hold a second copy


@dataclass(frozen=True, eq=False)
class Pair:
    """The question of where `template` lies in `scene`. How hard to look, and what to accept, is no part of it.

    Attributes:
        model: the richest planar model that may relate the two.
        limits: the scales and angles that it may have.
        may_bend: whether a smooth bend may lie beneath it.
        seed: for the samples of robust fits of that model.
        is_mirrored: `template` is the mirror image of the one that was given.
    """

    template: Picture
    scene: Picture
    model: str = "homography"
    limits: Limits = field(default_factory=Limits)
    may_bend: bool = False
    seed: int = 0
    is_mirrored: bool = False
    _derived: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def cached(self, derive: Callable[..., T], *options: Hashable) -> T:
        """`derive(self, *options)`, computed once for these two images."""
        key = derive, self.template, self.scene, options
        if key not in self._derived:
            self._derived[key] = derive(self, *options)
        return self._derived[key]

    def flipped(self) -> "Pair":
        return replace(self, template=self.template.cached(mirrored), is_mirrored=True)

    @property
    def poses(self) -> Limits:
        """The scales and angles that both the limits and the model allow."""
        return self.limits.of_model(self.model)

    @property
    def is_tiny(self) -> bool:
        return min(self.template.shape) <= TINY_SIDE

    @property
    def has_room(self) -> bool:
        """Whether the template is sought in the scene, not just laid over it."""
        return self.scene.area >= ROOM * self.template.area

    @property
    def only_shifts(self) -> bool:
        """Whether the template is sought as it stands, at no other scale or angle."""
        return self.has_room and self.poses == AS_IT_STANDS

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
