"""FITS cubes. The last axis, which varies slowest, counts the frames. Of four axes, the third holds the channels."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from gzip import GzipFile
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from imreg.files.rasters.encode import FITS
from imreg.files.rasters.fits import GZIP_LEVEL, as_units, images_of, lenient, opened, section
from imreg.files.rasters.raster import Raster
from imreg.files.rasters.stack import Stack

BLOCK = 2880  # bytes
_STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX


def open_stack(path: Path, max_megapixels: float) -> Stack | None:
    with opened(path) as units:
        unit, *others = images_of(units)
        shape = unit.shape[:-2]
    if shape == (3,) or np.prod(shape) <= 1:
        return None
    names = iter("TC")
    axes = "".join(next(names, "Q") if size > 1 else "Q" for size in shape)
    notes = ("has further images, which are left out",) if others else ()
    return _Cube(path, shape, axes, max_megapixels, notes)


@dataclass(eq=False)
class _Cube(Stack):
    suffixes = tuple(ending for ending in FITS if not ending.endswith(".fz"))

    def write(self, path: Path, planes: Iterator[Raster]) -> None:
        first = next(planes)
        with lenient(), path.open("wb") as plain, ExitStack() as closing:
            is_gzipped = path.suffix.lower() == ".gz"
            file = closing.enter_context(GzipFile("", "wb", GZIP_LEVEL, plain, mtime=0)) if is_gzipped else plain
            units = as_units(first)
            first_table = len(units) - len(first.grid.wcs_tables)
            units, tables = units[:first_table], units[first_table:]
            header = units[-1].header
            header["NAXIS"] = 2 + len(self.shape)
            for axis, size in enumerate(self.shape[::-1], 3):
                header.insert(f"NAXIS{axis - 1}", (f"NAXIS{axis}", size), after=True)
            file.writelines(unit.header.tostring().encode("ascii") for unit in units)
            zero = int(header.get("BZERO", 0))
            stored = _STORED[header["BITPIX"]]
            for plane in chain([first], planes):  # unsigned integers wrap into their signed form
                file.write((plane.samples - np.array(zero).astype(plane.samples.dtype)).astype(stored).tobytes())
            file.write(bytes(-file.tell() % BLOCK))
            for table in tables:
                file.write(table.header.tostring().encode("ascii") + table.data.astype(">f4").tobytes())
                file.write(bytes(-file.tell() % BLOCK))

    def _opened(self) -> Any:
        return opened(self.path)

    def _read(self, index: int) -> Raster:
        place = tuple(map(int, np.unravel_index(index, self.shape)))
        return section(self._reader, images_of(self._reader)[0], place, self.max_megapixels)
