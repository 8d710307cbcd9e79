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
from tifffile import COMPRESSION, FILETYPE

from imreg.files.rasters.exif import DESCRIPTIVE, EXIF_IFD, GPS_IFD, fitting_icc, moved_exif, moved_xmp
from imreg.files.rasters.microscopy import moved_imagej, moved_ome
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.tiff import GDAL_METADATA, GDAL_NODATA, ICC, XMP

_PHOTOMETRIC = {"grey": "minisblack", "negative": "miniswhite", "rgb": "rgb", "cmyk": "separated"}
_FAX = {COMPRESSION.CCITTRLE: "tiff_ccitt", COMPRESSION.CCITTFAX3: "group3", COMPRESSION.CCITTFAX4: "group4"}
_QUALITY = {COMPRESSION.JPEG: {"level": 95}, COMPRESSION.WEBP: {"lossless": True}, COMPRESSION.JPEG2000: {"level": 0}}
_FOR_ANY = COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA
_SOFTWARE, _COLORMAP = 0x0131, 0x0140
_BIG, _DIRECTORY = 2**32 - 2**25, 1024  # bytes


def encode(raster: Raster) -> bytes:
    own, size = raster.metadata.own.get("tiff", {}), raster.samples.shape[1::-1]
    exif = (raster.metadata.exif and moved_exif(raster.metadata.exif, (size[0], size[1]), raster.grid)) or {}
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
    try:
        kept = {"compressionargs": _QUALITY.get(compression), "predictor": own.get("has_predictor") and compression > 1}
        buffer = _written(samples, raster.mask, compression=compression, **kept, **options)
    except (ValueError, KeyError, RuntimeError):  # a compression that can be read and not written
        buffer = _written(samples, raster.mask, compression="zlib", **options)
    return _linked(buffer, directories)


def _written(samples: np.ndarray, mask: np.ndarray | None, bigtiff: bool, **options: Any) -> io.BytesIO:
    buffer, is_imagej = io.BytesIO(), options.pop("imagej", False)
    with tifffile.TiffWriter(buffer, bigtiff=bigtiff, imagej=is_imagej, ome=False, byteorder="<") as tiff:
        tiff.write(samples, **options)
        if mask is not None and not is_imagej:
            tiff.write(mask, photometric="mask", subfiletype=FILETYPE.MASK, compression="zlib", metadata=None)
    if "colormap" in options and "bitspersample" in options:  # tifffile writes too many colours for so few bits
        buffer.seek(0)
        with tifffile.TiffFile(buffer) as written:
            written.pages.first.tags[_COLORMAP].overwrite(
                options["colormap"][:, : 2 ** options["bitspersample"]].ravel().tolist()
            )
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
    shape, count = (*axes.values(), *samples.shape), math.prod(axes.values())
    is_big = _may_pass_4gb(count, samples.nbytes, options["compression"])
    if options.get("imagej") and is_big:  # ImageJ's own way past 4 GB
        options |= {"truncate": True, "compression": None, "compressionargs": None, "predictor": None}
    with tifffile.TiffWriter(
        path,
        bigtiff=is_big and "truncate" not in options,
        imagej=options.pop("imagej", False),
        ome=False,
        byteorder="<",
    ) as tiff:
        tiff.write(pages, shape=shape, dtype=samples.dtype, **options)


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
    exif = (raster.metadata.exif and moved_exif(raster.metadata.exif, raster.extent.shape[::-1], raster.grid)) or {}
    compression = own["compression"] if own["compression"] in _FOR_ANY else COMPRESSION.ADOBE_DEFLATE
    compression = compression if raster.bits is None else COMPRESSION.NONE  # tifffile cannot both pack and compress
    predictor = own["has_predictor"] and compression != COMPRESSION.NONE
    return {"extratags": tags_of(raster, exif), "software": "imreg", "compression": compression, "predictor": predictor}


