"""Reading TIFF, in any layout and compression, by what its tags say the samples are."""

import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from imreg._arrays import Array
from imreg._errors import InputError
from imreg.files._exif import DESCRIPTIVE, EXIF_IFD, GPS_IFD, ORIENTATION
from imreg.files._grid import GEOTIFF, Grid
from imreg.files._microscopy import pixel_size
from imreg.files._raster import SEVERAL_PAGES, Metadata, Raster, check_size

XMP, ICC, GDAL_METADATA, GDAL_NODATA, DNG_VERSION = 700, 34675, 42112, 42113, 50706
_COLOURS: dict[int, Any] = {
    PHOTOMETRIC.MINISWHITE: "negative",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.PALETTE: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.CIELAB: "rgb",
}
_RAW = "it is a camera's raw file; develop it to TIFF first, with darktable or RawTherapee for instance"


def read(file: BinaryIO, _kind: str, max_megapixels: float) -> tuple[Raster, int]:
    """The first picture as stored, and its orientation. Channels that ImageJ or OME keep as pages become bands."""
    with tifffile.TiffFile(file) as tiff:
        page, series = first_picture(tiff), tiff.series[0] if tiff.is_imagej or tiff.is_ome else None
        has_channel_pages = series is not None and series.axes == "CYX" and page.samplesperpixel == 1
        bands = series.shape[0] if series is not None and has_channel_pages else page.samplesperpixel
        check_size(page.imagewidth, page.imagelength, bands, max_megapixels)
        if series is not None and has_channel_pages:
            samples, has_more = np.moveaxis(series.asarray(), 0, -1), len(tiff.series) > 1
        else:
            samples = samples_of(page, tiff.filehandle.size)
            has_more = page.imagedepth > 1 or _has_more_pages(tiff) or bool(series and series.size > page.size)
        raster = interpreted(page, samples, has_channel_pages)
        raster = replace(raster, metadata=metadata_of(tiff, page, file, has_channel_pages), grid=grid_of(tiff, page))
        return replace(raster, notes=(SEVERAL_PAGES,) * has_more), int(page.tags.valueof(ORIENTATION, 1))


def samples_of(page: Any, file_size: int) -> Array:
    """(h, w, bands). tifffile would fill what a file lacks with zeros."""
    ends = (start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=False))
    if not page.size or max(ends, default=0) > file_size:
        raise InputError("the image is damaged or truncated")
    return with_bands_last(page.asarray(squeeze=False))


def with_bands_last(planes: Array) -> Array:
    """From tifffile's (separate bands, depth, height, width, interleaved bands)."""
    return np.moveaxis(planes[:, 0, ..., 0], 0, -1) if len(planes) > 1 else planes[0, 0]


def interpreted(page: Any, samples: Array, has_channel_pages: bool = False) -> Raster:
    """(h, w, bands) samples with the meaning that the page's tags give them."""
    colour, samples = _coloured(page, samples, has_channel_pages)
    extras = [int(extra) for extra in page.extrasamples]
    alpha = next((samples.shape[2] - len(extras) + i for i, extra in enumerate(extras) if extra in (1, 2)), None)
    is_bare_rgba = colour == "rgb" and samples.shape[2] == 4 and not extras  # as OpenCV has long written it
    return Raster(
        samples[..., 0] if samples.shape[2] == 1 else samples,
        colour,
        3 if is_bare_rgba else alpha,
        _nodata(page, samples.dtype),
        is_bilevel=page.bitspersample == 1 and samples.shape[2] == 1,
    )


def is_picture(page: Any) -> bool:
    """Not a thumbnail, an overview or a mask."""
    return not page.keyframe.is_reduced and not page.keyframe.is_mask


def first_picture(tiff: tifffile.TiffFile) -> Any:
    """The first page that is not a thumbnail."""
    first = tiff.pages.first
    options = (page for group in ([first], first.pages or (), tiff.pages) for page in group)
    page = next(filter(is_picture, options), first)
    is_canon = tiff.filehandle.seek(8) and tiff.filehandle.read(2) == b"CR"
    if DNG_VERSION in first.tags or is_canon or page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
        raise InputError(_RAW)
    if page.photometric not in _COLOURS:
        raise InputError(f"its colours are {getattr(page.photometric, 'name', 'unknown')}; convert them to RGB")
    if page.compression != 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(f"its compression, {getattr(page.compression, 'name', page.compression)}, cannot be read")
    return page


def _has_more_pages(tiff: tifffile.TiffFile) -> bool:
    pictures = filter(is_picture, tiff.pages)
    return next(pictures, None) is not None and next(pictures, None) is not None


