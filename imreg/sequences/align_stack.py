"""`align_stack`."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any

from imreg.errors import InputError
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.rasters.stack import band_of, depth_warning
from imreg.geometry.limits import Range
from imreg.images.picture import Picture, make_picture
from imreg.images.reading import ImageSource, masked
from imreg.keypoints.prepared import Image, picture_of
from imreg.matchers.protocol import Matcher
from imreg.results.registration import Registration
from imreg.search.options import Effort, MatcherName, Model, Options, Start
from imreg.sequences.following import Follower, legs, reference_picture
from imreg.sequences.inputs import Frames, frames_of, reference_number


def align_stack(
    frames: "str | os.PathLike[str] | Iterable[Image]",
    reference: "int | Image" = 0,
    *,
    channel: int | None = None,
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
    """One result for each frame, from that frame to the reference. The other options are those of `match`.

    Each frame starts from the one before. A frame that is not found does not affect the others. The results hold no
    pixels: `warp()` reads its frame from `frames` again, which an iterator does not allow.

    Args:
        frames: an array with the frames along its first axis; any iterable of images; or the path of a multi-page
            TIFF, a FITS cube, a video, a folder, or a pattern such as "run/*.png".
        reference: the number of a frame, or an image.
        channel: the channel or band to register on, counted from 0. By default a hyperstack's first, or all bands.
        template_mask, scene_mask: for every frame, and for the reference.
        initial: for the first frame, if the reference is an image.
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
    if channel is not None and not isinstance(channel, Integral):
        raise InputError(f"channel must be a whole number, not {channel!r}")
    if isinstance(frames, str | os.PathLike):
        files = frames_of(Path(frames), channel, MAX_MEGAPIXELS, must=True)
        with files.reading():
            results = _followed(len(files), files.picture, reference, options, channel, frames)
        for warning in _stack_warnings(files, os.fspath(frames)):
            warnings.warn(warning, stacklevel=2)
        return [replace(result, _reread=partial(_from_file, files, index)) for index, result in enumerate(results)]
    if not isinstance(frames, Iterable) or isinstance(frames, bytes) or getattr(frames, "ndim", 3) < 3:
        raise InputError("frames must be a path, an array of the shape (frames, height, width), or a list of images")
    if not isinstance(frames, Sequence) and not hasattr(frames, "shape"):
        return _streamed(iter(frames), reference, options, channel)
    given: Any = frames
    results = _followed(len(given), lambda index: _steering(given[index], index, channel), reference, options, channel)
    return [replace(result, _reread=partial(_from_list, given, index)) for index, result in enumerate(results)]


def _followed(
    count: int,
    picture: Callable[[int], Picture],
    reference: Any,
    options: Options,
    channel: int | None,
    name: object = "frames",
) -> list[Registration]:
    number = reference_number(count, int(reference), name) if isinstance(reference, Integral) else None
    fixed = _steering(reference, None, channel) if number is None else picture(number)
    fixed = reference_picture(fixed, options, number)
    results: dict[int, Registration] = {}
    for leg in legs(count, number):
        follower = Follower.starting(options, fixed, number)
        for index in leg:
            results[index] = follower.follow(index, masked(picture(index), options.template_mask))
    return [results[index] for index in range(count)]


def _streamed(frames: Iterator[Image], reference: Any, options: Options, channel: int | None) -> list[Registration]:
    """Only the frames up to the reference are held. Each is read as it comes, so its buffer may be reused."""
    pictures = (_steering(frame, index, channel) for index, frame in enumerate(frames))
    if isinstance(reference, Integral):
        head = list(islice(pictures, int(reference) + 1 if int(reference) >= 0 else None))
        results = _followed(len(head), head.__getitem__, reference, options, channel)
        if int(reference) < 0:
            return results
        number = len(head) - 1
        follower = Follower.starting(options, reference_picture(head.pop(), options, number), number)
    else:
        fixed = reference_picture(_steering(reference, None, channel), options, None)
        results = []
        follower = Follower.starting(options, fixed, None)
    for index, picture in enumerate(pictures, len(results)):
        results.append(follower.follow(index, masked(picture, options.template_mask)))
    return results


def _stack_warnings(files: Frames, name: str) -> Iterator[str]:
    if files.stack is None:
        return
    for note in files.stack.notes:
        yield f"{name} {note}"
    if depth := depth_warning(files.stack, None):
        yield depth


def _steering(image: Image, index: int | None, channel: int | None) -> Picture:
    """The channel of a frame that is registered. A separate reference has no `index`, and may be grey."""
    picture = picture_of(image, "reference" if index is None else f"frame {index}")
    if channel is None or (index is None and picture.raster.bands == 1):
        return picture
    return make_picture(picture.name, band_of(picture.raster, channel, picture.name))


def _from_list(frames: Any, index: int) -> Picture:
    return picture_of(frames[index], f"frame {index}")


def _from_file(files: Frames, index: int) -> Picture:
    """Read a frame again with all its bands; or, from a hyperstack, the channel that was used for registration."""
    is_hyperstack = files.stack is not None and files.stack.has_channels
    own = replace(files, stack=copy(files.stack), channel=files.channel if is_hyperstack else None)
    with own.reading():
        return own.picture(index)
