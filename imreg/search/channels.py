"""A search on one channel of two images."""

from collections.abc import Callable
from dataclasses import replace

from imreg.images.picture import Picture
from imreg.images.reading import masked
from imreg.keypoints.prepared import Image, steering_pair, with_channels
from imreg.results.registration import Registration
from imreg.search.options import Options, check_channel_number


def on_channel(
    search: Callable[[Image, Image, Options], list[Registration]],
    template: Image,
    scene: Image,
    options: Options,
    channel: int | None,
) -> list[Registration]:
    """Search that channel alone, if one is given. What is found holds the whole images, so that every band warps."""
    check_channel_number(channel)
    if channel is None:
        return search(template, scene, options)
    ours = with_channels(template, "template", options.max_megapixels)
    theirs = with_channels(scene, "scene", options.max_megapixels)
    results = search(*steering_pair(ours, theirs, channel), options)
    whole = masked(ours, options.template_mask), masked(theirs, options.scene_mask)
    return [_holding(result, whole) if result else result for result in results]


def _holding(result: Registration, pictures: tuple[Picture, Picture]) -> Registration:
    alternatives = tuple(_holding(other, pictures) for other in result.alternatives)
    return replace(result, _pictures=pictures, alternatives=alternatives)