def _coloured(page: Any, samples: Array, has_channel_pages: bool) -> tuple[Any, Array]:
    """The colours that the samples have, and (h, w, bands) samples in them."""
    if has_channel_pages:
        return "grey", samples
    colour, is_jpeg = _COLOURS[page.photometric], page.compression in (6, 7, 34892, 33007)
    if page.photometric == PHOTOMETRIC.PALETTE:
        palette = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
        return colour, np.dstack([palette.astype(np.uint8)[samples[..., 0].astype(np.uint16)], samples[..., 1:]])
    is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and not (is_jpeg and page.planarconfig == 1)
    if is_ycbcr or page.photometric == PHOTOMETRIC.CIELAB:
        return colour, _as_rgb(samples, is_ycbcr)
    if isinstance(page.bitspersample, int) and page.bitspersample < 8:
        samples = samples.astype(np.uint8) * np.uint8(255 // (2**page.bitspersample - 1))
    return colour if samples.shape[2] >= {"rgb": 3, "cmyk": 4}.get(colour, 1) else "grey", samples


def _as_rgb(samples: Array, is_ycbcr: bool) -> Array:
    import cv2

    if samples.itemsize != 1 or samples.shape[2] != 3:
        raise InputError("its colours are YCbCr or Lab at a depth that cannot be read; convert them to RGB")
    if is_ycbcr:
        return cv2.cvtColor(samples[..., [0, 2, 1]], cv2.COLOR_YCrCb2RGB)
    return cv2.cvtColor(samples.view(np.uint8) ^ np.array([0, 128, 128], np.uint8), cv2.COLOR_Lab2RGB)


def _nodata(page: Any, dtype: np.dtype) -> float | None:
    try:
        value = float(str(page.tags.valueof(GDAL_NODATA)).replace(",", "."))
    except ValueError:
        return None
    if dtype.kind == "f":  # as the samples hold it; the text often has too few digits for the type's extremes
        return float(dtype.type(np.clip(value, float(np.finfo(dtype).min), float(np.finfo(dtype).max))))
    return value if dtype.kind in "iu" and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else None


def metadata_of(tiff: tifffile.TiffFile, page: Any, file: BinaryIO, has_channel_pages: bool) -> Metadata:
    own = {
        "compression": int(page.compression),
        "has_predictor": page.predictor != 1,
        "is_planar": page.planarconfig == 2,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "extrasamples": tuple(int(extra) for extra in page.extrasamples),
        "has_channel_pages": has_channel_pages,
        "imagej": tiff.imagej_metadata,
        "ome": tiff.ome_metadata,
        "gdal": page.tags.valueof(GDAL_METADATA),
    }
    is_prose = page.description and not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped)
    if tiff.is_shaped:
        own["shaped"] = {key: value for key, value in tiff.shaped_metadata[0].items() if key not in ("shape", "axes")}
    xmp, icc = (value if isinstance(value := page.tags.valueof(tag), bytes) else None for tag in (XMP, ICC))
    return Metadata(_exif(page, file), xmp, icc, {"Comment": page.description} if is_prose else {}, {"tiff": own})


def _exif(page: Any, file: BinaryIO) -> bytes | None:
    """The tags that a JPEG would keep in its EXIF segment, in that form."""
    if not any(tag in page.tags for tag in (*DESCRIPTIVE[1:], EXIF_IFD, GPS_IFD)):
        return None
    from PIL import Image

    stored, exif = Image.Exif(), Image.Exif()
    exif.update({tag: page.tags[tag].value for tag in DESCRIPTIVE[1:] if isinstance(page.tags.valueof(tag), str)})
    try:
        if not page.parent.is_bigtiff and (EXIF_IFD in page.tags or GPS_IFD in page.tags):
            file.seek(0)
            stored.load_from_fp(file)
            exif.update({tag: stored.get_ifd(tag) for tag in (EXIF_IFD, GPS_IFD) if tag in stored})
        return exif.tobytes()
    except (SyntaxError, ValueError, TypeError, OSError, struct.error):
        return None


def grid_of(tiff: tifffile.TiffFile, page: Any) -> Grid:
    tags = [page.tags[code] for code in GEOTIFF if code in page.tags]
    geotiff = tuple((tag.code, int(tag.dtype), tag.count, tag.value, True) for tag in tags)
    across, down = page.get_resolution()
    to_inch = {2: 1.0, 3: 2.54}.get(int(page.resolutionunit)) if 282 in page.tags and min(across, down) > 0 else None
    dpi = None if to_inch is None else (across * to_inch, down * to_inch)
    return Grid(dpi, pixel_size(tiff.imagej_metadata, tiff.ome_metadata, (across, down)), geotiff)
