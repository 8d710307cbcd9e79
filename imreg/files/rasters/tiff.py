"""Reading TIFF, in any layout and compression, by what its tags say the samples are."""

import struct
from dataclasses import replace
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, PREDICTOR, RESUNIT

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.rasters.exif import DESCRIPTIVE, EXIF_IFD, GPS_IFD, ORIENTATION, X_RESOLUTION
from imreg.files.rasters.grid import GEOTIFF, Grid
from imreg.files.rasters.microscopy import pixel_size
from imreg.files.rasters.raster import COLOUR_BANDS, SEVERAL_PAGES, Metadata, Raster, check_size
from imreg.files.rasters.tiff_layout import PlaneOrder, is_picture, layout_of, samples_of

XMP = 700
ICC = 34675
GDAL_METADATA = 42112
GDAL_NODATA = 42113
DNG_VERSION = 50706
_COLOURS: dict[int, Any] = {
    PHOTOMETRIC.MINISWHITE: "negative",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.PALETTE: "grey",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.CIELAB: "rgb",
}
_ALPHAS = EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA
_JPEGS = COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG
_UNITS_PER_INCH = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}
MOST_OVERVIEWS = 24
_RAW = "it is a camera's raw file; develop it to TIFF first, with darktable or RawTherapee for instance"


def read(file: BinaryIO, _kind: str, max_megapixels: float) -> tuple[Raster, int]:
    """The first picture as stored, and its orientation. Channels that ImageJ or OME keep as pages become bands."""
    with tifffile.TiffFile(file) as tiff:
        page = first_picture(tiff)
        layout = layout_of(tiff) if tiff.is_imagej or tiff.is_ome or tiff.is_mmstack else None
        has_channel_pages = layout is not None and layout.axes == "C" and page.samplesperpixel == 1
        if layout is not None and has_channel_pages:
            check_size(page.imagewidth, page.imagelength, layout.shape[0], max_megapixels)
            samples = np.dstack([layout.samples(index) for index in range(layout.shape[0])])
            has_more = layout.others > 0
        else:
            check_size(page.imagewidth, page.imagelength, page.samplesperpixel, max_megapixels)
            samples = samples_of(page)
            has_more = page.imagedepth > 1 or _has_more_pages(tiff) or bool(layout and layout.shape)
        raster = replace(interpreted(page, samples, has_channel_pages), mask=_internal_mask(tiff, page))
        metadata = metadata_of(tiff, page, file, layout, has_channel_pages)
        notes = (SEVERAL_PAGES,) if has_more else ()
        raster = replace(raster, metadata=metadata, grid=grid_of(tiff, page), notes=notes)
        return raster, int(page.tags.valueof(ORIENTATION, 1))


def interpreted(page: Any, samples: Array, has_channel_pages: bool = False) -> Raster:
    """(h, w, bands) samples with the meaning that the page's tags give them."""
    colour, samples = _coloured(page, samples, has_channel_pages)
    palette = None
    if page.photometric == PHOTOMETRIC.PALETTE and not has_channel_pages:
        is_deep = page.colormap.max() > 255  # as it should be, but some programs write bytes
        palette = (page.colormap.T >> 8 if is_deep else page.colormap.T).astype(np.uint8)
    is_bilevel = page.bitspersample == 1 and samples.shape[2] == 1 and palette is None
    if samples.dtype == bool:
        samples = samples * np.uint8(255 if is_bilevel else 1)
    is_packed = samples.dtype.kind == "u" and not is_bilevel and page.bitspersample in range(1, 8 * samples.itemsize)
    return Raster(
        samples[..., 0] if samples.shape[2] == 1 else samples,
        colour,
        _alpha_band(page, colour, samples.shape[2]),
        _nodata(page, samples.dtype),
        is_bilevel=is_bilevel,
        palette=palette,
        bits=page.bitspersample if is_packed else None,
    )


def _alpha_band(page: Any, colour: str, bands: int) -> int | None:
    extras = page.extrasamples
    if colour == "rgb" and bands == 4 and not len(extras):  # as OpenCV has long written RGBA
        return 3
    return next((band for band, extra in enumerate(extras, bands - len(extras)) if extra in _ALPHAS), None)


