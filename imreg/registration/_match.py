"""`match` and `match_all`."""

from collections.abc import Callable
from dataclasses import dataclass

from imreg._errors import InputError, require_choice
from imreg._threads import both
from imreg.files._decode import MAX_MEGAPIXELS
from imreg.geometry._transforms import MODELS
from imreg.images._picture import ImageSource
from imreg.matchers._protocol import Matcher
from imreg.matchers._registry import resolve
from imreg.registration._ladder import EFFORTS, ladder
from imreg.registration._prepared import Image, PreparedImage, picture_of
from imreg.registration._result import Registration
from imreg.registration._rivals import best_of, may_have_rivals, repeating_choice
from imreg.registration._search import Find, Search, distinct_copies
from imreg.registration._task import Task


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `match`, checked; and the two that only the command line sets."""

    matcher: str | Matcher = "topology"
    model: str = "homography"
    effort: str = "thorough"
    geometry_only: bool = False
    template_mask: "ImageSource | None" = None
    scene_mask: "ImageSource | None" = None
    seed: int = 0
    max_megapixels: float = MAX_MEGAPIXELS

    def __post_init__(self) -> None:
        resolve(self.matcher)
        require_choice("model", self.model, MODELS)
        require_choice("effort", self.effort, EFFORTS)
        if not hasattr(self.seed, "__index__") or self.seed < 0:
            raise InputError(f"seed must be a whole number, 0 or more, not {self.seed!r}")


def match(
    template: Image,
    scene: Image,
    *,
    matcher: str | Matcher = "topology",
    model: str = "homography",
    effort: str = "thorough",
    geometry_only: bool = False,
    template_mask: "ImageSource | None" = None,
    scene_mask: "ImageSource | None" = None,
    seed: int = 0,
) -> Registration:
    """Find where `template` lies in `scene`. "Not found" is a result, not an exception.

    Args:
        template, scene: a path, an array (grey, RGB or RGBA), a Pillow image, or the result of `prepare`.
        matcher: a name, an object from `imreg.matchers`, or your own.
        model: "translation", "rigid", "similarity", "affine" or "homography".
        effort: "quick" stops after the SIFT attempts; "thorough" goes on to the costly ones.
        geometry_only: match the keypoints' positions, with no descriptor.
        template_mask, scene_mask: zero where the image's pixels must have no effect.
        seed: for the robust fit's samples.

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
    )
    return register(template, scene, options)[0]


def match_all(
    template: Image,
    scene: Image,
    *,
    matcher: str | Matcher = "topology",
    model: str = "homography",
    effort: str = "thorough",
    geometry_only: bool = False,
    template_mask: "ImageSource | None" = None,
    scene_mask: "ImageSource | None" = None,
    seed: int = 0,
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
    )
    return [result for result in register(template, scene, options, every_copy=True) if result]


def register(
    template: Image,
    scene: Image,
    options: Options,
    every_copy: bool = False,
    on_rung: Callable[[str], None] = lambda name: None,
) -> list[Registration]:
    """The best copy or every copy; or one result that says why there is none."""
    pictures = both(
        lambda: picture_of(template, "template", options.template_mask, options.max_megapixels),
        lambda: picture_of(scene, "scene", options.scene_mask, options.max_megapixels),
        at_once=not isinstance(template, PreparedImage) and not isinstance(scene, PreparedImage),
    )
    for role, picture in zip(("template", "scene"), pictures, strict=True):
        if picture.is_blank:
            return [Registration(f"the {role} is blank, so it has no keypoints", _pictures=pictures)]
    task = Task(*pictures, resolve(options.matcher), options.model, options.seed)
    search = Search(task, on_rung)
    finds = search.climb(ladder(task, options.effort, options.geometry_only), every_copy)

    def result(find: Find, ambiguous: bool) -> Registration:
        return Registration("", find.rung.name, ambiguous, find.alignment, options.model, pictures)

    first = next(finds, None)
    if first is None:
        return [Registration(search.reason, _pictures=pictures)]
    if every_copy:
        return [result(find, False) for find in distinct_copies([first, *finds])]
    if not may_have_rivals(first):
        return [result(first, False)]
    settled = repeating_choice(task, first) if first.rung.family != "correlation" else None
    return [result(*(settled or best_of([first, *finds])))]
