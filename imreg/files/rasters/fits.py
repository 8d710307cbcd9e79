"""Reading and writing FITS, with its header. The first row is y = 0."""

import gzip
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from imreg.errors import InputError, missing_extra
from imreg.files.rasters.grid import Grid, Table
from imreg.files.rasters.raster import SEVERAL_PAGES, Metadata, Raster, check_size

# The world coordinates of the first two axes with their distortions, and the size of a pixel.
_OF_THE_GRID = re.compile(
    r"(WCSAXES|WCSNAME|RADESYS|RADECSYS|EQUINOX|LONPOLE|LATPOLE"
    r"|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CNAME|CRDER|CSYER|CNPIX|LTV)[12]|(CD|PC|LTM)[12]_[12]|(PV|PS)[12]_\d+)[A-Z]?"
    r"|PC00[12]00[12]|(A|B|AP|BP)_(ORDER|DMAX|\d+_\d+)|WAT[012]_\d+|IMAGE[WH]|[XY]PIXSZ|PIXSIZE[12]|PIXSCALE|SECPIX[12]?"
    r"|ROWORDER|EPOCH|SKEW|PROJP\d+"
    r"|PLT(RA[HMS]|DEC(SN|[DMS])|SCALE)|PPO\d|AMD(RE)?[XY]\d+|[XY]PIXELSZ?|CO[12]_\d+"  # a plate solution, as the DSS's
    r"|(C[PQ](DIS|ERR)|D2IM(DIS|ERR)|D2IM|D[PQ])[12][A-Z]?(\..*)?|AXISCORR|D2IM(ERR|EXT)|NPOLEXT|DVERR"  # lookup tables
)
GZIP_LEVEL = 6
_TABLES = "D2IMARR", "WCSDVARR"  # the extensions that hold those lookup tables
# Keywords that astropy writes anew, or that describe the samples before warping.
_STALE = re.compile(
    r"SIMPLE|XTENSION|EXTEND|BITPIX|NAXIS\d*|[PG]COUNT|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM|DATAM(IN|AX)"
    r"|(DATA|BIAS|TRIM|CCD)SEC|NEXTEND"
)


def read(file: BinaryIO, _kind: str, max_megapixels: float) -> tuple[Raster, int]:
    """Read the first image. If it has three planes they are its colours; otherwise only the first plane is read."""
    with opened(file) as units:
        unit, *others = images_of(units)
        is_colour = unit.shape[:-2] == (3,)
        has_more = bool(others) or (np.prod(unit.shape[:-2]) > 1 and not is_colour)
        raster = section(units, unit, () if is_colour else (0,) * (len(unit.shape) - 2), max_megapixels)
    return replace(raster, notes=(SEVERAL_PAGES,) if has_more else ()), 1


def opened(file: BinaryIO | Path) -> Any:
    return _astropy("reading").open(file, memmap=False, ignore_blank=True)


def images_of(units: Any) -> list[Any]:
    images = [unit for unit in units if unit.is_image and len(unit.shape) >= 2 and unit.name not in _TABLES]
    if not images:
        raise InputError("the FITS file holds no image")
    return images


def section(units: Any, unit: Any, place: tuple[int, ...], max_megapixels: float) -> Raster:
    """Read one plane of a header-data unit (HDU), or its three colour planes."""
    header = unit.header.copy()
    own_axes = len(unit.shape) - len(place)
    is_colour = own_axes == 3
    check_size(unit.shape[-1], unit.shape[-2], 3 if is_colour else 1, max_megapixels)
    samples = np.array(unit.section[place + (slice(None),) * own_axes])
    cards = [_cards(header, grid=False)]
    if unit is not units[0]:  # an extension inherits the primary header
        cards.append(_cards(units[0].header, grid=False))
    nodata = None
    if isinstance(header.get("BLANK"), int):
        step = header.get("BSCALE", 1)
        blank = float(header["BLANK"] * step + header.get("BZERO", 0))
        if samples.dtype.kind == "f":
            samples[np.isclose(samples, blank, rtol=0, atol=abs(step) / 2)] = np.nan
        else:
            nodata = blank
    bayer_pattern = str(header.get("BAYERPAT", "")).strip().upper()
    return Raster(
        np.moveaxis(samples, 0, -1) if is_colour else samples,
        "rgb" if is_colour else "grey",
        nodata=nodata,
        is_mosaic=not is_colour and bool(re.fullmatch("[RGB]{4}", bayer_pattern)),
        metadata=Metadata(own={"fits": cards}),
        grid=Grid(wcs=_cards(header, grid=True), wcs_tables=_tables(units, header)),
    )