def _layout(raster: Raster, own: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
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
    if raster.bands > 1:
        extras = range({"rgb": 3, "cmyk": 4}.get(raster.colour, 1), raster.bands)
        stated = own.get("extrasamples", ())
        options["extrasamples"] = (
            stated if len(stated) == len(extras) else [2 * (band == raster.alpha) for band in extras]
        )
        options["planarconfig"] = "separate" if own.get("is_planar") else "contig"
    return np.moveaxis(samples, -1, 0) if options.get("planarconfig") == "separate" else samples, options


def _descriptions(raster: Raster, own: dict[str, Any], axes: dict[str, int]) -> dict[str, Any]:
    """tifffile's options for the first page's description and the resolution, which is in ImageJ's unit if need be."""
    pages = math.prod(axes.values())
    is_stack = bool(axes) and not own.get("has_channel_pages")
    dpi, size = raster.grid.dpi, raster.grid.pixel_size
    options: dict[str, Any] = {"metadata": None}
    if dpi or size:
        options |= {"resolution": dpi, "resolutionunit": "INCH"}
    if size and not dpi:
        options |= {"resolution": (1e4 / size[0], 1e4 / size[1]), "resolutionunit": "CENTIMETER"}
    if own.get("ome") and (xml := moved_ome(own["ome"], own["ome_image"], raster.samples.shape, axes, size, is_stack)):
        return options | {"description": xml}
    if own.get("imagej") is not None and raster.samples.dtype.char in "BHhf" and not own.get("tile"):
        size = size or (dpi and (25_400 / dpi[0], 25_400 / dpi[1]))
        names = "".join(axes).replace("I", "Z") + ("YXS" if raster.bands > 1 and not own["has_channel_pages"] else "YX")
        metadata = moved_imagej(own["imagej"], pages, size) | {"axes": names}
        if "S" not in names or (raster.colour == "rgb" and raster.samples.dtype == np.uint8 and not own["is_planar"]):
            return {"imagej": True, "metadata": metadata, "resolution": size and (1 / size[0], 1 / size[1])}
    if comment := raster.metadata.text.get("Comment"):
        options["description"] = _ascii(comment)
    if is_stack:
        bands = "YX"
        if raster.bands > 1:
            bands = "SYX" if own["is_planar"] else "YXS"
        return options | {"metadata": own.get("shaped", {}) | {"axes": "".join(name[0] for name in axes) + bands}}
    return options | {"metadata": own.get("shaped") or None}


def tags_of(raster: Raster, exif: Any) -> list[tuple[Any, ...]]:
    metadata, tags = raster.metadata, list(raster.grid.geotiff)
    texts = {tag: exif[tag] for tag in DESCRIPTIVE[1:] if tag != _SOFTWARE and isinstance(exif.get(tag), str)}
    if raster.nodata is not None:
        texts[GDAL_NODATA] = repr(raster.nodata).removesuffix(".0")
    if gdal := metadata.own.get("tiff", {}).get("gdal"):
        texts[GDAL_METADATA] = re.sub(r'\s*<Item name="STATISTICS_.*?</Item>', "", gdal)
    blobs = {(XMP, 1): metadata.xmp and moved_xmp(metadata.xmp), (ICC, 7): fitting_icc(metadata.icc, raster.colour)}
    tags = [(*tag[:3], _ascii(tag[3]), True) if isinstance(tag[3], str) else tag for tag in tags]
    tags += [(tag, "s", 0, _ascii(text), True) for tag, text in texts.items()]
    return tags + [(tag, kind, len(blob), blob, True) for (tag, kind), blob in blobs.items() if blob]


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
        buffer.write(struct.pack("<HHII", tag, 4, 1, start))
    return buffer.getvalue()


def _fax(raster: Raster, compression: str, exif: Any) -> bytes:
    """Only Pillow, through libtiff, writes the compressions of scanned pages."""
    from PIL import Image

    buffer, is_negative = io.BytesIO(), raster.colour == "negative"
    tags = {tag: exif[tag] for tag in DESCRIPTIVE if tag in exif} | {262: int(not is_negative)}
    options = {"dpi": raster.grid.dpi, "description": raster.metadata.text.get("Comment")}
    page = Image.fromarray((raster.samples > 127) ^ is_negative)  # Pillow inverts it again, if 0 is to be white
    page.save(buffer, "TIFF", compression=compression, tiffinfo=tags, **{k: v for k, v in options.items() if v})
    return buffer.getvalue()
