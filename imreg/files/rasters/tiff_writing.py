"""Writing TIFF as its source was written: the same layout, compression and descriptions."""

import io
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE, EXTRASAMPLE, FILETYPE, PHOTOMETRIC

from imreg.files.rasters.exif import DESCRIPTIVE, EXIF_IFD, GPS_IFD, fitting_icc, moved_exif, moved_xmp
from imreg.files.rasters.grid import Grid
from imreg.files.rasters.microscopy import moved_imagej, moved_ome
from imreg.files.rasters.raster import COLOUR_BANDS, Raster
from imreg.files.rasters.tiff import GDAL_METADATA, GDAL_NODATA, ICC, XMP

_PHOTOMETRIC = {"grey": "minisblack", "negative": "miniswhite", "rgb": "rgb", "cmyk": "separated"}
_FAX = {COMPRESSION.CCITTRLE: "tiff_ccitt", COMPRESSION.CCITTFAX3: "group3", COMPRESSION.CCITTFAX4: "group4"}
_QUALITY = {COMPRESSION.JPEG: {"level": 95}, COMPRESSION.WEBP: {"lossless": True}, COMPRESSION.JPEG2000: {"level": 0}}
_FOR_ANY = COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA
_INTERPRETATION, _SOFTWARE, _COLORMAP = 0x0106, 0x0131, 0x0140  # tags
_BIG = 2**32 - 2**25  # bytes from which a file needs BigTIFF's offsets, with room for its descriptions
_DIRECTORY = 1024  # bytes, for each page's tags
_MICROMETRES_PER_CM = 1e4
_IMAGEJ_TYPES = "BHhf"  # as NumPy's characters


def encode(raster: Raster) -> bytes:
    own = raster.metadata.own.get("tiff", {})
    exif = moved_exif(raster)
    if own.get("compression") in _FAX and raster.is_bilevel:
        return _fax(raster, _FAX[own["compression"]], exif)
    is_big = _may_pass_4gb(1, raster.samples.nbytes, own.get("compression", COMPRESSION.NONE))
    directories = {tag: exif[tag] for tag in (EXIF_IFD, GPS_IFD) if tag in exif and not is_big}
    tags = tags_of(raster, exif) + [(tag - 1, "I", 1, 0, True) for tag in directories]  # see `_linked`
    samples, options = _layout(raster, own)
    options |= _descriptions(raster, own, {"C": len(samples)} if own.get("has_channel_pages") else {})
    options |= {
        "extratags": tags,
        "software": _ascii(exif.get(_SOFTWARE, "imreg")),
        "bigtiff": is_big,
    }
    compression = COMPRESSION.NONE if "bitspersample" in options else own.get("compression", COMPRESSION.NONE)
    predictor = own.get("has_predictor") and compression != COMPRESSION.NONE
    try:
        kept = {"compressionargs": _QUALITY.get(compression), "predictor": predictor}
        buffer = _written(samples, raster.mask, compression=compression, **kept, **options)
    except (ValueError, KeyError, RuntimeError):  # a compression that can be read and not written
        buffer = _written(samples, raster.mask, compression="zlib", **options)
    return _linked(buffer, directories)


def _written(samples: np.ndarray, mask: np.ndarray | None, bigtiff: bool, **options: Any) -> io.BytesIO:
    buffer = io.BytesIO()
    is_imagej = options.pop("imagej", False)
    with tifffile.TiffWriter(buffer, bigtiff=bigtiff, imagej=is_imagej, ome=False, byteorder="<") as tiff:
        tiff.write(samples, **options)
        if mask is not None and not is_imagej:
            tiff.write(mask, photometric="mask", subfiletype=FILETYPE.MASK, compression="zlib", metadata=None)
    if "colormap" in options and "bitspersample" in options:  # tifffile writes too many colours for so few bits
        colours = options["colormap"][:, : 2 ** options["bitspersample"]]
        buffer.seek(0)
        with tifffile.TiffFile(buffer) as written:
            written.pages.first.tags[_COLORMAP].overwrite(colours.ravel().tolist())
    return buffer


def _may_pass_4gb(pages: int, page_bytes: float, compression: int) -> bool:
    """Noise grows when it is compressed: by up to half under LZW. Each page also has a directory."""
    growth = {COMPRESSION.NONE: 1.0, COMPRESSION.LZW: 1.5}.get(compression, 1.1)
    return pages * (page_bytes * growth + _DIRECTORY) > _BIG


