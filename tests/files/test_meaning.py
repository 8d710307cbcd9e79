"""What samples mean survives a move: classes, masks, planes, units and the sky. Other libraries read the outputs."""

import json
import struct
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

import imreg
from imreg.images.labels import looks_like_labels
from pipelines.data.scenes import photograph

fits, wcs = pytest.importorskip("astropy.io.fits"), pytest.importorskip("astropy.wcs")
rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning", "ignore:.*:astropy.wcs.FITSFixedWarning"
)

SOURCE = photograph("camera")
IMAGE = SOURCE[100:200, 180:300]
CLASSES = (cv2.GaussianBlur(IMAGE, (0, 0), 3) // 64 + 1).astype(np.uint8)
TABLE = {index: (200 * (index % 2), 40 * index % 256, 255 - 50 * index % 256, 255) for index in range(16)}
DIALOG = Path(__file__).parents[2] / "data/dialog.png"
ALIGN = "--out", "out", "--model", "translation", "--jobs", 1


@pytest.fixture(autouse=True)
def saved(tmp_path, monkeypatch):
    """A shift by (5.25, 3), which `nearest` rounds to (5, 3)."""
    monkeypatch.chdir(tmp_path)
    result = {"format": "imreg result", "version": 1, "attempt": "", "ambiguous": False, "inliers": 9}
    result |= {"matrix": [[1, 0, 5.25], [0, 1, 3], [0, 0, 1]], "angle": 0, "scale": 1, "rmse": 0, "uncertainty": 0}
    result |= {"template_size": [120, 100], "scene_size": [120, 100]}
    Path("r.json").write_text(json.dumps(result))
    return result


def by_gdal(name, samples, mask=None, table=None, **options):
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(name, "w", "GTiff", 120, 100, 1, dtype="uint8", **options) as file,
    ):
        if table is not None:
            file.write_colormap(1, table)
        file.write(samples, 1)
        if mask is not None:
            file.write_mask(mask)


@pytest.mark.parametrize("options", [{"table": TABLE}, {"nbits": 4}, {"table": TABLE, "nbits": 4, "compress": "lzw"}])
def test_a_geotiff_keeps_its_classes_table_and_depth(run, options):
    by_gdal("a.tif", CLASSES, nodata=1, **options)
    flags = () if "table" in options else ("--interpolation", "nearest")
    assert run("apply", "r.json", "a.tif", "--output", "b.tif", *flags).status == 0
    with rasterio.open("a.tif") as own, rasterio.open("b.tif") as moved:
        assert np.array_equal(moved.read(1)[3:, 5:], CLASSES[:-3, :-5]) and (moved.count, moved.nodata) == (1, 1)
        assert moved.tags(1, "IMAGE_STRUCTURE") == own.tags(1, "IMAGE_STRUCTURE") and (moved.read(1)[:3] == 1).all()
        assert "table" not in options or moved.colormap(1) == own.colormap(1)
    assert np.array_equal(imreg.load("r.json").warp("a.tif", interpolation="nearest")[0][3:, 5:], CLASSES[:-3, :-5])


@pytest.mark.parametrize(("name", "options"), [("a.png", {}), ("a.png", {"bits": 4, "transparency": 2}), ("a.bmp", {})])
def test_a_palette_keeps_its_indices_though_two_share_a_colour(run, name, options):
    (image := Image.fromarray(CLASSES)).putpalette([0, 0, 0, 9, 9, 200, 9, 9, 200, 0, 99, 0, 250, 0, 0])
    image.save(name, **options)
    run("apply", "r.json", name, "--output", f"moved-{name}", "--interpolation", "nearest")
    with Image.open(name) as own, Image.open(f"moved-{name}") as moved:
        assert np.array_equal(np.array(moved)[3:, 5:], CLASSES[:-3, :-5])
        assert np.array_equal(np.array(moved.convert("RGBA"))[3:, 5:], np.array(own.convert("RGBA"))[:-3, :-5])
    assert "looks like labels" in run("apply", "r.json", name, "--output", f"moved-{name}").err


