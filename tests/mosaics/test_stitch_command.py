"""`imreg stitch`, its files, and `imreg apply` with what it saved."""

import base64
import errno
import json
import re
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

import imreg
from imreg.files.rasters import pyramid_tiff
from pipelines.data.grids import Grid

GRID = Grid.of(4, 3, 2, 160, 0.2)
TILES = list(GRID.tiles())
NAMES = [f"t{number}.png" for number in range(7, 13)]  # which a plain sort gets wrong
STORED = Path(__file__).with_name("mosaic-v1.json")
BLANK = np.full((160, 160), 120, np.uint8)


@pytest.fixture(autouse=True)
def tiles(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tiles").mkdir()
    for name, tile in zip(NAMES, TILES, strict=True):
        cv2.imwrite(f"tiles/{name}", tile)


def worst(result, truth=GRID.positions):
    corners = np.array([image["corners"][0] for image in result.lines()[0]["images"]])
    return np.abs(corners - corners[0] - (truth - truth[0])).max()


def test_a_folder_becomes_a_picture_a_saved_mosaic_and_a_report(run):
    result = run("stitch", "tiles", "--output", "m.png", "--save", "m.json", "--report", "m.html", "--json")
    assert result.status == 0 and worst(result) < 0.2
    assert np.array_equal(imreg.load("m.json").render()[0], cv2.imread("m.png", cv2.IMREAD_UNCHANGED))
    page = Path("m.html").read_text()
    assert "6 of 6 images placed" in page and all(f"{seam['error']:.2f}" in page for seam in result.lines()[0]["seams"])
    pictures = re.findall(r'alt="([^"]*)" src="data:image/jpeg;base64,([^"]*)"', page)
    finished = cv2.imdecode(np.frombuffer(base64.b64decode(pictures[0][1]), np.uint8), cv2.IMREAD_GRAYSCALE)
    assert np.abs(finished - cv2.imread("m.png", 0).astype(int))[10:-10, 10:-10].mean() < 2
    assert [title for title, _ in pictures].count("a seam") >= 7


def test_a_stray_is_named_and_the_status_is_1(run):
    cv2.imwrite("tiles/<b>stray.png", next(Grid.of(9, 1, 1, 160, 0).tiles()))
    result = run("stitch", "tiles", "--output", "m.png", "--report", "m.html")
    assert result.status == 1 and "placed 6 of 7" in result.out and "stray.png overlaps no other" in result.err
    assert Path("m.png").exists() and "<b>stray" not in Path("m.html").read_text()


def test_nothing_is_written_if_nothing_overlaps(run):
    result = run("stitch", "tiles/t7.png", "tiles/t12.png", "--output", "m.png", "--report", "m.html", "--json")
    assert result.status == 1 and not any(image["placed"] for image in result.lines()[0]["images"])
    assert "m.png was not written" in result.err and not Path("m.png").exists()


ROWS = list(zip(NAMES, GRID.stated.tolist(), strict=True))[::-1]
POSITIONS = {
    "Fiji": "# Define\ndim = 2\n\n" + "".join(f"{name}; ; ({x}, {y})\n" for name, (x, y) in ROWS),
    "Fiji in 3D": "\ufeffdim = 3\r\n" + "".join(f"C:\\scan\\{name};;({x},{y},0.0)\r\n" for name, (x, y) in ROWS),
    "named": "y,x,file\n" + "".join(f"{y},{x},{name}\n" for name, (x, y) in ROWS),
    "stems": "tile;X;Y\n" + "".join(f"{name[:-4]};{x};{y}\n".replace(".", ",") for name, (x, y) in ROWS),
    "in order": "".join(f"{x} {y}\n" for x, y in GRID.stated),
}


@pytest.mark.parametrize("kind", POSITIONS)
def test_positions_from_a_file_place_a_blank_tile(run, kind):
    cv2.imwrite("tiles/t12.png", BLANK)
    Path("p.txt").write_bytes(POSITIONS[kind].encode())
    result = run("stitch", "tiles", "--output", "m.png", "--positions", "p.txt", "--json")
    assert result.status == 0 and result.lines()[0]["images"][5]["implied"] and worst(result) < 10


def test_a_grid_that_snakes(run):
    cv2.imwrite("tiles/t12.png", BLANK)
    order, options = [0, 1, 2, 5, 4, 3], ("--grid", "3x2", "--overlap", "20%", "--snake", "--json")
    result = run("stitch", *(f"tiles/{NAMES[index]}" for index in order), "--output", "m.png", *options)
    assert result.status == 0 and worst(result, GRID.positions[order]) < 10


@pytest.mark.parametrize("in_one_file", [False, True])
def test_ome_stage_positions_channels_and_pixel_size(run, in_one_file):
    Path("ome").mkdir()
    for index, (tile, (x, y)) in enumerate(zip([*TILES[:5], BLANK], GRID.stated * (0.5, -0.5), strict=True)):
        metadata = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Channel": {"Name": ["DAPI", "GFP"]}}
        metadata["Plane"] = {"PositionX": [x] * 2, "PositionY": [y] * 2}
        if not (in_one_file and index):
            tiff = tifffile.TiffWriter(f"ome/{index}.ome.tif")
        tiff.write(np.array([tile, tile], np.uint16) * np.uint16([[[100]], [[7]]]), metadata=metadata)
        if not in_one_file or index == 5:
            tiff.close()
    result = run("stitch", "ome/0.ome.tif" if in_one_file else "ome", "--output", "m.ome.tif", "--json")
    assert result.status == 0 and worst(result) < 10
    with tifffile.TiffFile("m.ome.tif") as written:
        pixels, image = tifffile.xml2dict(written.ome_metadata)["OME"]["Image"]["Pixels"], written.asarray()
    assert pixels["PhysicalSizeX"] == 0.5 and [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP"]
    assert image.dtype == np.uint16 and image[0].mean() / image[1].mean() == pytest.approx(100 / 7, 0.01)


@pytest.mark.parametrize("bands", [1, 3])
def test_a_pyramid_holds_the_same_pixels_and_their_means(run, bands):
    grid = Grid.of(0, 3, 1, 500, 0.1)
    for index, tile in enumerate(grid.tiles()):
        tifffile.imwrite(f"{index}.tif", np.dstack([tile, 255 - tile, tile // 2][:bands]).squeeze())
    assert run("stitch", "?.tif", "--output", "m.ome.tif", "--save", "m.json").status == 0
    with tifffile.TiffFile("m.ome.tif") as tiff:
        whole, half = (level.asarray() for level in tiff.series[0].levels)
        assert tiff.is_ome and tiff.pages[0].is_tiled
    assert np.array_equal(whole, imreg.load("m.json").render()[0])
    means = cv2.resize(whole[:500, :1300], (650, 250), interpolation=cv2.INTER_AREA)
    assert np.abs(half[:250, :650] - means.astype(int)).max() <= 1


def test_a_failed_write_keeps_the_earlier_mosaic_and_the_places(run, monkeypatch):
    Path("m.ome.tif").write_bytes(b"earlier")

    def full(self):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pyramid_tiff._Level, "tiles", full)
    result = run("stitch", "tiles", "--output", "m.ome.tif", "--save", "m.json")
    assert result.status == 2 and "m.ome.tif" in result.err and Path("m.ome.tif").read_bytes() == b"earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["m.json", "m.ome.tif", "tiles"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--output", "tiles/t7.png"), "t7.png"),
        (("--output", "m.xyz"), "m.xyz"),
        (("--output", "m.png", "--fill", 300), "300"),
        (("--output", "m.png", "--grid", "3x2"), "--overlap"),
        (("--output", "m.png", "--grid", "2x2", "--overlap", 0.2), "6 images"),
        (("--output", "m.png", "--channel", 2), "t7.png"),
        (("--output", "m.png", "--positions", "few.csv"), "no position for tiles/t8.png"),
        (("--output", "m.png", "--positions", "stage.csv"), "pixel size"),
    ],
)
def test_refusals(run, options, words):
    Path("few.csv").write_text("file,x,y\nt7.png,0,0\n")
    Path("stage.csv").write_text("x (µm),y (µm)\n" + "1,2\n" * 6, encoding="utf-8")
    result = run("stitch", "tiles", *options)
    assert result.status == 2 and words in result.err and not Path("m.png").exists()
    assert np.array_equal(cv2.imread("tiles/t7.png", 0), TILES[0])


