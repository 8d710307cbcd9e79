"""`match` and `match_all`."""

from collections.abc import Callable
from dataclasses import replace

from imreg._threads import both
from imreg.geometry._limits import Range
from imreg.images._reading import ImageSource
from imreg.matchers._protocol import Matcher
from imreg.matchers._registry import resolve
from imreg.registration._answers import found, is_better_mirrored, missed
from imreg.registration._finds import distinct_copies
from imreg.registration._options import Effort, MatcherName, Model, Options, Start
from imreg.registration._prepared import Image, PreparedImage, picture_of
from imreg.registration._result import Registration
from imreg.registration._search import Search


def match(
    template: Image,
    scene: Image,
    *,
    matcher: MatcherName | Matcher = "topology",
    model: Model = "homography",
    effort: Effort = "thorough",
    geometry_only: bool = False,
    template_mask: "ImageSource | None" = None,
    scene_mask: "ImageSource | None" = None,
    seed: int = 0,
    min_score: float | None = None,
    color: bool | None = None,
    scales: Range | None = None,
    angles: Range | None = None,
    mirror: bool = False,
    initial: "Start | None" = None,
) -> Registration:
    """Find where `template` lies in `scene`. "Not found" is a result, not an exception.

    Args:
        template, scene: a path, bytes, an open file, an array, a Pillow image, or the result of `prepare`.
        matcher: a name, an object from `imreg.matchers`, or your own.
        model: "translation", "rigid", "similarity", "affine", "homography", or "deformable": a smooth bend
            beneath a homography.
        effort: "quick" stops after the cheap attempts; "thorough" goes on to the costly ones.
        geometry_only: match the keypoints' positions, with no descriptor.
        template_mask, scene_mask: zero where the image's pixels must not steer the fit.
        seed: for the robust fit's samples.
        min_score: None lets imreg decide. From 0 to 1: the best place with at least this `score`; 0 always answers.
        color: whether the colours must agree. None: only for a graphic, such as an icon, a label or a button.
        scales, angles: (low, high) of the result's `scale`, and of its `angle` in degrees.
        mirror: whether a mirror image may match too.
        initial: a 3x3 matrix or an earlier result. The search looks there first, and it settles a tie.

    Raises:
        InputError: if an image cannot be read or an option is unknown.
    """
    options = Options(
        matcher=matcher,
        model=model,
        effort=effort,
        geometry_only=geometry_only,
        template_mask=template_mask,
        scene_mask=scene_mask,
        seed=seed,
        min_score=min_score,
        color=color,
        scales=scales,
        angles=angles,
        mirror=mirror,
        initial=initial,
    )
    return register(template, scene, options)[0]


def match_all(
    template: Image,
    scene: Image,
    *,
    matcher: MatcherName | Matcher = "topology",
    model: Model = "homography",
    effort: Effort = "thorough",
    geometry_only: bool = False,
    template_mask: "ImageSource | None" = None,
    scene_mask: "ImageSource | None" = None,
    seed: int = 0,
    min_score: float | None = None,
    color: bool | None = None,
    scales: Range | None = None,
    angles: Range | None = None,
    mirror: bool = False,
    initial: "Start | None" = None,
) -> list[Registration]:
    """Find every copy of `template` in `scene`, best first; an empty list if there is none. See `match`."""
    options = Options(
        matcher=matcher,
        model=model,
        effort=effort,
        geometry_only=geometry_only,
        template_mask=template_mask,
        scene_mask=scene_mask,
        seed=seed,
        min_score=min_score,
        color=color,
        scales=scales,
        angles=angles,
        mirror=mirror,
        initial=initial,
    )
    return register(template, scene, options, every_copy=True, explain=False)


def register(
    template: Image,
    scene: Image,
    options: Options,
    every_copy: bool = False,
    explain: bool = True,
    on_attempt: Callable[[str], None] = lambda name: None,
) -> list[Registration]:
    """The best copy or every copy; or, to `explain`, one result that says why there is none."""
    pictures = both(
        lambda: picture_of(template, "template", options.template_mask, options.max_megapixels),
        lambda: picture_of(scene, "scene", options.scene_mask, options.max_megapixels),
        at_once=not isinstance(template, PreparedImage) and not isinstance(scene, PreparedImage),
    )
    for role, picture in zip(("template", "scene"), pictures, strict=True):
        if picture.is_blank:
            return [Registration(f"the {role} is blank, so it has no keypoints", _pictures=pictures)] if explain else []
    task = replace(options.task(*pictures), every_copy=every_copy)
    search = Search(task, resolve(options.matcher), on_attempt)
    search.climb(options.sides)
    if not search.finds and options.geometry_only and search.too_large is not None:
        raise search.too_large  # no attempt could run
    if not search.finds or (not options.mirror and is_better_mirrored(search)):
        return [missed(search, options.mirror)] if explain else []
    if every_copy:
        return [found(find, False, pictures) for find in distinct_copies(search.finds)]
    return [found(*search.best(), pictures)]
