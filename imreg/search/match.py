"""`match` and `match_all`."""

import warnings

from imreg.geometry.limits import Range
from imreg.images.reading import ImageSource
from imreg.keypoints.prepared import Image
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName
from imreg.results.copies import Copies
from imreg.results.registration import Registration
from imreg.search.channels import on_channel
from imreg.search.options import Effort, Model, Options, Region, Start
from imreg.search.run import all_matches, best_match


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
    channel: int | None = None,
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
        channel: the band that steers, counted from 0; by default all. `warp` still moves every band.

    Returns:
        The best place, or why there is none.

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
        exact=exact,
        region=region,
        timeout=timeout,
    )
    return on_channel(_best_alone, template, scene, options, channel)[0]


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
    channel: int | None = None,
) -> list[Registration]:
    """Find every copy of `template` in `scene`. A warning counts the real places that were refused.

    Args:
        template, scene, matcher, model, effort, geometry_only, template_mask, scene_mask, seed: as for `match`.
        min_score, color, scales, angles, mirror, initial, exact, region, timeout, channel: likewise.

    Returns:
        One result for each copy, best first, up to 1,000; an empty list if there is none.

    Raises:
        InputError: if an image cannot be read, or an option is unknown.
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
        exact=exact,
        region=region,
        timeout=timeout,
    )
    results = on_channel(all_matches, template, scene, options, channel)
    if results[0]:
        return Copies(results)
    for warning in results[0].warnings:  # an empty list cannot say that time ran out, or that places were refused
        warnings.warn(warning, stacklevel=2)
    return []


def _best_alone(template: Image, scene: Image, options: Options) -> list[Registration]:
    return [best_match(template, scene, options)]
