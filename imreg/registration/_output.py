"""The template in the scene's frame, as a file: the same file, moved."""

from dataclasses import replace
from pathlib import Path

from imreg.files._encode import encode, in_colours_of
from imreg.images._picture import missing_samples, opacity
from imreg.images._warp import warp_raster
from imreg.registration._result import Registration, alignment_of, pictures_of


def warped_file(copies: list[Registration], path: Path) -> bytes:
    """In the format that the name asks for, with the template's own metadata and the scene's grid. Best on top."""
    template, scene = pictures_of(copies[0])
    source = in_colours_of(template.raster, path)
    layers = (warp_raster(source, alignment_of(copy).fit.matrix, scene.shape) for copy in reversed(copies))
    whole = next(layers)[0]
    for layer, shown in layers:
        if (alpha := opacity(layer)) is not None:
            shown &= alpha >= 0.5
        if (missing := missing_samples(layer.samples, layer.nodata)) is not None:
            shown &= ~missing.reshape(*shown.shape, -1).all(axis=2)
        whole.samples[shown] = layer.samples[shown]
    return encode(replace(whole, grid=scene.raster.grid), path)
