"""The terms of the verdict: what was asked, what is claimed, and what the pixels say of the claim."""

from dataclasses import dataclass, field, replace

from imreg._arrays import Array, flip_of
from imreg.geometry._limits import Limits
from imreg.geometry._transforms import Fit
from imreg.images._picture import Picture, mirrored

THROUGHOUT = 0.8  # share of the overlap that agrees, above which no other alignment can be better


@dataclass(frozen=True, eq=False)
class Task:
    """What the user asked for. The options mean what they do in `match`.

    Attributes:
        every_copy: the call is `match_all`.
        is_frame: the template is one of a sequence, whose content may change whatever kind of image it is.
        is_solid: the two are views of a scene with depth, so a transform holds only for one of its surfaces.
        may_bend: the model is "deformable", and `model` the homography beneath it.
    """

    template: Picture
    scene: Picture
    model: str = "homography"
    seed: int = 0
    limits: Limits = field(default_factory=Limits)
    color: bool | None = None
    min_score: float | None = None
    geometry_only: bool = False
    initial: Array | None = None
    effort: str = "thorough"
    every_copy: bool = False
    is_frame: bool = False
    is_solid: bool = False
    may_bend: bool = False

    def flipped(self) -> "Task":
        """With the template's mirror image."""
        initial = None if self.initial is None else self.initial @ flip_of(self.template.shape)
        return replace(self, template=self.template.cached(mirrored), initial=initial)

    @property
    def is_tiny(self) -> bool:
        """Whether the template is too small to hold more than a few keypoints."""
        return min(self.template.shape) <= 72

    @property
    def only_shifts(self) -> bool:
        """Whether the template is sought as it stands, at no other scale or angle."""
        return self.has_room and self.limits.of_model(self.model) == Limits((1.0, 1.0), (0.0, 0.0))

    @property
    def has_room(self) -> bool:
        """Whether the template is sought in the scene, not just laid over it."""
        return self.scene.area > 2 * self.template.area


@dataclass(frozen=True)
class Hypothesis:
    """A transform that some of a matcher's pairs agree on.

    Attributes:
        model: the richest that those pairs can fix.
        significance: -log10 of how often chance would give such pairs. If the pixels chose them, all that counts is
            how far their place stands out from the rest of the scene; minus infinity if it does not.
        weight: from 0 to 1, how far that can be trusted: less if the pairs crowd together, or if many candidates
            agree at wrong offsets too.
        is_from_pixels: comparing the pixels proposed it, not descriptors.
        is_by_outline: only the coarsest edges did so.
        is_by_edges: descriptors of edges proposed it, so the tones are unlikely to agree.
        is_exact: the points are the images' whole content, as stars are, and more exact than tracking would be.
    """

    fit: Fit
    model: str
    significance: float
    weight: float = 1.0
    is_from_pixels: bool = False
    is_exact: bool = False
    is_by_outline: bool = False
    is_by_edges: bool = False


@dataclass(frozen=True)
class Measurement:
    """A hypothesis refined on the pixels. Every way of refining reports in these terms.

    Attributes:
        significance: -log10 of the probability that the two images would agree as well at a wrong place.
        share: of the overlap's detail, the part that agrees.
        least_uncertainty: in scene pixels; what the method cannot resolve, however well its points agree.
        flaw: ink that is missing or added, over what is allowed; if refining showed it.
        is_by_edges: the edges agree, whatever the tones do.
        is_bent: a bend was allowed for, whether or not one was found.
    """

    fit: Fit
    significance: float
    share: float
    least_uncertainty: float = 0.0
    flaw: float | None = None
    is_by_edges: bool = False
    is_bent: bool = False
