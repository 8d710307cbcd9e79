"""`align --combine` on a made burst of stars with a satellite's trail, beside astroalign and astropy."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import astroalign
import numpy as np
import tifffile
from astropy.stats import sigma_clip

from imreg.arrays import Array
from pipelines.common import print_table, timed
from pipelines.data.footage import night_burst

SEED, COUNT, SIDE, NOISE = 1, 16, 1000, 6.0


def ours(frames: Array, method: str) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        given, output = Path(folder, "burst.tif"), Path(folder, "one.tif")
        tifffile.imwrite(given, frames)
        options = "--model", "rigid", "--interpolation", "cubic", "--combine", method, "--output", output
        subprocess.run([sys.executable, "-m", "imreg", "align", given, *options], capture_output=True, check=True)
        return tifffile.imread(output)


def peer(frames: Array) -> Array:
    first, *others = frames.astype(np.float32)
    aligned = [first, *(astroalign.register(frame, first, fill_value=np.nan)[0] for frame in others)]
    return sigma_clip(np.ma.masked_invalid(aligned), sigma=3, axis=0).mean(axis=0).filled(0)


def rows() -> Iterator[list[object]]:
    frames, truth, trail = night_burst(np.random.default_rng(SEED), COUNT, SIDE, NOISE)
    runs = {f"imreg, {method}": timed(ours, frames, method) for method in ("clipped", "median", "mean")}
    runs |= {
        "astroalign and astropy's `sigma_clip`": timed(peer, frames),
        "control: not aligned": timed(np.mean, frames, 0),
    }
    for name, (image, seconds) in runs.items():
        errors = (image - truth)[15:-15, 15:-15]
        is_trail, is_star = trail[15:-15, 15:-15], truth[15:-15, 15:-15] > 70
        figures = NOISE / errors[~is_trail & ~is_star].std(), errors[is_trail].mean(), errors[is_star].std()
        yield [name, *map(float, figures), f"{seconds:.1f} s"]


if __name__ == "__main__":
    print_table(["method", "the sky's noise falls by", "left of the trail's 90", "error on the stars", "time"], rows())
