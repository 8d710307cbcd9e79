"""What `stitch` takes: series of an OME-TIFF, maps, folders and videos."""

import json
import multiprocessing
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile

import imreg
from pipelines.data.grids import Grid
from tests.mosaics.made import prose, screens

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


@pytest.mark.parametrize("south_up", [(1,), (0,), (0, 1, 2)])
def test_south_up_maps_join_north_up_ones(run, south_up):
    rasterio = pytest.importorskip("rasterio")
    for index, (x, y) in enumerate(GRID.positions[:3]):
        place, tile = rasterio.Affine(2, 0, 2 * x, 0, -2, -2 * y), TILES[index]
        if index in south_up:
            place, tile = rasterio.Affine(2, 0, 2 * x, 0, 2, -2 * (y + 160)), tile[::-1]
        with rasterio.open(f"{index}.tif", "w", "GTiff", 160, 160, 1, "EPSG:32633", place, "uint8") as file:
            file.write(tile, 1)
    assert run("stitch", "?.tif", "--output", "map.tif", "--save", "m.json").status == 0
    mosaic = imreg.load("m.json")
    with rasterio.open("map.tif") as joined:
        for index in range(3):
            with rasterio.open(f"{index}.tif") as own:
                x, y = mosaic.map_points([80, 30], index)
                assert joined.xy(y, x) == pytest.approx(own.xy(30, 80), abs=0.4)
                shown = cv2.getRectSubPix(joined.read(1), (21, 21), (x, y))
                if (index in south_up) != (0 in south_up):
                    shown = shown[::-1]
                assert np.abs(shown - own.read(1)[20:41, 70:91].astype(int)).mean() < 4


def test_jobs_within_a_pools_worker():
    grid = Grid.of(0, 6, 3, 120, 0.25)  # enough for two batches
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        mosaic = pool.apply(imreg.stitch, (list(grid.tiles()), grid.stated), {"jobs": 2})
    assert mosaic.map_points([0, 0], 17, 0) == pytest.approx(grid.positions[17] - grid.positions[0], abs=0.3)


@pytest.mark.parametrize("name", ["other", Path("other"), "other/*.png"])
def test_render_takes_a_folder_or_a_pattern(name):
    Path("other").mkdir()
    for index in range(6):
        cv2.imwrite(f"other/{index + 7}.png", np.full((160, 160), 50 + index, np.uint8))
    mosaic = imreg.stitch(TILES, GRID.stated)
    image = mosaic.render(name, blend=False)[0]
    middles = (np.rint(mosaic.map_points([80, 80], index)).astype(int) for index in range(6))
    assert [image[y, x] for x, y in middles] == list(range(50, 56))


def write_video(path, frames):
    writer = cv2.VideoWriter(path, cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"FFV1"), 25, frames[0].shape[1::-1])
    for frame in frames:
        writer.write(np.dstack([frame] * 3) if frame.ndim == 2 else frame[..., ::-1].copy())
    writer.release()


def test_a_video_gives_few_frames_and_sharp_ones(run):
    scene = GRID.specimen(np.array([600.0, 600]), (600, 120)).clip(0, 255).astype(np.uint8)
    lefts = [0] * 10 + list(range(0, 441, 5)) + [440] * 10  # it rests at both ends
    frames = [cv2.blur(scene[:, x : x + 160], (5 if index % 3 else 1, 1)) for index, x in enumerate(lefts)]
    write_video("pan.avi", frames)
    assert run("stitch", "pan.avi", "--output", "m.png", "--save", "m.json").status == 0
    numbers = [image["frame"] for image in json.loads(Path("m.json").read_text())["images"]]
    assert len(numbers) < 20 and not any(number % 3 for number in numbers)
    assert np.array_equal(cv2.imread("m.png", 0), scene)
    assert np.array_equal(imreg.load("m.json").render()[0][..., 0], scene)


def test_a_recording_of_a_scrolled_screen(rng):
    frames, truth = screens(prose(rng, 800), [0, 0, 3, 9, *range(20, 421, 20), 424, 424], height=300)
    write_video("screen.avi", frames)
    assert np.array_equal(imreg.stitch("screen.avi").render()[0], truth)


def test_a_video_that_stands_still_is_refused(run):
    write_video("still.avi", [TILES[0]] * 5)
    result = run("stitch", "still.avi", "--output", "m.png")
    assert result.status == 2 and "still.avi: its view does not move" in result.err