def write_series(path: Path, planes: Iterator[Raster], axes: dict[str, int]) -> None:
    """Planes of one size and type, under one description that gives their `axes`."""
    planes = map(_streamable, planes)
    first = next(planes)
    own = first.metadata.own["tiff"] | {"tile": None}
    samples, options = _layout(first, own)
    options |= _descriptions(first, own, axes) | _of_a_page(first, own)
    pages = (_layout(plane, own)[0] for plane in chain([first], planes))
    is_imagej = options.pop("imagej", False)
    is_big = _may_pass_4gb(math.prod(axes.values()), samples.nbytes, options["compression"])
    if is_imagej and is_big:  # ImageJ's own way past 4 GB
        options |= {"truncate": True, "compression": None, "compressionargs": None, "predictor": None}
    with tifffile.TiffWriter(
        path, bigtiff=is_big and not is_imagej, imagej=is_imagej, ome=False, byteorder="<"
    ) as tiff:
        tiff.write(pages, shape=(*axes.values(), *samples.shape), dtype=samples.dtype, **options)


def write_pages(path: Path, planes: Iterator[Raster], count: int, pixel_bytes: float) -> None:
    """Pages that each have their own type and tags. A pixel has `pixel_bytes` on average."""
    planes = map(_streamable, planes)
    first = next(planes)
    compression = first.metadata.own["tiff"]["compression"]
    is_big = _may_pass_4gb(count, math.prod(first.extent.shape) * pixel_bytes, compression)
    with tifffile.TiffWriter(path, bigtiff=is_big, ome=False, byteorder="<") as tiff:
        for plane in chain([first], planes):
            own = plane.metadata.own["tiff"]
            samples, options = _layout(plane, own)
            tiff.write(samples, **options | _descriptions(plane, {}, {}) | _of_a_page(plane, own))


def _streamable(plane: Raster) -> Raster:
    """Store palette indices as whole bytes in a stack, since packed ones need their colour table patched later."""
    return plane if plane.palette is None else replace(plane, bits=None)


def _of_a_page(raster: Raster, own: dict[str, Any]) -> dict[str, Any]:
    """tifffile's options for a page of a stack.

    A streamed write cannot be retried, so the source's compression is kept only if it is known to suit any samples.
    """
    if raster.bits is not None:  # tifffile cannot both pack and compress
        compression = COMPRESSION.NONE
    elif own["compression"] in _FOR_ANY:
        compression = own["compression"]
    else:
        compression = COMPRESSION.ADOBE_DEFLATE
    tags = tags_of(raster, moved_exif(raster))
    predictor = own["has_predictor"] and compression != COMPRESSION.NONE
    return {"extratags": tags, "software": "imreg", "compression": compression, "predictor": predictor}


