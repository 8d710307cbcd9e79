"""The finished pictures of the real mosaics, beside other stitchers': clipping, colour, and steps at seams."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

import imreg
from pipelines.common import datasets, peer_script, peers_python, print_table
from pipelines.data.scenes import Array
from pipelines.picture_quality import quality_of
from pipelines.studies.mosaics import Case, cases

JOBS = {
    "sets/jobs/mountain": "panorama",
    "sets/jobs/glacier": "panorama",
    "sets/jobs/page": "scans",
    "faults/schematic": "scans",
}
PEERS = "cv2.Stitcher", "stitching"
PEER_SECONDS = 20  # for all settings of one on one case


def picture_cases() -> Iterator[Case]:
    """Without the cells, whose 16 bits no peer takes."""
    for folder, kind in JOBS.items():
        paths = sorted(map(str, (datasets() / folder).iterdir()))
        yield {"name": Path(folder).name, "kind": kind, "paths": paths, "strays": []}
    yield from (case for case in cases() if case["rough"] is None)


def peer_picture(peer: str, case: Case, folder: Path) -> tuple[int, Array | None]:
    """The most images that the peer places at any setting, and that picture. A `folder` keeps them for a later call."""
    folder = folder / peer / case["name"]
    if not folder.exists():
        folder.mkdir(parents=True)
        command = peers_python(), peer_script("stitchers"), peer, folder
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(
                command, input=json.dumps(case).encode(), capture_output=True, timeout=PEER_SECONDS, check=False
            )
    placed = max((int(path.stem) for path in folder.iterdir()), default=0)
    return placed, cv2.imread(str(folder / f"{placed}.bmp")) if placed else None


def cell(placed: int, picture: Array | None, inputs: list[Array]) -> str:
    quality = None if picture is None else quality_of(picture, inputs)
    if quality is None:
        return "fails"
    step = f"{quality.step:.1f}" if np.isfinite(quality.step) else "none flat"
    figures = f"{quality.clipped:.2f} / {quality.colour:.1f} / {step}"
    return figures if placed >= len(inputs) else f"{figures} ({placed} of {len(inputs)})"


def in_bgr(image: Array) -> Array:
    return np.dstack([image] * 3) if image.ndim == 2 else np.ascontiguousarray(image[..., 2::-1])


def rows(folder: Path) -> Iterator[list[str]]:
    for case in picture_cases():
        inputs = [cv2.imread(path) for index, path in enumerate(case["paths"]) if index not in case["strays"]]
        mosaic = imreg.stitch(case["paths"])
        pictures = [(mosaic.placed.sum(), in_bgr(mosaic.render(blend=blend)[0])) for blend in (True, False)]
        theirs = [peer_picture(peer, case, folder) for peer in PEERS]
        yield [case["name"], *(cell(placed, picture, inputs) for placed, picture in [*pictures, *theirs])]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print_table(["case", "imreg", "imreg, `--no-blend`", *PEERS], rows(Path(name)))