def test_intensities_under_a_lookup_table_are_interpolated(run):
    green = np.zeros((3, 256), np.uint16)
    green[1] = np.arange(256) * 257
    tifffile.imwrite("a.tif", IMAGE, imagej=True, colormap=green)
    assert not run("apply", "r.json", "a.tif", "--output", "b.tif").err
    with tifffile.TiffFile("b.tif") as moved:
        expected = 0.25 * IMAGE[:-3, :-6] + 0.75 * IMAGE[:-3, 1:-5]
        assert np.abs(moved.asarray()[3:, 6:] - expected).max() <= 1 and np.array_equal(moved.pages[0].colormap, green)


def test_labels_are_told_from_photographs(run, rng):
    from skimage import measure

    labels = measure.label(cv2.GaussianBlur(SOURCE, (0, 0), 2) // 40)
    assert labels.max() > 200 and all(map(looks_like_labels, (labels, CLASSES, np.dstack([CLASSES] * 3))))
    sparse = rng.poisson(0.3 * (SOURCE > 150))
    assert not any(map(looks_like_labels, (SOURCE, photograph("astronaut"), sparse, cv2.imread(str(DIALOG)))))
    tifffile.imwrite("a.tif", CLASSES.astype(np.uint16) * 1000)
    assert "a.tif looks like labels" in run("apply", "r.json", "a.tif", "--output", "b.tif").err


def test_an_internal_mask_hides_pixels_and_is_kept(run):
    mask = np.broadcast_to(np.arange(120) >= 70, IMAGE.shape)
    by_gdal("a.tif", np.where(mask, IMAGE, SOURCE[300:400, 200:320]), mask)
    assert np.allclose(imreg.match("a.tif", SOURCE, model="translation").corners[0], (180, 100), atol=0.2)
    by_gdal("flat.tif", np.where(mask, 200, 0).astype(np.uint8), mask)
    run("apply", "r.json", "flat.tif", "--output", "b.tif")
    with rasterio.open("b.tif") as moved:
        shown = moved.dataset_mask() > 0
        assert shown[3:, 75:].all() and shown.sum() == 97 * 45 and (moved.read(1)[shown] == 200).all()


def test_a_union_moves_the_tie_point_on_the_map(run):
    by_gdal("map.tif", SOURCE[110:210, 200:320], transform=rasterio.Affine(30, 0, 5000, 0, -30, 9000), crs="EPSG:32633")
    cv2.imwrite("a.png", IMAGE)
    run("match", "a.png", "map.tif", "--model", "translation", "--output", "b.tif", "--canvas", "union")
    with tifffile.TiffFile("b.tif") as moved:
        assert moved.pages[0].tags[33922].value == (0, 0, 0, 5000 - 20 * 30, 9000 + 10 * 30, 0)


def plane(position, time, depth, channel):
    pixels = SOURCE[100 + 99 * position + time :, 180 + 2 * time :][:100, :120].astype(np.uint16)
    pixels[40:50, 40:50] = 100 * position + 10 * depth + channel
    return pixels


def write_micro_manager(name, places):
    """Pages in the order taken, after a header that points to their index. `places` are as `plane` takes them."""
    summary = json.dumps({"MicroManagerVersion": "2", "Frames": 3, "Positions": 2, "Prefix": "a"}).encode()
    data, index = bytearray(40) + summary + bytes(len(summary) % 2), b""
    first = len(data)
    for number, (position, time, depth, channel) in enumerate(places):
        start, index = len(data), index + struct.pack("<5I", channel, depth, time, position, len(data))
        tags = {256: 120, 257: 100, 258: 16, 259: 1, 262: 1, 273: start + 126, 277: 1, 278: 100, 279: 24_000}
        data += struct.pack("<H", 10) + b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
        data += struct.pack("<HHI4sI", 51123, 2, 3, b"{}", (start + 24_126) * (number + 1 < len(places)))
        data += plane(position, time, depth, channel).tobytes()
    data[:40] = struct.pack(
        "<4s9I", b"II*\0", first, 54773648, len(data), 483765892, 0, 99384722, 0, 2355492, len(summary)
    )
    Path(name).write_bytes(data + struct.pack("<II", 3453623, len(places)) + index)


def test_micro_managers_positions_depths_and_channels_stay_apart(run):
    for p in 0, 1:
        places = [(p, t, z, c) for t in range(3) for c in range(2) for z in range(3)]
        write_micro_manager(f"a_MMStack_Pos{p}.ome.tif", places[: 18 - p])  # the second was stopped early
    result = run("align", "a_MMStack_Pos1.ome.tif", *ALIGN)
    assert result.status == 0 and "lacks 1 of its planes" in result.err and "two-dimensional" in result.err
    moved = tifffile.imread("out/a_MMStack_Pos1.ome.tif")
    assert moved[0, :, :, 45, 45].tolist() == [[100, 101], [110, 111], [120, 121]] and not moved[2, 2, 1].any()
    assert np.array_equal(moved[2, 0, 0, 60:, 4:], moved[0, 0, 0, 60:, 4:])
    write_micro_manager("b_MMStack.ome.tif", [(p, t, 0, 0) for t in range(3) for p in range(2)])
    assert "b_MMStack.ome.tif: it holds 2 stage positions" in run("align", "b_MMStack.ome.tif", *ALIGN).err


def test_a_micro_manager_stack_with_its_ome_description(run, datasets):
    assert run("align", datasets / "faults/b_MMStack.ome.tif", *ALIGN).status == 0
    with tifffile.TiffFile("out/b_MMStack.ome.tif") as moved:
        assert moved.series[0].axes == "TZCYX" and moved.series[0].kind == "ome"
        assert moved.asarray()[0, :, :, 101, 121].tolist() == [[1000, 1001], [1010, 1011], [1020, 1021]]


def test_imagejs_other_orders(run):
    pages = [plane(0, t, z, c) for t in range(2) for c in range(2) for z in range(3)]
    description = "ImageJ=1.53\nimages=12\nchannels=2\nslices=3\nframes=2\nhyperstack=true\norder=zct\n"
    tifffile.imwrite("a.tif", np.array(pages), description=description, metadata=None)
    assert run("align", "a.tif", *ALIGN).status == 0
    assert tifffile.imread("out/a.tif")[0, :, :, 45, 45].tolist() == [[0, 1], [10, 11], [20, 21]]


def test_two_volumes_are_said_to_go_slice_by_slice(run):
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", np.array([IMAGE, IMAGE]), imagej=True, metadata={"axes": "ZYX"})
    assert "two-dimensional" in run("align", "a.tif", "b.tif", *ALIGN).err
    assert "two-dimensional" not in run("align", "a.tif", *ALIGN).err


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Centroid X µm,Centroid Y µm", 1),
        ("x [nm],y [nm]", 1000),
        ("x_mm,y_mm", 0.001),
        ("POSITION_X,POSITION_Y\n(micron),(micron)", 1),
        ("XM,YM", None),
        ("x in px,y in px", None),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_points_in_a_unit_of_length_are_converted(run, saved, header, unit, encoding):
    Path("p.csv").write_text(f"{header}\n{10 * (unit or 1)},{20 * (unit or 1)}\n", encoding)
    refused = run("apply", "r.json", "p.csv", "--output", "q.csv")
    assert (refused.status == 2 and "pixels is not recorded" in refused.err) == bool(unit)
    grids = {"template_grid": {"pixel_size": [0.5, 0.5]}, "scene_grid": {"pixel_size": [2, 2]}}
    Path("r.json").write_text(json.dumps(saved | grids))
    assert run("apply", "r.json", "p.csv", "--output", "q.csv").status == 0
    moved = np.array(Path("q.csv").read_text(encoding).split()[-1].split(","), float)
    assert np.allclose(moved, (15.25, 23) if unit is None else np.multiply((25.25, 43), 2 * unit))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("id,x,y\n#1,1,2\nb,2,3\n# a remark\nTotal,3,5\n", "id,x,y\n#1,6.25,5\nb,7.25,6\n# a remark\nTotal,3,5\n"),
        ("id,x,y\n#1,1,2\n#2,2,3\n", "id,x,y\n#1,6.25,5\n#2,7.25,6\n"),
        ("id,x,y\nMax,1,2\nb,2,3\nMean,1.5,2.5\nSD,,\n", "id,x,y\nMax,6.25,5\nb,7.25,6\nMean,1.5,2.5\nSD,,\n"),
        ("x,y\n#1,2\n2,3\n", "x,y\n#1,2\n7.25,6\n"),
    ],
)
def test_rows_that_are_points_move_and_summaries_stay(run, before, after):
    Path("p.csv").write_text(before)
    assert run("apply", "r.json", "p.csv", "--output", "q.csv").status == 0 and Path("q.csv").read_text() == after


