"""Writing a mosaic's picture."""

from dataclasses import replace
from pathlib import Path

from imreg.errors import InputError
from imreg.files.atomic import atomic, write
from imreg.files.rasters.encode import check_suffix, encode, ending_of
from imreg.files.rasters.pyramid_tiff import write_pyramid
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.images.warp import Fill, Sampling
from imreg.mosaics.rendering import Renderer
from imreg.mosaics.tiles import Tile
from imreg.sequences.outputs import check_fill

LARGE = 40e6  # samples; a TIFF with more is written tile by tile


def write_mosaic(renderer: Renderer, path: Path) -> None:
    """A large TIFF, or one named .ome.tif, is a pyramid. Other formats need the whole picture in memory."""
    (width, height), kind = renderer.layout.size, renderer.kind
    is_large = width * height * kind.bands > LARGE or path.name.lower().endswith((".ome.tif", ".ome.tiff"))
    if is_large and ending_of(path) in (".tif", ".tiff"):
        with atomic(path) as temporary:
            write_pyramid(
                temporary, (block[:3] for block in renderer.blocks()), (width, height), kind, not renderer.blends
            )
    elif width * height > 1e6 * MAX_MEGAPIXELS:
        raise InputError(f"{path}: {width} x {height} pixels is too large for this format; use .tif")
    else:
        write(path, encode(renderer.whole()[0], path))


def check_picture(path: Path, first: Tile, fill: Fill) -> None:
    """Refuse, before any work, a format or a fill that does not suit these images' depth and bands."""
    check_suffix(path)
    raster = first.raster()
    check_fill(Sampling(fill=fill), raster, first.name)
    encode(replace(raster, samples=raster.samples[:1, :1].copy(), mask=None), path)