def _layout(raster: Raster, own: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    """The samples in the order of the file, and tifffile's options for what they are."""
    samples = raster.samples > 127 if raster.is_bilevel else raster.samples
    options: dict[str, Any] = {"photometric": _PHOTOMETRIC[raster.colour], "tile": own.get("tile")}
    if raster.bits is not None:
        options["bitspersample"] = raster.bits
    if raster.palette is not None:
        colormap = raster.palette.T * np.uint16(257) if own.get("colormap") is None else own["colormap"]
        entries = 256**samples.itemsize
        options |= {"photometric": "palette", "colormap": np.pad(colormap, [(0, 0), (0, entries)])[:, :entries]}
    if own.get("has_channel_pages"):
        return np.moveaxis(samples, -1, 0), options
    if raster.bands == 1:
        return samples, options
    extras = range(COLOUR_BANDS[raster.colour], raster.bands)
    kinds = own.get("extrasamples", ())
    if len(kinds) != len(extras):
        kinds = [EXTRASAMPLE.UNASSALPHA if band == raster.alpha else EXTRASAMPLE.UNSPECIFIED for band in extras]
    if own.get("is_planar"):
        return np.moveaxis(samples, -1, 0), options | {"extrasamples": kinds, "planarconfig": "separate"}
    return samples, options | {"extrasamples": kinds, "planarconfig": "contig"}


def _descriptions(raster: Raster, own: dict[str, Any], axes: dict[str, int]) -> dict[str, Any]:
    """tifffile's options for the first page's description, of the source's kind, and for the resolution."""
    is_stack = bool(axes) and not own.get("has_channel_pages")
    options: dict[str, Any] = {"metadata": None} | _resolution(raster.grid)
    if own.get("ome"):
        xml = moved_ome(own["ome"], own["ome_image"], raster.samples.shape, axes, raster.grid.pixel_size, is_stack)
        if xml is not None:
            return options | {"description": xml}
    if own.get("imagej") is not None and _suits_imagej(raster, own):
        return _for_imagej(raster, own, axes)
    if comment := raster.metadata.text.get("Comment"):
        options["description"] = _ascii(comment)
    if is_stack:
        bands = "YX"
        if raster.bands > 1:
            bands = "SYX" if own["is_planar"] else "YXS"
        return options | {"metadata": own.get("shaped", {}) | {"axes": "".join(name[0] for name in axes) + bands}}
    return options | {"metadata": own.get("shaped") or None}


def _resolution(grid: Grid) -> dict[str, Any]:
    if grid.dpi:
        return {"resolution": grid.dpi, "resolutionunit": "INCH"}
    if grid.pixel_size:
        per_cm = tuple(_MICROMETRES_PER_CM / side for side in grid.pixel_size)
        return {"resolution": per_cm, "resolutionunit": "CENTIMETER"}
    return {}


def _has_bands_in_a_page(raster: Raster, own: dict[str, Any]) -> bool:
    return raster.bands > 1 and not own["has_channel_pages"]


def _suits_imagej(raster: Raster, own: dict[str, Any]) -> bool:
    if raster.samples.dtype.char not in _IMAGEJ_TYPES or own.get("tile"):
        return False
    is_plain_rgb = raster.colour == "rgb" and raster.samples.dtype == np.uint8 and not own["is_planar"]
    return is_plain_rgb or not _has_bands_in_a_page(raster, own)


def _for_imagej(raster: Raster, own: dict[str, Any], axes: dict[str, int]) -> dict[str, Any]:
    """ImageJ's description. Its resolution is in the unit that the description names."""
    size = raster.grid.implied_pixel_size
    names = "".join(axes).replace("I", "Z") + ("YXS" if _has_bands_in_a_page(raster, own) else "YX")
    metadata = moved_imagej(own["imagej"], math.prod(axes.values()), size) | {"axes": names}
    return {"imagej": True, "metadata": metadata, "resolution": size and (1 / size[0], 1 / size[1])}


def tags_of(raster: Raster, exif: Any) -> list[tuple[Any, ...]]:
    """tifffile's `extratags`: each is a code, a type, a count, a value, and whether only the first page has it."""
    metadata = raster.metadata
    tags = [(*tag[:3], _ascii(tag[3]), True) if isinstance(tag[3], str) else tag for tag in raster.grid.geotiff]
    texts = {tag: exif[tag] for tag in DESCRIPTIVE[1:] if tag != _SOFTWARE and isinstance(exif.get(tag), str)}
    if raster.nodata is not None:
        texts[GDAL_NODATA] = repr(raster.nodata).removesuffix(".0")
    if gdal := metadata.own.get("tiff", {}).get("gdal"):
        texts[GDAL_METADATA] = re.sub(r'\s*<Item name="STATISTICS_.*?</Item>', "", gdal)
    tags += [(tag, "s", 0, _ascii(text), True) for tag, text in texts.items()]
    if metadata.xmp and (xmp := moved_xmp(metadata.xmp)):
        tags.append((XMP, DATATYPE.BYTE, len(xmp), xmp, True))
    if icc := fitting_icc(metadata.icc, raster.colour):
        tags.append((ICC, DATATYPE.UNDEFINED, len(icc), icc, True))
    return tags


def _ascii(text: object) -> bytes:
    """Encode a tag's text as UTF-8, which readers assume. tifffile accepts text other than ASCII only as bytes."""
    return str(text).encode(errors="replace")


def _linked(buffer: io.BytesIO, directories: dict[int, Any]) -> bytes:
    """Append the EXIF and GPS directories and link them in.

    tifffile refuses their pointer tags, so each was written with a number one too low, which is corrected here.
    """
    if not directories:
        return buffer.getvalue()
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    buffer.seek(0)
    with tifffile.TiffFile(buffer) as tiff:
        entries = {tag: tiff.pages.first.tags[tag - 1].offset for tag in directories}
    for tag, values in directories.items():
        directory = ImageFileDirectory_v2(b"II*\0\0\0\0\0", group=tag)
        directory.update(values)
        buffer.write(bytes(buffer.seek(0, io.SEEK_END) % 2))
        start = buffer.tell()
        buffer.write(directory.tobytes(start))
        buffer.seek(entries[tag])
        buffer.write(struct.pack("<HHII", tag, DATATYPE.LONG, 1, start))
    return buffer.getvalue()


def _fax(raster: Raster, compression: str, exif: Any) -> bytes:
    """Only Pillow, through libtiff, writes the compressions of scanned pages."""
    from PIL import Image

    is_negative = raster.colour == "negative"
    tags = {tag: exif[tag] for tag in DESCRIPTIVE if tag in exif}
    tags[_INTERPRETATION] = int(PHOTOMETRIC.MINISWHITE if is_negative else PHOTOMETRIC.MINISBLACK)
    options = {"dpi": raster.grid.dpi, "description": raster.metadata.text.get("Comment")}
    options = {name: value for name, value in options.items() if value}
    buffer = io.BytesIO()
    page = Image.fromarray((raster.samples > 127) ^ is_negative)  # Pillow inverts it again, if 0 is to be white
    page.save(buffer, "TIFF", compression=compression, tiffinfo=tags, **options)
    return buffer.getvalue()
