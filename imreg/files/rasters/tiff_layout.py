"""Which page of a TIFF is which time, depth and channel; and whether the file has all its pages."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import tifffile

from imreg.arrays import Array
from imreg.errors import InputError

CUT_SHORT = "the file is damaged or cut short"
SPARE_SHARE, SPARE_BYTES = 0.05, 4096  # what may follow a whole file's only page, in tags and padding
MOST_PLANNED = 100  # planes in a Micro-Manager index, for each that was taken


@dataclass(frozen=True)
class PlaneOrder:
    """The planes of one image in an open file.

    Attributes:
        shape, axes: of the planes; empty if there is only one.
        samples: gives a plane's (h, w, bands) samples, by its number in that order.
        imagej: ImageJ's description, with its labels in that order.
        image: which of the images in OME's description this is.
        others: how many more images the file holds.
        absent: how many planes were never taken. They read as zeros.
    """

    shape: tuple[int, ...]
    axes: str
    samples: Callable[[int], Array]
    imagej: dict[str, Any] | None
    image: int = 0
    others: int = 0
    absent: int = 0


def layout_of(tiff: tifffile.TiffFile, number: int | None = None) -> PlaneOrder:
    """The layout of series `number`, by default the first, in a file whose description gives a layout."""
    if tiff.is_mmstack:
        return _of_micro_manager(tiff)
    # Every file of an OME data set describes all its images, of which the first may lie in another file.
    if number is None:
        number = next((index for index, series in enumerate(tiff.series) if series.keyframe.parent is tiff), 0)
    series = tiff.series[number]
    # The first axes count the pages, and the rest lie within one.
    depth = next((n for n in range(series.ndim) if math.prod(series.shape[n:]) == series.keyframe.size), 0)
    axes = series.axes[:depth]
    pages = np.arange(math.prod(series.shape[:depth])).reshape(series.shape[:depth])
    imagej = tiff.imagej_metadata
    if series.kind == "imagej":  # it can be written only in ImageJ's usual order
        order = sorted(range(depth), key=lambda axis: "TZC".find(axes[axis]))
        axes = "".join(axes[axis] for axis in order)
        pages = pages.transpose(order)
        if isinstance(labels := imagej.get("Labels"), list) and len(labels) == pages.size:
            imagej = imagej | {"Labels": [labels[page] for page in pages.flat]}
    others = sum(other.keyframe.parent is tiff and is_picture(other.keyframe) for other in tiff.series) - 1

    def samples(index: int) -> Array:
        return _of_series(series, int(pages.flat[index]))

    return PlaneOrder(pages.shape, axes, samples, imagej, number, max(others, 0))


def check_whole(tiff: tifffile.TiffFile) -> None:
    """Refuse a file that has lost pages. tifffile would give those that are left, with no error."""
    if tiff.is_mmstack:  # Micro-Manager's index lists the pages, and each is checked as it is read
        return
    first = tiff.pages.first
    file = tiff.filehandle
    count = len(tiff.pages)
    if (link := tiff.pages.next_page_offset) is not None:  # the last page links to no other
        file.seek(link)
        if file.read(tiff.tiff.offsetsize).strip(b"\0") and not tiff.is_scanimage:
            raise InputError(f"{CUT_SHORT} after page {count - 1}")
    promised = _promised_pages(tiff)
    # Uncompressed planes may follow the first with no directories of their own.
    room = (file.size - first.dataoffsets[0]) // first.nbytes if first.is_final else 0
    present = max(count, room)
    has_too_few = isinstance(promised, int) and 0 < present < promised
    if has_too_few and (present > 1 or _is_cut(first)):
        raise InputError(f"{CUT_SHORT}: it promises {promised} pages, and has {present}")


def _promised_pages(tiff: tifffile.TiffFile) -> Any:
    """The number of pages by the file's description, which may be any text."""
    first = tiff.pages.first
    description = first.shaped_description if tiff.is_shaped else None
    if description and '"truncated": true' in description:
        return math.prod(tifffile.tifffile.shaped_description_metadata(description)["shape"]) // first.size
    if first.samplesperpixel > 1 and len(tiff.pages) > 1:  # ImageJ may have counted each band as an image
        return 1
    return (tiff.imagej_metadata or {}).get("images", 1)


