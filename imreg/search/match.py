"""`match` and `match_all`."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

from imreg.geometry.limits import Range
from imreg.images.reading import ImageSource
from imreg.keypoints.prepared import Image, PreparedImage, picture_of
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import resolve
from imreg.results.registration import Registration
from imreg.search.answers import Given, better_mirrored, found, missed
from imreg.search.decision import Decision
from imreg.search.loop import MAX_COPIES, Search
from imreg.search.options import Effort, MatcherName, Model, Options, Region, Start
from imreg.threads import both

OUT_OF_TIME = "time ran out after {:g} s, before the search was over"
TOO_MANY = f"the search stopped at its limit of {MAX_COPIES:,} copies, so there may be more; search it in regions"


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
    exact: bool | None = None,
    region: Region | None = None,
    timeout: float | None = None,
) -> Registration:
    """Find where `template` lies in `scene`. "Not found" is a result, not an exception.

    Args:
        template, scene: a path, bytes, an open file, an array, a Pillow image, or the result of `prepare`.
        matcher: a name, an object from `imreg.matchers`, or your own.
        model: "translation", "rigid", "similarity", "affine", "homography", or "deformable": a smooth bend
            beneath a homography.
        effort: "quick" stops after the cheap ways of searching; "thorough" goes on to the costly ones.
        geometry_only: match the keypoints' positions, with no descriptor.
        template_mask, scene_mask: zero where the image's pixels must not steer the fit.
        seed: for the robust fit's samples.
        min_score: None lets imreg decide. From 0 to 1: the best place with at least this `score`; 0 always answers.
        color: whether the colours must agree. None: only if the copy must be `exact`.
        scales, angles: (low, high) of the result's `scale`, and of its `angle` in degrees.
        mirror: whether a mirror image may match too.
        initial: a 3x3 matrix or an earlier result. The search looks there first, and it settles a tie.
        exact: whether the copy must have the same content. None: only a label, an icon or a glyph must.
        region: (x0, y0, x1, y1), the part of the scene to search. Coordinates stay the whole scene's.
        timeout: in seconds. The result is then the best so far, or a miss, and either says that time ran out.

    Raises:
        InputError: if an image cannot be read or an option is unknown.
    """
    options = Options.of(locals())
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
    exact: bool | None = None,
    region: Region | None = None,
    timeout: float | None = None,
) -> list[Registration]:
    """Find every copy of `template` in `scene`, best first; an empty list if there is none. See `match`."""
    options = Options.of(locals())
    return register(template, scene, options, every_copy=True, with_miss=False)


def register(
    template: Image,
    scene: Image,
    options: Options,
    every_copy: bool = False,
    with_miss: bool = True,
    on_source: Callable[[str], None] = lambda name: None,
) -> list[Registration]:
    """The best copy or every copy; or, `with_miss`, one result that says why there is none."""
    deadline = time.monotonic() + (options.timeout or math.inf)
    pictures = both(
        lambda: picture_of(template, "template", options.template_mask, options.max_megapixels),
        lambda: picture_of(scene, "scene", options.scene_mask, options.max_megapixels),
        at_once=not isinstance(template, PreparedImage) and not isinstance(scene, PreparedImage),
    )
    pair, offset = options.pair(*pictures)
    for role, picture in ("template", pair.template), ("scene", pair.scene):
        if picture.is_blank:
            return [Registration(f"the {role} is blank, so it has no keypoints", _pictures=pictures)] * with_miss
    given, matcher = Given(pictures, offset), resolve(options.matcher)
    search = Search(replace(pair, every_copy=every_copy), options.policy(pair.template), matcher, on_source, deadline)
    search.run(options.sides)
    if not search.places.accepted and options.geometry_only and search.too_large is not None:
        raise search.too_large  # no source could run
    late = [OUT_OF_TIME.format(options.timeout)] if search.is_out_of_time else []
    if not search.places.accepted and not with_miss:
        for warning in late:  # an empty list cannot say it
            warnings.warn(warning, stacklevel=3)
        return []
    mirrored = None if options.mirror else better_mirrored(search)
    if mirrored is not None or not search.places.accepted:
        miss = missed(search, given, mirrored)
        reasons = [*late, miss.reason] if search.places.decisions or not late else late
        return [replace(miss, reason="; ".join(reasons), _warnings=tuple(late))] * with_miss
    answers = [(copy, False) for copy in search.places.copies()] if every_copy else [search.places.best()]
    shared = *late, *[TOO_MANY] * (every_copy and len(search.places.accepted) >= MAX_COPIES)
    results = (_credited(found(*one, given, is_best=one is answers[0]), one[0], options) for one in answers)
    return [replace(result, _warnings=(*result.warnings, *shared)) for result in results]


def _credited(result: Registration, decision: Decision, options: Options) -> Registration:
    """Add a warning if the user chose a matcher and the answer was found without it, unless it came from `initial`."""
    if options.matcher == Options.matcher or decision.hypothesis.matches is not None or decision.source == "initial":
        return result
    warning = f"the chosen matcher had no part in this answer; {decision.source} found it on the pixels"
    return replace(result, _warnings=(*result.warnings, warning))