def _internal_mask(tiff: tifffile.TiffFile, page: Any) -> Array | None:
    """A GeoTIFF's internal mask. GDAL keeps it as a further page, not always the second if there are overviews."""
    size = page.imagelength, page.imagewidth
    for other in islice(tiff.pages, 1, MOST_OVERVIEWS):
        if other.keyframe.is_mask and other.shape[:2] == size:
            return samples_of(other)[..., 0] != 0
    return None


def first_picture(tiff: tifffile.TiffFile) -> Any:
    """The first page that is not a thumbnail."""
    first = tiff.pages.first
    options = (page for group in ([first], first.pages or (), tiff.pages) for page in group)
    page = next(filter(is_picture, options), first)
    tiff.filehandle.seek(8)
    is_canon = tiff.filehandle.read(2) == b"CR"
    if DNG_VERSION in first.tags or is_canon or page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
        raise InputError(_RAW)
    if page.photometric not in _COLOURS:
        raise InputError(f"its colours are {getattr(page.photometric, 'name', 'unknown')}; convert them to RGB")
    if page.dtype is not None and page.dtype.kind == "c":
        raise InputError("its samples are complex; save their amplitude as an image first")
    if page.compression != COMPRESSION.NONE and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(f"its compression, {getattr(page.compression, 'name', page.compression)}, cannot be read")
    return page


def _has_more_pages(tiff: tifffile.TiffFile) -> bool:
    pictures = filter(is_picture, tiff.pages)
    return next(pictures, None) is not None and next(pictures, None) is not None


def _coloured(page: Any, samples: Array, has_channel_pages: bool) -> tuple[Any, Array]:
    """The colours that the samples have, and (h, w, bands) samples in them."""
    if has_channel_pages:
        return "grey", samples
    colour = _COLOURS[page.photometric]
    is_decoded_as_rgb = page.compression in _JPEGS and page.planarconfig == PLANARCONFIG.CONTIG
    is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and not is_decoded_as_rgb
    if is_ycbcr or page.photometric == PHOTOMETRIC.CIELAB:
        return colour, _as_rgb(samples, is_ycbcr)
    if samples.shape[2] < COLOUR_BANDS[colour]:
        return "grey", samples
    return colour, samples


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
    if dtype.kind == "f":  # round it to the samples' type; the text often has too few digits for the type's extremes
        return float(dtype.type(np.clip(value, float(np.finfo(dtype).min), float(np.finfo(dtype).max))))
    return value if dtype.kind in "iu" and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else None


def metadata_of(
    tiff: tifffile.TiffFile, page: Any, file: BinaryIO, layout: PlaneOrder | None, has_channel_pages: bool = False
) -> Metadata:
    own = {
        "compression": int(page.compression),
        "has_predictor": page.predictor != PREDICTOR.NONE,
        "is_planar": page.planarconfig == PLANARCONFIG.SEPARATE,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "extrasamples": tuple(int(extra) for extra in page.extrasamples),
        "has_channel_pages": has_channel_pages,
        "imagej": tiff.imagej_metadata if layout is None else layout.imagej,
        "ome": tiff.ome_metadata,
        "ome_image": 0 if layout is None else layout.image,
        "colormap": page.colormap if page.photometric == PHOTOMETRIC.PALETTE else None,
        "gdal": page.tags.valueof(GDAL_METADATA),
    }
    is_prose = page.description and not (tiff.is_imagej or tiff.is_ome or tiff.is_shaped)
    if tiff.is_shaped:
        own["shaped"] = {key: value for key, value in tiff.shaped_metadata[0].items() if key not in ("shape", "axes")}
    text = {"Comment": page.description} if is_prose else {}
    return Metadata(_exif(page, file), _blob(page, XMP), _blob(page, ICC), text, {"tiff": own})


def _blob(page: Any, tag: int) -> bytes | None:
    value = page.tags.valueof(tag)
    return value if isinstance(value, bytes) else None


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
    units = _UNITS_PER_INCH.get(page.resolutionunit)
    dpi = None
    if units is not None and X_RESOLUTION in page.tags and min(across, down) > 0:
        dpi = across * units, down * units
    return Grid(dpi, pixel_size(tiff.imagej_metadata, tiff.ome_metadata, (across, down)), geotiff)
