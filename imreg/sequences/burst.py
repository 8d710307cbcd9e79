"""`imreg align --combine`: one picture of all the frames that were found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.atomic import atomic
from imreg.files.rasters.encode import FITS, check_suffix, encode, ending_of
from imreg.files.rasters.raster import Raster
from imreg.results.alignment import Alignment
from imreg.results.warping import onto
from imreg.sequences.combining import combined
from imreg.sequences.inputs import Frames, Inputs
from imreg.sequences.journal import Entry
from imreg.sequences.layers import check_alike, layer_of, plain, step_of
from imreg.sequences.outputs import common_window, placement
from imreg.sequences.plan import Plan

FLOATS, SIXTEEN_BITS = (".tif", ".tiff", *FITS), (".png", ".pgm", ".ppm", ".pnm")
EIGHT_BITS = "has 8 bits, which lose part of what combining gains; .png keeps 16, and .tif all"


@dataclass(frozen=True)
class Burst:
    """A combined picture that is to be written."""

    plan: Plan
    inputs: Inputs
    method: str
    path: Path

    def check(self) -> list[str]:
        """Refuse, before any work, a format that does not suit the frames. Returns warnings."""
        check_suffix(self.path)
        for frames in self._sequences:
            try:
                with frames.reading():
                    first = plain(frames.whole(0))
            except InputError:
                if frames.stack:
                    raise
                continue  # the run reports an unreadable image when it reaches it
            encode(self._stored(first, np.zeros((1, 1, *first.samples.shape[2:]), np.float32)), self.path)
            break
        if ending_of(self.path) in (*FLOATS, *SIXTEEN_BITS):
            return []
        return [f"{self.path} {EIGHT_BITS}"]

    def write(self, entries: list[Entry], advance: Callable[[str], None]) -> int:
        """Write the combined picture, and return the number of frames in it. With no frames, nothing is written."""
        if not any(entry["found"] for entry in entries):
            return 0
        window = common_window(self.plan, entries)
        rasters = self._placed(entries)
        count = 0
        first = next(rasters)

        def layers() -> Iterator[Array]:
            nonlocal count
            for raster, alignment in chain([first], rasters):
                advance("combining")
                count += 1
                yield layer_of(raster, onto(alignment, window), self.plan.sampling.interpolation)

        step = step_of(first[0])
        grid = onto(first[1], window).image_extents[1].grid.for_rows_of(first[0].grid, first[1].mirrored)
        with atomic(self.path) as temporary:  # which also names the file if the disk fills up meanwhile
            values = combined(layers(), self.method, step, self.path.parent, lambda: advance("combining"))
            temporary.write_bytes(encode(replace(self._stored(first[0], values), grid=grid), self.path))
        return count

    @property
    def _sequences(self) -> list[Frames]:
        loose = (replace(self.plan.reference, paths=(image,), stack=None) for image in self.inputs.images)
        return [*self.inputs.sequences, *loose]

    def _placed(self, entries: list[Entry]) -> Iterator[tuple[Raster, Alignment]]:
        """Yield each frame that was found, with its alignment; then a separate reference of the same kind and size."""
        plan = self.plan
        kind = None
        shapes: set[tuple[int, int]] = set()
        scene = plan.reference_picture().raster.extent
        found = {(entry["image"], entry.get("frame")): entry for entry in entries if entry["found"]}
        for frames in self._sequences:
            with frames.reading():
                for index in range(len(frames)):
                    name = str(frames.path(index))
                    if (entry := found.get((name, index)) or found.get((name, None))) is None:
                        continue
                    raster = plain(frames.whole(index))
                    kind = kind or raster.make_up
                    shapes.add(raster.extent.shape)
                    check_alike(name, raster, kind)
                    yield raster, placement(entry, raster.extent, scene)
        is_separate = plan.reference_path not in self.inputs.paths and plan.reference.stack is None
        if is_separate and scene.shape in shapes:
            raster = plain(plan.reference.whole(plan.number))
            if raster.make_up == kind:
                yield raster, Alignment.unmoved(scene, scene)

    def _stored(self, like: Raster, values: Array) -> Raster:
        """The values to store: floats in the frames' own unit or, if the format has none, its deepest integers."""
        dtype = like.samples.dtype
        suffix = ending_of(self.path)
        is_missing = np.isnan(values)
        sampling = self.plan.sampling
        if dtype.kind != "f" or like.nodata is not None or sampling.fill is not None:  # or else NaN stays NaN
            np.copyto(values, sampling.ground(like), where=is_missing, casting="unsafe")
        mask = None if like.mask is None else ~np.atleast_3d(is_missing).min(axis=2)
        if suffix not in FLOATS and dtype in (np.uint8, np.uint16):
            if dtype == np.uint8 and suffix in SIXTEEN_BITS:
                values *= 257  # white stays white
                dtype = np.dtype(np.uint16)
            values = np.rint(values, out=values).clip(0, np.iinfo(dtype).max, out=values).astype(dtype)
        own = dict(like.metadata.own)
        if "tiff" in own:  # its other tags describe the old samples
            own["tiff"] = {key: own["tiff"].get(key) for key in ("gdal", "has_channel_pages", "is_planar")}
            own["tiff"]["imagej"] = {} if own["tiff"]["has_channel_pages"] else None
        return replace(like, samples=values, mask=mask, metadata=replace(like.metadata, own=own))
