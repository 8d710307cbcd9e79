"""What `stitch` takes: series of an OME-TIFF, maps, folders and videos."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from pipelines._grids import Grid

GRID = Grid.of(4, 3, 2, 160, 0.2)
TILES = list(GRID.tiles())
BLANK = np.full((160, 160), 120, np.uint8)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_series(path, images, pixel_sizes, channels):
    with tifffile.TiffWriter(path) as tiff:
        for image, size, channel in zip(images, pixel_sizes, channels, strict=True):
            metadata = {"axes": "YX", "PhysicalSizeX": size, "PhysicalSizeY": size, "Channel": {"Name": [channel]}}
            tiff.write(image, metadata=metadata)


def test_a_mosaic_has_the_pixel_size_and_channel_of_its_tiles_and_not_of_the_overview(run):
    overview = next(Grid.of(9, 1, 1, 100, 0).tiles())
    write_series("scan.ome.tif", [overview, *TILES], [4.0] + [0.5] * 6, ["label"] + ["DAPI"] * 6)
    run("stitch", "scan.ome.tif", "--output", "m.ome.tif")
    with tifffile.TiffFile("m.ome.tif") as written:
        pixels = tifffile.xml2dict(written.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeX"], pixels["PhysicalSizeY"], pixels["Channel"]["Name"]) == (0.5, 0.5, "DAPI")


@pytest.mark.parametrize("file", ["scan.ome.tif", "D:\\data\\scan.lif"])
def test_fijis_multiseries_places_a_blank_series(run, file):
    write_series("scan.ome.tif", [*TILES[:5], BLANK], [0.5] * 6, ["DAPI"] * 6)
    rows = [f"{file}; {number}; ({x}, {y})\n" for number, (x, y) in enumerate(GRID.stated)]
    Path("p.txt").write_text("dim = 2\nmultiseries = true\n\n" + "".join(reversed(rows)))
    result = run("stitch", "scan.ome.tif", "--positions", "p.txt", "--output", "m.png", "--json")
    corners = np.array([image["corners"][0] for image in result.lines()[0]["images"]])
    misses = np.abs(corners - corners[0] - (GRID.positions - GRID.positions[0])).max(axis=1)
    assert result.status == 0 and misses[:5].max() < 0.2 and misses[5] < 10
    Path("p.txt").write_text(f"{file}; ; (0, 0)\n")
    assert (
        "line 1: expected the number of a series"
        in run("stitch", "scan.ome.tif", "--positions", "p.txt", "--output", "m.png").err
    )