def test_processes_give_the_same_places():
    grid = Grid.of(0, 6, 3, 120, 0.25)
    one, two = (imreg.stitch(list(grid.tiles()), grid.stated, jobs=jobs) for jobs in (1, 2))
    assert one and one.seams == two.seams


def test_a_stored_mosaic_opens_whole():
    mosaic = imreg.load(shutil.copy(STORED, "m.json"))
    assert mosaic and mosaic.model == "translation" and len(mosaic.seams) == 8
    assert mosaic.map_points([0, 0], 5, 0) == pytest.approx(GRID.positions[5] - GRID.positions[0], abs=0.2)
    image, valid = mosaic.render()
    truth = GRID.specimen(GRID.positions[0] - mosaic.map_points([0, 0], 0), mosaic.size)
    assert np.abs(image - truth)[valid].mean() < 3
    mosaic.save("again.json")
    assert json.loads(Path("again.json").read_text()) == json.loads(STORED.read_text())


def test_apply_moves_another_channel(run):
    shutil.copy(STORED, "m.json")
    Path("other").mkdir()
    for index in range(6):
        tifffile.imwrite(f"other/c{index + 8}.tif", np.full((160, 160), 1000 + index, np.uint16))
    assert run("apply", "m.json", "other", "--output", "o.tif", "--no-blend").status == 0
    image, mosaic = tifffile.imread("o.tif"), imreg.load("m.json")
    middles = (np.rint(mosaic.map_points([80, 80], index)).astype(int) for index in range(6))
    assert [image[y, x] for x, y in middles] == list(range(1000, 1006)) and len(np.unique(image)) == 7
    assert run("apply", "m.json", "other/c9.tif", "--entry", "t8", "--output", "one.tif").status == 0
    assert np.unique(tifffile.imread("one.tif")).tolist() == [0, 1001]
    assert "--entry" in run("apply", "m.json", "other/c9.tif", "--output", "one.tif").err


