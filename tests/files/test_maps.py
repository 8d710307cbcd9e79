"""Georeferenced images, against GDAL; `match --channel`; and GeoJSON."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import shapely
import tifffile

import imreg
from pipelines.data.scenes import photograph

GROUND = photograph("gravel")
FIELDS = np.tile(GROUND[:64, :64], (6, 6))  # which only a georeference can tell apart


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_map(name, image, x, y, pixel, crs="EPSG:32633", is_turned=False, **tags):
    rasterio = pytest.importorskip("rasterio")
    place = rasterio.Affine(*([0, -pixel, x, -pixel, 0, y] if is_turned else [pixel, 0, x, 0, -pixel, y]))
    with rasterio.open(name, "w", "GTiff", image.shape[1], len(image), 1, crs, place, image.dtype) as file:
        file.update_tags(**tags)
        file.write(image, 1)


@pytest.mark.parametrize(
    ("crs", "unit", "size"),
    [("EPSG:32633", "m", 10), ("EPSG:4326", "degrees", 1e-4), ("+proj=tmerc +lon_0=25 +units=ft", "ft", 3)],
)
@pytest.mark.parametrize("tags", [{}, {"AREA_OR_POINT": "Point"}])
def test_the_georeference_is_the_start_and_its_error_is_reported(run, crs, unit, size, tags):
    write_map("scene.tif", FIELDS, 15, 45, size, crs)
    part = cv2.resize(FIELDS[140:260, 200:320], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    write_map("part.tif", part, 15 + 197 * size, 45 - 135 * size, 2 * size, crs, **tags)
    (line,) = run("match", "part.tif", "scene.tif", "--json", "--save", "r.json").lines()
    assert line["attempt"] == "initial" and not line["ambiguous"] and line["map_unit"] == unit
    assert np.divide(line["map_shift"], size) == pytest.approx([3, -5], abs=0.1)
    assert imreg.load("r.json").map_shift == pytest.approx(line["map_shift"])


@pytest.mark.parametrize(("east", "crs", "shift"), [(5e6, "EPSG:32633", [2000 - 5e6, -1400]), (0, "EPSG:32634", None)])
def test_a_wrong_georeference_or_another_system_does_no_harm(run, east, crs, shift):
    write_map("scene.tif", GROUND, 0, 1e6, 10)
    write_map("part.tif", GROUND[140:260, 200:320], east, 1e6, 10, crs)
    result = imreg.match("part.tif", "scene.tif")
    assert result.corners[0] == pytest.approx([200, 140], abs=0.1)
    assert result.map_shift is None if shift is None else result.map_shift == pytest.approx(shift, abs=1)
    assert ("map shift" in run("match", "part.tif", "scene.tif").out) == bool(shift)


def test_each_map_of_a_folder_starts_from_its_own_georeference(run):
    write_map("scene.tif", FIELDS, 0, 1e6, 10)
    Path("dates").mkdir()
    write_map("dates/a.tif", FIELDS[20:140, 30:150], 320, 1e6 - 200, 10)
    write_map("dates/b.tif", np.rot90(FIELDS[200:320, 230:350]), 3500, 1e6 - 2030, 10, is_turned=True)
    lines = run("align", "scene.tif", "dates", "--out", "out", "--json").lines()
    assert np.array([line["map_shift"] for line in lines]) == pytest.approx(np.array([[-20, 0], [0, 30]]), abs=1)


@pytest.mark.parametrize("is_south_up", [True, False])
def test_a_south_up_map_is_no_mirror_image_but_a_mirrored_north_up_one_is(run, is_south_up):
    rasterio = pytest.importorskip("rasterio")
    write_map("scene.tif", GROUND, 0, 1e6, 10)
    write_map("part.tif", GROUND[140:260, 200:320][::-1], 2030, 1e6 - 1400, 10)
    if is_south_up:
        with rasterio.open("part.tif", "r+") as file:
            file.transform = rasterio.Affine(10, 0, 2030, 0, 10, 1e6 - 2600)
    result = imreg.match("part.tif", "scene.tif", effort="quick")
    assert result.found == is_south_up
    if is_south_up:
        assert result.map_shift == pytest.approx([-30, 0], abs=1)
        Path("dates").mkdir()
        Path("dates/a.tif").write_bytes(Path("part.tif").read_bytes())
        assert run("align", "scene.tif", "part.tif", "dates", "--out", "out", "--jobs", 1).status == 0
        for name in "part.tif", "a.tif":
            assert np.abs(tifffile.imread(f"out/{name}") - GROUND.astype(int))[141:259, 201:319].mean() < 1


def test_one_channel_steers_and_all_are_moved(run):
    bands = np.dstack([GROUND[:300, :300], photograph("camera")[100:400, 100:400]])
    tifffile.imwrite("scene.tif", bands, photometric="minisblack", planarconfig="contig")
    part = np.dstack([bands[20:140, 30:150, 0], bands[60:180, 90:210, 1]])
    tifffile.imwrite("part.tif", part, photometric="minisblack", planarconfig="contig")
    cv2.imwrite("grey.png", part[..., 1])
    for name, channel, corner in ("part.tif", 0, [30, 20]), ("grey.png", 1, [90, 60]), ("part.tif", 1, [90, 60]):
        result = run("match", name, "scene.tif", "--channel", channel, "--json", "--output", "o.tif")
        assert result.lines()[0]["corners"][0] == pytest.approx(corner, abs=0.1)
    assert np.array_equal(tifffile.imread("o.tif")[60:180, 90:210], part)
    assert "part.tif: it has no channel 2" in run("match", "part.tif", "scene.tif", "--channel", 2).err


RING = [[10, 10], [200, 20], [190, 210], [10, 10]]
CELL = {
    "type": "Feature",
    "bbox": [10, 10, 200, 210],
    "geometry": {"type": "MultiPolygon", "coordinates": [[RING, RING[::-1]]], "plane": {"z": 2}},
    "nucleusGeometry": {"type": "Polygon", "coordinates": [RING], "isEllipse": True},
    "properties": {"name": "Zelle \u00e4", "hint": {"type": "Point", "coordinates": [1, 2]}},
}
MIXED = [{"type": "Point", "coordinates": [5.5, 6, 77]}, {"type": "LineString", "coordinates": RING[:2]}]
FEATURES = [
    CELL,
    {"type": "Feature", "geometry": None},
    {"type": "Feature", "geometry": {"type": "GeometryCollection", "geometries": MIXED}},
]


def moved(run, content, *options):
    Path("in.geojson").write_text(json.dumps(content), encoding="utf-8-sig")
    result = run("apply", "r.json", "in.geojson", "--output", "out.geojson", *options)
    return result.err if result.status else json.loads(Path("out.geojson").read_bytes())


def test_regions_move_and_keep_all_else(run, sample):
    (result := imreg.match(sample.template, sample.scene)).save("r.json")
    cell, empty, mixed = there = moved(run, FEATURES)
    assert cell["geometry"]["coordinates"][0][1] == pytest.approx(result.map_points(RING[::-1]), abs=1e-3)
    assert cell["nucleusGeometry"] == {"type": "Polygon", "coordinates": cell["geometry"]["coordinates"][0][:1]}
    assert (cell["properties"], cell["geometry"]["plane"], empty) == (CELL["properties"], {"z": 2}, FEATURES[1])
    assert "bbox" not in cell
    assert mixed["geometry"]["geometries"][0]["coordinates"] == pytest.approx(
        [*result.map_points([5.5, 6]), 77], abs=1e-3
    )
    back = moved(run, {"type": "FeatureCollection", "features": there}, "--inverse")["features"]
    assert back[0]["nucleusGeometry"]["coordinates"][0] == pytest.approx(np.array(RING), abs=1e-3)


def test_an_edge_follows_a_bend(run, sample):
    (result := imreg.match(sample.folder / "stain-b.jpg", sample.folder / "stain-a.jpg", model="deformable")).save(
        "r.json"
    )
    line = shapely.geometry.shape(moved(run, {"type": "LineString", "coordinates": [[60, 100], [440, 400]]}))
    truth = shapely.LineString(result.map_points(np.linspace([60, 100], [440, 400], 200)))
    assert (
        line.hausdorff_distance(truth)
        < 1
        < 3
        < shapely.LineString(np.array(truth.coords)[[0, -1]]).hausdorff_distance(truth)
    )


def test_regions_on_a_map_stay_in_its_coordinates(run):
    write_map("scene.tif", GROUND, 5e5, 1e6, 10)
    write_map("part.tif", GROUND[140:260, 200:320], 502_030, 998_600, 10)
    imreg.match("part.tif", "scene.tif").save("r.json")
    for given, truth in (
        ([502_500, 998_000], [502_470, 998_000]),
        ([100, 50], [300, 190]),
        ([502_000, 998_700], [501_970, 998_700]),
    ):
        assert moved(run, {"type": "Point", "coordinates": given})["coordinates"] == pytest.approx(truth, abs=0.5)
    for elsewhere in [15.02, 9.03], [1_670_000, 4_320_000]:
        assert "seem to be a map's" in moved(run, {"type": "Point", "coordinates": elsewhere})
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32634"}}
    assert "EPSG:32634" in moved(run, {"type": "Point", "coordinates": [502_500, 998_000], "crs": crs})


def test_frames_on_a_smoothed_path_claim_no_place_on_the_map(run):
    Path("pan").mkdir()
    for step in range(3):
        write_map(f"pan/{step}.tif", GROUND[:160, 20 * step : 20 * step + 200], 200 * step, 0, 10)
    assert run("align", "pan", "--smooth", 3, "--out", "out").status == 0
    with tifffile.TiffFile("pan/2.tif") as given, tifffile.TiffFile("out/2.tif") as written:
        assert given.is_geotiff and not written.is_geotiff


@pytest.mark.parametrize("coordinates", [[[1, 2]], [[["1", 2]]], [[[1]]], None, [[[1e999, 2]]]])
def test_broken_regions_are_named(run, sample, coordinates):
    imreg.match(sample.template, sample.scene).save("r.json")
    assert (
        "in.geojson: " in (said := moved(run, {"type": "Polygon", "coordinates": coordinates}))
        and "coordinates" in said
    )