def encode(raster: Raster, ending: str) -> bytes:
    """The bytes of a FITS file, gzipped or tile-compressed if the name's ending says so, and always lossless."""
    buffer = io.BytesIO()
    with lenient():
        as_units(raster, is_tiled=ending.endswith(".fz")).writeto(buffer, output_verify="ignore")
    if ending.endswith(".gz"):
        return gzip.compress(buffer.getvalue(), GZIP_LEVEL, mtime=0)
    return buffer.getvalue()


@contextmanager
def lenient() -> Iterator[None]:
    """Silence astropy's warnings about invalid header cards, so that a camera's mistakes are copied as they are."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", _astropy("writing").verify.VerifyWarning)
        yield


def as_units(raster: Raster, is_tiled: bool = False) -> Any:
    """The raster as a list of HDUs. The image goes in an extension if it came from one, and lookup tables follow it."""
    fits = _astropy("writing")
    own, *primary = raster.metadata.own.get("fits", [()])
    samples = raster.samples if raster.bands == 1 else np.moveaxis(raster.samples, -1, 0)
    if samples.dtype == np.float16:
        samples = samples.astype(np.float32)
    if raster.nodata is not None and samples.dtype.kind == "f":
        samples = np.where(samples == raster.nodata, np.nan, samples)
    header = _header((*own, *raster.grid.wcs))
    leading = [fits.PrimaryHDU(header=_header(cards)) for cards in primary]
    if is_tiled:
        codec = "RICE_1" if samples.dtype.kind != "f" and samples.itemsize < 8 else "GZIP_2"
        image = fits.CompImageHDU(samples, header, compression_type=codec, quantize_level=0.0)
        leading = leading or [fits.PrimaryHDU()]  # a compressed image is always an extension
    elif leading:
        image = fits.ImageHDU(samples, header)
    else:
        image = fits.PrimaryHDU(samples, header)
    if raster.nodata is not None and samples.dtype.kind != "f":
        image.header["BLANK"] = int(raster.nodata) - int(image.header.get("BZERO", 0))
    tables = (fits.ImageHDU(np.array(values, np.float32), _header(cards)) for cards, values in raster.grid.wcs_tables)
    return fits.HDUList([*leading, image, *tables])


def _header(cards: Iterable[str]) -> Any:
    fits = _astropy("writing")
    return fits.Header(map(fits.Card.fromstring, cards))


def _tables(units: Any, header: Any) -> tuple[Table, ...]:
    """The distortion's lookup tables, if the header refers to any."""
    if not any(re.fullmatch("(CP|D2IM)DIS[12]|AXISCORR", keyword) for keyword in header):
        return ()
    tables = (unit for unit in units if unit.name in _TABLES)
    return tuple(
        (_cards(unit.header, grid=False) + _cards(unit.header, grid=True), unit.data.tolist()) for unit in tables
    )


def _cards(header: Any, grid: bool) -> tuple[str, ...]:
    """With `grid`, the cards that describe the pixel grid; without, the other cards that stay valid after warping."""
    for card in header.cards:
        card.verify("silentfix+ignore")
    kept = (card for card in header.cards if bool(_OF_THE_GRID.fullmatch(card.keyword)) == grid)
    return tuple(card.image for card in kept if not _STALE.fullmatch(card.keyword))


def _astropy(purpose: str) -> Any:
    try:
        from astropy.io import fits
    except ImportError:
        raise missing_extra(f"{purpose} FITS", "fits") from None
    return fits