@pytest.mark.parametrize("name", ["dss.14.29.56-62.41.05.fits.gz", "dist_lookup.fits.gz"])
def test_a_plate_solution_or_lookup_tables_are_the_references(run, name):
    with fits.open(Path(wcs.__file__).parent / "tests/data" / name) as units:
        number = int(units[0].data is None)
        for file, pixels in ("own.fits", IMAGE), ("sky.fits.gz", SOURCE[110:210, 200:320]):
            units[number].data = pixels.astype(np.float32)
            units.writeto(file, output_verify="ignore")
    fits.writeto(
        "plain.fits", SOURCE[110:210, 200:320], wcs.WCS({"NAXIS": 2, "CRVAL1": 7.0, "CRVAL2": 3.0}).to_header()
    )

    def sky(file, at):
        with fits.open(file) as units:
            header = next(unit.header for unit in units if unit.data is not None)
            return wcs.WCS(header, units).all_pix2world(np.add([[0, 0], [70, 40]], at), 0)

    for reference in "sky.fits.gz", "plain.fits":
        flags = "--model", "translation", "--canvas", "union"
        assert run("match", "own.fits", reference, "--output", "a.fits", "--save", "s.json", *flags).status == 0
        assert run("apply", "s.json", "own.fits", "--output", "b.fits", *flags[2:]).status == 0
        assert all(np.abs(sky(out, (20, 10)) - sky(reference, 0)).max() < 1e-9 for out in ("a.fits", "b.fits"))