def _is_cut(page: Any) -> bool:
    """Whether much of a second plane follows the only page, which shows that the file was truncated.

    The description alone does not show that, since an editor that saves one page of a stack may keep it.
    """
    return bool(page.parent.filehandle.size - page.dataoffsets[0] > (1 + SPARE_SHARE) * page.nbytes + SPARE_BYTES)


def is_picture(page: Any) -> bool:
    """Whether a page is an image proper, and not a thumbnail, an overview or a mask."""
    return not page.keyframe.is_reduced and not page.keyframe.is_mask


def samples_of(page: Any) -> Array:
    """A page's (h, w, bands) samples. A truncated page is refused, since tifffile would fill the rest with zeros."""
    ends = (start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=False))
    if not page.size or max(ends, default=0) > page.parent.filehandle.size:
        raise InputError("the image is damaged or truncated")
    return _with_bands_last(page.asarray(squeeze=False))


def _with_bands_last(planes: Array) -> Array:
    """Convert tifffile's (separate bands, depth, height, width, interleaved bands) to (h, w, bands) at depth 0."""
    return np.moveaxis(planes[:, 0, ..., 0], 0, -1) if len(planes) > 1 else planes[0, 0]


def _of_series(series: Any, index: int) -> Array:
    key = series.keyframe
    tiff = key.parent
    if series.dataoffset is not None and len(series) < series.size // key.size:  # only the first has a directory
        tiff.filehandle.seek(series.dataoffset + index * key.nbytes)
        values = tiff.filehandle.read_array(tiff.byteorder + key.dtype.char, key.size)
        return _with_bands_last(values.reshape(key.shaped))
    if (page := series[index]) is None:
        raise InputError("the file lacks this page")
    return samples_of(page)


def _of_micro_manager(tiff: tifffile.TiffFile) -> PlaneOrder:
    """The layout of a Micro-Manager file, from its own index, since the pages lie in the order of acquisition.

    tifffile would gather the other positions from their files, and it guesses the order.
    """
    index = tiff.micromanager_metadata["IndexMap"].astype(np.int64)
    channel, depth, time, position, offset = index[index[:, 4] > 0].T
    if len(positions := np.unique(position)) != 1:
        raise InputError(
            f"it holds {len(positions)} stage positions, which need a reference each; "
            "save each in a file of its own, as Bio-Formats' bfconvert does with -series"
        )
    places = [np.unique(values, return_inverse=True)[1] for values in (time, depth, channel)]
    shape = [int(place.max()) + 1 for place in places]
    if math.prod(shape) > MOST_PLANNED * len(offset):
        raise InputError(f"{CUT_SHORT}: its index of planes makes no sense")
    offsets = np.zeros(shape, np.int64)
    offsets[tuple(places)] = offset
    axes = "".join(axis for axis, size in zip("TZC", shape, strict=True) if size > 1)
    samples = partial(_at_offset, tiff, offsets.ravel())
    absent = int(np.count_nonzero(offsets == 0))
    return PlaneOrder(offsets.squeeze().shape, axes, samples, tiff.imagej_metadata, int(positions[0]), absent=absent)


def _at_offset(tiff: tifffile.TiffFile, offsets: Array, index: int) -> Array:
    first = tiff.pages.first
    if not offsets[index]:
        return _with_bands_last(np.zeros(first.shaped, first.dtype))
    try:
        return samples_of(tifffile.TiffFrame(tiff, index, offset=int(offsets[index]), keyframe=first))
    except (struct.error, tifffile.TiffFileError):
        raise InputError(CUT_SHORT) from None
