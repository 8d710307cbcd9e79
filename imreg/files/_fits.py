"""Reading and writing FITS, with its header. The first row is y = 0."""

import io
import re
import warnings
from typing import Any, BinaryIO

import numpy as np

from imreg._errors import InputError, missing_extra
from imreg.files._raster import SEVERAL_PAGES, Grid, Metadata, Raster, check_size

# The world coordinates of the first two axes with their distortions, and the size of a pixel.
_OF_THE_GRID = re.compile(
    r"(WCSAXES|WCSNAME|RADESYS|RADECSYS|EQUINOX|LONPOLE|LATPOLE"
    r"|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CNAME|CRDER|CSYER|CNPIX|LTV)[12]|(CD|PC|LTM)[12]_[12]|(PV|PS)[12]_\d+)[A-Z]?"
    r"|PC00[12]00[12]|(A|B|AP|BP)_(ORDER|DMAX|\d+_\d+)|WAT[012]_\d+|IMAGE[WH]|[XY]PIXSZ|PIXSIZE[12]|PIXSCALE|SECPIX[12]?"
)
# What astropy writes anew, and what speaks of the old samples.
_STALE = re.compile(
    r"SIMPLE|XTENSION|EXTEND|BITPIX|NAXIS\d*|[PG]COUNT|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM|DATAM(IN|AX)"
    r"|(DATA|BIAS|TRIM|CCD)SEC|NEXTEND"
)


def read(file: BinaryIO, _kind: str, max_megapixels: float) -> tuple[Raster, int]:
    """The first image. Three planes are its colours; of any other number the first is taken."""
    with _astropy("reading").open(file, memmap=False, ignore_blank=True) as units:
        images = [unit for unit in units if unit.is_image and len(unit.shape) >= 2]
        if not images:
            raise InputError("the FITS file holds no image")
        unit = images[0]
        header, shape = unit.header.copy(), unit.shape
        planes = 3 if shape[:-2] == (3,) else 1
        check_size(shape[-1], shape[-2], planes, max_megapixels)
        has_more = len(images) > 1 or np.prod(shape[:-2]) > planes
        first = (slice(None),) if planes == 3 else (0,) * (len(shape) - 2)
        samples = np.array(unit.section[(*first, slice(None), slice(None))])
        cards = [_cards(header, grid=False), *([] if unit is units[0] else [_cards(units[0].header, grid=False)])]
    nodata = header.get("BLANK")
    nodata = float(nodata * header.get("BSCALE", 1) + header.get("BZERO", 0)) if isinstance(nodata, int) else None
    if nodata is not None and samples.dtype.kind == "f":
        samples[np.isclose(samples, nodata, rtol=0, atol=abs(header.get("BSCALE", 1)) / 2)], nodata = np.nan, None
    raster = Raster(
        np.moveaxis(samples, 0, -1) if planes == 3 else samples,
        "rgb" if planes == 3 else "grey",
        nodata=nodata,
        is_mosaic=planes == 1 and bool(re.fullmatch("[RGB]{4}", str(header.get("BAYERPAT", "")).strip().upper())),
        metadata=Metadata(own={"fits": cards}),
        grid=Grid(wcs=_cards(header, grid=True)),
        notes=(SEVERAL_PAGES,) * bool(has_more),
    )
    return raster, 1


def encode(raster: Raster) -> bytes:
    """With the image in an extension if that is where it came from."""
    fits, buffer = _astropy("writing"), io.BytesIO()
    own, *primary = raster.metadata.own.get("fits", [()])
    samples = raster.samples if raster.bands == 1 else np.moveaxis(raster.samples, -1, 0)
    samples = samples.astype(np.float32) if samples.dtype == np.float16 else samples
    if raster.nodata is not None and samples.dtype.kind == "f":
        samples = np.where(samples == raster.nodata, np.nan, samples)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", fits.verify.VerifyWarning
        )  # a camera's slips in its header are copied as they are
        headers = [fits.Header(map(fits.Card.fromstring, cards)) for cards in ((*own, *raster.grid.wcs), *primary)]
        image = (fits.ImageHDU if primary else fits.PrimaryHDU)(samples, headers[0])
        if raster.nodata is not None and samples.dtype.kind != "f":
            image.header["BLANK"] = int(raster.nodata) - int(image.header.get("BZERO", 0))
        units = [*(fits.PrimaryHDU(header=header) for header in headers[1:]), image]
        fits.HDUList(units).writeto(buffer, output_verify="ignore")
    return buffer.getvalue()


def _cards(header: Any, grid: bool) -> tuple[str, ...]:
    """The cards that describe the grid, or else those that describe the image and stay true."""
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