@pytest.mark.parametrize("name", ["a.fits.gz", "a.fits.fz"])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_compressed_fits_stays_so_without_loss(run, name, dtype):
    samples, header = (IMAGE * 99.7).astype(dtype), fits.Header({"OBJECT": "M 1"})
    tiled = [fits.PrimaryHDU(), fits.CompImageHDU(samples, header, compression_type="GZIP_1", quantize_level=0)]
    Path("in").mkdir()
    fits.HDUList(tiled if name.endswith("fz") else [fits.PrimaryHDU(samples, header)]).writeto(f"in/{name}")
    cv2.imwrite("r.png", SOURCE[110:210, 200:320])
    assert run("align", "r.png", "in", *ALIGN).status == 0
    moved, after = fits.getdata(f"out/{name}", header=True)
    assert np.array_equal(moved[:90, :100], samples[10:, 20:]) and after["OBJECT"] == "M 1"
    assert Path("out", name).read_bytes()[:2] == Path("in", name).read_bytes()[:2]


@pytest.mark.parametrize("theirs", [{}, {"ROWORDER": "BOTTOM-UP"}])
def test_the_row_order_after_mirroring_is_the_references(run, theirs):
    fits.writeto("a.fits", IMAGE[::-1], fits.Header({"ROWORDER": "TOP-DOWN"}))
    fits.writeto("r.fits", SOURCE[90:220, 170:310], fits.Header(theirs))
    assert run("match", "a.fits", "r.fits", "--mirror", "--output", "b.fits").status == 0
    assert fits.getval("b.fits", "ROWORDER") == "BOTTOM-UP"


def test_files_of_other_kinds_are_named_for_what_they_are(run):
    tifffile.imwrite("c.tif", IMAGE.astype(np.complex64))
    Path("g.geojson").write_text('{\n"type": "Point",\n"coordinates": [1, 2]\n}')
    assert "it is GeoJSON" in run("match-points", "g.geojson", "g.geojson").err
    Path("j.json").write_text('{"x": 1}')
    for name, words in ("c.tif", "complex"), ("j.json", "no GeoJSON geometry"):
        result = run("apply", "r.json", name, "--output", f"moved-{name}")
        assert result.status == 2 and f"{name}: it" in result.err and words in result.err
