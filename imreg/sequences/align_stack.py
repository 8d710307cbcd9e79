"""`align_stack`."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any

from imreg.errors import InputError
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.files.rasters.stack import depth_warning
from imreg.geometry.limits import Range
from imreg.geometry.transforms import DEFORMABLE
from imreg.images.picture import Picture
from imreg.images.reading import ImageSource, masked, one_channel
from imreg.keypoints.prepared import Image, picture_of, with_channels
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName
from imreg.results.registration import Registration
from imreg.search.options import Effort, Model, Options, Start, check_channel_number
from imreg.sequences.following import Follower, legs, reference_picture
from imreg.sequences.frame_results import of_frames
from imreg.sequences.inputs import Frames, frames_of, reference_number
from imreg.sequences.smoothing import steadied


def align_stack(
    frames: "str | os.PathLike[str] | Iterable[Image]",
    reference: "int | Image" = 0,
    *,
    channel: int | None = None,
    smooth: int | None = None,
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
    exact: bool = False,
) -> list[Registration]:
    """One result for each frame, from that frame to the reference.

    Each frame starts from the one before. A frame that is not found does not affect the others. The results hold no
    pixels: `warp()` reads its frame from `frames` again, which an iterator does not allow.

    Args:
        frames: an array with the frames along its first axis; any iterable of images; or the path of a multi-page
            TIFF, a FITS cube, a video, a folder, or a pattern such as "run/*.png".
        reference: the number of a frame, or an image.
        channel: the channel or band to register on, counted from 0. By default a hyperstack's first, or all bands.
        smooth: keep a moving camera's path, and smooth it over so many frames on each side. There is then no
            reference, and each result moves its frame onto that path by a similarity, or by a simpler `model`.
        exact: whether a frame must have the reference's content throughout.
        template_mask, scene_mask: for every frame, and for the reference.
        initial: for the first frame, if the reference is an image.
        matcher, model, effort, geometry_only, seed, min_score, color, scales, angles, mirror: as for `match`.

    Returns:
        The results, in the order of the frames.

    Raises:
        InputError: if a frame cannot be read, the reference is blank, or an option is unknown.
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
    )
    check_channel_number(channel)
    _check_smooth(smooth, reference, model)
    if isinstance(frames, str | os.PathLike):
        files = frames_of(Path(frames), channel, MAX_MEGAPIXELS, must=True)
        with files.reading():
            if smooth is None:
                results = _followed(len(files), files.picture, reference, options, channel, frames)
            else:
                results = _smoothed(map(files.picture, range(len(files))), options, smooth)
        for warning in _stack_warnings(files, os.fspath(frames)):
            warnings.warn(warning, stacklevel=2)
        return of_frames(results, files)
    if not isinstance(frames, Iterable) or isinstance(frames, bytes) or getattr(frames, "ndim", 3) < 3:
        raise InputError("frames must be a path, an array of the shape (frames, height, width), or a list of images")

    given: Any = frames
    can_be_read_again = isinstance(frames, Sequence) or hasattr(frames, "shape")
    pictures = (_steering(frame, index, channel) for index, frame in enumerate(given))
    if smooth is not None:
        results = _smoothed(pictures, options, smooth)
    elif can_be_read_again:
        results = _followed(len(given), lambda at: _steering(given[at], at, channel), reference, options, channel)
    else:
        results = _streamed(pictures, reference, options, channel)
    return of_frames(results, frames if can_be_read_again else None)


def _check_smooth(smooth: Any, reference: Any, model: str) -> None:
    if smooth is None:
        return
    if not isinstance(smooth, Integral) or isinstance(smooth, bool) or smooth < 1:
        raise InputError(f"smooth must be a number of frames, 1 or more, not {smooth!r}")
    if not isinstance(reference, Integral) or reference != 0 or model == DEFORMABLE:
        raise InputError("smooth follows the camera's own path, so it takes no reference and no deformable model")


def _smoothed(pictures: Iterator[Picture], options: Options, reach: int) -> list[Registration]:
    return steadied((masked(picture, options.template_mask) for picture in pictures), options, int(reach))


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


def _streamed(pictures: Iterator[Picture], reference: Any, options: Options, channel: int | None) -> list[Registration]:
    """Only the frames up to the reference are held. Each is read as it comes, so its buffer may be reused."""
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
    role = "reference" if index is None else f"frame {index}"
    if channel is None:
        return picture_of(image, role)
    picture = with_channels(image, role)
    return picture if index is None and picture.raster.bands == 1 else one_channel(picture, channel)