@pytest.mark.parametrize("folder", ["tiles", "other"])
def test_apply_is_not_misled_by_a_shells_order(run, folder):
    shutil.copy(STORED, "m.json")
    Path("other").mkdir()
    for name in NAMES:
        shutil.copy(f"tiles/{name}", f"other/c{name}")
    assert run("apply", "m.json", *sorted(Path(folder).iterdir()), "--output", "o.png").status == 0
    assert np.array_equal(cv2.imread("o.png", 0), imreg.load("m.json").render()[0])


def test_indices_under_different_palettes_are_not_mixed(run):
    for name, tile in zip(NAMES, TILES, strict=True):
        Image.fromarray(np.dstack([tile, tile // 2, 255 - tile])).quantize(100).save(f"tiles/{name}")
    assert "t8.png: its palette differs" in run("stitch", "tiles", "--output", "m.png", "--no-blend").err


@pytest.mark.parametrize("output", ["m.tif", "m.ome.tif"])
def test_shifted_maps_keep_the_first_ones_georeference(run, output):
    rasterio = pytest.importorskip("rasterio")
    for index, (x, y) in enumerate(GRID.positions[:2]):
        place = rasterio.Affine(2, 0, 2 * x, 0, -2, -2 * y)
        with rasterio.open(f"{index}.tif", "w", "GTiff", 160, 160, 1, "EPSG:32633", place, "uint8") as file:
            file.write(TILES[index], 1)
    corner = run("stitch", "1.tif", "0.tif", "--output", output, "--json").lines()[0]["images"][1]["corners"][0]
    with rasterio.open(output) as file:
        assert file.xy(*corner[::-1], offset="ul") == pytest.approx(GRID.positions[0] * (2, -2), abs=0.4)
        assert file.crs.to_epsg() == 32633


def test_an_output_among_the_inputs_gets_a_warning(run):
    assert "a later run would take it" in run("stitch", "tiles", "--output", "tiles/m.png").err


def test_apply_moves_each_row_from_its_own_tile_and_back(run):
    shutil.copy(STORED, "m.json")
    place = np.array([140.0, 140]) + GRID.positions[0]  # which four tiles show
    rows = (f"{NAMES[tile]},{x},{y}\n" for tile in (0, 1, 3, 4) for x, y in [place - GRID.positions[tile]])
    Path("cells.csv").write_text("image,x,y\n" + "".join(rows))
    assert run("apply", "m.json", "cells.csv", "--output", "moved.csv").status == 0
    assert run("apply", "m.json", "moved.csv", "--output", "back.csv", "--inverse").status == 0
    given, moved, back = (
        np.loadtxt(f"{n}.csv", delimiter=",", skiprows=1, usecols=(1, 2)) for n in ("cells", "moved", "back")
    )
    assert np.ptp(moved, axis=0).max() < 0.2 and np.abs(back - given).max() < 0.01
    Path("bare.csv").write_text("x,y\n1,2\n")
    assert "--entry" in run("apply", "m.json", "bare.csv", "--output", "o.csv").err
