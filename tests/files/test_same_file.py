"""An output is the same file, moved. Other readers than imreg's own check it."""

import io
import zlib
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image, ImageCms

import imreg
from imreg.images.reading import read_picture
from pipelines.data.scenes import pose

fits = pytest.importorskip("astropy.io.fits")
rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

WORLD = skimage.data.astronaut()[:260, 100:400]
GREY = cv2.cvtColor(WORLD, cv2.COLOR_RGB2GRAY)
OURS, THEIRS = np.s_[:200, :240], np.s_[17:207, 31:251]  # the image, and the reference's frame
SHARED, AT_HOME = np.s_[:183, :209], np.s_[17:200, 31:240]  # their overlap, in the reference and in the image
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><d tiff:Orientation="6" exif:PixelXDimension="9" xmp:Rating="4"/></x:xmpmeta>'
)


@pytest.fixture
def aligned(run, tmp_path):
    """Align a file that is in `tmp_path`, and give its output's path."""
    Image.fromarray(GREY[THEIRS]).save(tmp_path / "reference.png")

    def aligned(name, *flags, reference="reference.png"):
        result = run("align", tmp_path / reference, tmp_path / name, "--out", tmp_path / "out", "--jobs", 1, *flags)
        assert result.status == 0, result.err
        return tmp_path / "out" / name

    return aligned


def by_gdal(path):
    with rasterio.open(path) as dataset:
        return np.moveaxis(dataset.read(), 0, -1), dataset.profile | {"colours": dataset.colorinterp}


@pytest.mark.parametrize("seed", range(48))
def test_any_tiff_comes_through_with_its_shape_dtype_and_values(aligned, tmp_path, seed):
    rng = np.random.default_rng(seed)
    dtype = np.dtype(["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"][seed % 8])
    bands, compression = (
        int(rng.choice([1, 2, 3, 4, 5, 9])),
        rng.choice(["none", "lzw", "zlib", "zstd", "packbits", "lzma"]),
    )
    tones = GREY[OURS][..., None] / 255 * rng.uniform(0.5, 1, bands) - 0.5 * (dtype.kind != "u")
    samples = (tones * (1e3 if dtype.kind == "f" else 0.99 * 2.0 ** (8 * dtype.itemsize))).astype(dtype)
    is_rgb, is_planar = bands >= 3 and rng.random() < 0.5, bands > 1 and rng.random() < 0.5
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.moveaxis(samples, -1, 0) if is_planar else samples.squeeze(),
        photometric="rgb" if is_rgb else "minisblack",
        planarconfig=None if bands == 1 else "separate" if is_planar else "contig",
        extrasamples=["unspecified"] * (bands - (3 if is_rgb else 1)),
        compression=None if compression == "none" else compression,
        predictor=compression in ("lzw", "zlib") and rng.random() < 0.5,
        tile=(64, 64) if rng.random() < 0.3 else None,
        byteorder=rng.choice(["<", ">"]) if dtype.kind != "f" else "<",
    )
    (moved, after), before = by_gdal(aligned("a.tif", "--model", "translation")), by_gdal(tmp_path / "a.tif")[1]
    assert (moved.shape, moved.dtype) == ((190, 220, bands), dtype)
    assert np.array_equal(moved[SHARED], samples[AT_HOME]) and not moved[183:].any()
    assert all(after.get(key) == before.get(key) for key in ("compress", "interleave", "tiled", "colours"))


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (GREY.astype(np.uint16) * 200, {"compression": "jpeg2000"}),
        (WORLD, {"compression": "webp", "compressionargs": {"lossless": True}}),
        (~GREY, {"photometric": "miniswhite"}),
        (~(GREY.astype(np.uint16) * 257), {"photometric": "miniswhite", "compression": "lzw"}),
        (GREY > 110, {"photometric": "minisblack"}),
        (GREY < 110, {"photometric": "miniswhite"}),
        (np.dstack([~WORLD, GREY // 9]), {"photometric": "separated", "compression": "lzw"}),
        (np.dstack([WORLD, np.full_like(GREY, 255)]), {"extrasamples": ["unassalpha"]}),
    ],
    ids=["JPEG 2000", "WebP", "negative", "deep negative", "bilevel", "negative bilevel", "CMYK", "RGBA"],
)
def test_other_kinds_of_tiff(aligned, tmp_path, samples, options):
    tifffile.imwrite(tmp_path / "a.tif", samples[OURS], **options)
    assert np.corrcoef(read_picture(tmp_path / "a.tif").grey.ravel(), GREY[OURS].ravel())[0, 1] > 0.8
    with (
        tifffile.TiffFile(aligned("a.tif", "--model", "translation")) as moved,
        tifffile.TiffFile(tmp_path / "a.tif") as own,
    ):
        after, before = moved.pages[0], own.pages[0]
        assert after.dtype == before.dtype and np.mean(after.asarray()[SHARED] == before.asarray()[AT_HOME]) > 0.995
        assert all(
            getattr(after, key) == getattr(before, key) for key in ("compression", "photometric", "extrasamples")
        )


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [
        ("a.tif", "1", {"compression": "group4"}),
        ("a.tif", "1", {"compression": "group4", "tiffinfo": {262: 0}}),
        ("a.tif", "RGB", {"compression": "jpeg"}),
        ("a.png", "1", {}),
        ("a.png", "LA", {}),
        ("a.bmp", "1", {}),
        ("a.jpg", "CMYK", {}),
        ("a.webp", "RGB", {"lossless": True}),
    ],
)
def test_pillow_sees_the_same_kind_of_image(aligned, tmp_path, name, mode, options):
    Image.fromarray(WORLD[OURS]).convert(mode, dither=Image.Dither.NONE).save(tmp_path / name, **options)
    before, after = Image.open(tmp_path / name), Image.open(aligned(name, "--model", "translation"))
    assert after.mode == mode and after.info.get("compression") == before.info.get("compression")
    assert np.abs(np.array(after.convert("L"), float)[SHARED] - np.array(before.convert("L"))[AT_HOME]).mean() < 2


@pytest.mark.parametrize("mode", ["P", "YCbCr", "LAB"])
def test_tiff_colours_that_become_rgb(tmp_path, mode):
    (image := Image.fromarray(WORLD).convert(mode)).save(tmp_path / "a.tif")
    assert np.abs(read_picture(tmp_path / "a.tif").shown.samples.astype(int) - image.convert("RGB")).mean() < 3


def test_a_deep_pngs_transparent_value(tmp_path):
    deep = GREY.astype(np.uint16) * 200 + 1
    deep[:50] = 60_000
    Image.fromarray(deep).save(tmp_path / "a.png", transparency=60_000)
    assert np.array_equal(read_picture(tmp_path / "a.png").valid > 0, deep != 60_000)


def test_a_thumbnail_is_not_the_picture_and_a_raw_file_is_refused(tmp_path):
    for name, tags in ("a.tif", []), ("a.dng", [(50706, "B", 4, b"\1\4\0\0", True)]):
        with tifffile.TiffWriter(tmp_path / name) as tiff:
            tiff.write(WORLD[::8, ::8], subfiletype=1, subifds=1, extratags=tags, metadata=None)
            tiff.write(GREY, metadata=None)
    assert np.array_equal(read_picture(tmp_path / "a.tif").shown.samples, GREY)
    with pytest.raises(imreg.InputError, match=r"a\.dng: it is a camera's raw file"):
        read_picture(tmp_path / "a.dng")


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("int16", -9999), ("float32", -3.4028234663852886e38), ("float32", np.nan)]
)
def test_a_geotiff_keeps_its_nodata_and_takes_the_references_place(aligned, tmp_path, dtype, nodata):
    turn = pose(GREY, (150.3, 130.6), 9)
    samples = cv2.warpPerspective(GREY, turn, (300, 260), borderMode=cv2.BORDER_REFLECT).astype(dtype) + 100
    samples[:30], samples[:, :40], samples[120:130, 150:160] = nodata, nodata, nodata
    for name, pixels, crs, more in ("a.tif", samples, 4326, {"nodata": nodata}), ("b.tif", GREY, 32618, {}):
        place = {"crs": f"EPSG:{crs}", "transform": rasterio.Affine(30, 0, crs, 0, -30, 50)}
        with rasterio.open(tmp_path / name, "w", "GTiff", 300, 260, 1, dtype=pixels.dtype, **place, **more) as dataset:
            dataset.write(pixels, 1)
            dataset.update_tags(1, SENSOR=name, STATISTICS_MEAN=7)
    with rasterio.open(aligned("a.tif", reference="b.tif")) as moved:
        assert (moved.crs, moved.transform) == (rasterio.CRS.from_epsg(32618), place["transform"])
        assert moved.nodata == pytest.approx(nodata, nan_ok=True) and moved.tags(1) == {"SENSOR": "a.tif"}
        values = moved.read(1, masked=True)
    assert values.min() >= 100 and np.abs(values - 100.0 - GREY).mean() < 3  # nothing is mixed with nodata
    assert values.mask[0].mean() > 0.7 and 90 <= values.mask[100:150, 130:180].sum() <= 110


def test_a_georeference_that_has_become_false_is_dropped(aligned, tmp_path):
    place = {"crs": "EPSG:32618", "transform": rasterio.Affine(30, 0, 9, 0, -30, 50)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 240, 200, 1, dtype="uint8", **place) as dataset:
        dataset.write(GREY[OURS], 1)
    assert by_gdal(aligned("a.tif"))[1]["crs"] is None


def test_a_real_geotiff(aligned, datasets, tmp_path):
    (tmp_path / "geo.tif").symlink_to(datasets / "sets/reports/geo.tif")
    (moved, after), (own, before) = by_gdal(aligned("geo.tif", reference="geo.tif")), by_gdal(tmp_path / "geo.tif")
    assert np.array_equal(moved, own) and before["nodata"] == 0
    assert all(after[key] == before[key] for key in ("crs", "transform", "nodata", "colours"))


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.webp", "a.tif"])
def test_exif_xmp_and_icc_are_the_images_own_and_dpi_the_references(run, tmp_path, name):
    exif = Image.Exif()
    exif.update({0x0112: 6, 0x010F: "Acme", 0x8769: {0x9003: "2020:01:02 03:04:05", 0xA002: 200}, 0x8825: {1: "N"}})
    stored = Image.fromarray(np.rot90(WORLD[OURS]))
    stored.save(tmp_path / "own.jpg", exif=exif, xmp=XMP, icc_profile=ICC, dpi=(600, 600), quality=95)
    Image.fromarray(GREY[THEIRS]).save(tmp_path / "reference.png", dpi=(150, 150))
    for source, output in ("own.jpg", name), (name, f"again-{name}"):  # the second time it is read from this format
        assert run("match", tmp_path / source, tmp_path / "reference.png", "--output", tmp_path / output).status == 0
        moved = Image.open(tmp_path / output)
        tags, xmp = moved.getexif(), moved.info["xmp"]
        assert (tags.get(0x0112, 1), tags[0x010F], tags.get_ifd(0x8825)[1]) == (1, "Acme", "N")
        assert tags.get_ifd(0x8769) == {0x9003: "2020:01:02 03:04:05", 0xA002: 220, 0xA003: 190}
        assert b'xmp:Rating="4"' in xmp and b'Orientation="1"' in xmp and b"PixelX" not in xmp
        assert moved.info["icc_profile"] == ICC and float(tags[0x011A]) == pytest.approx(150, abs=0.1)
        assert name == "a.webp" or moved.info["dpi"] == pytest.approx((150, 150), abs=0.1)
        assert np.abs(np.array(moved, int)[SHARED] - WORLD[OURS][AT_HOME]).mean() < 4


def test_a_pngs_keywords(aligned, tmp_path):
    from PIL.PngImagePlugin import PngInfo

    (keywords := PngInfo()).add_itxt("Title", "Zürich 图")
    Image.fromarray(GREY[OURS]).save(tmp_path / "a.png", pnginfo=keywords, dpi=(600, 600))
    data, chunk = (tmp_path / "a.png").read_bytes(), b"tEXtComment\0after the pixels"
    later = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    (tmp_path / "a.png").write_bytes(data[:-12] + later + data[-12:])
    assert Image.open(aligned("a.png")).info == {"Title": "Zürich 图", "Comment": "after the pixels"}


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_microscopes_channels_and_description(aligned, tmp_path, kind):
    def save(name, samples, size, **more):
        sizes = {"unit": "um"} if kind == "imagej" else {"PhysicalSizeX": size, "PhysicalSizeY": size}
        tifffile.imwrite(tmp_path / name, samples, **{kind: True}, resolution=(1 / size,) * 2, metadata=sizes | more)

    channels = np.moveaxis(WORLD[..., :2], -1, 0).astype(np.uint16) * 99
    names = (
        {"Labels": ["DAPI", "GFP"], "Info": "Gain = 3"} if kind == "imagej" else {"Channel": {"Name": ["DAPI", "GFP"]}}
    )
    save("a.tif", channels[:, :200, :240], 0.25, axes="CYX", **names)
    save("b.tif", GREY[THEIRS], 0.5, axes="YX")
    with tifffile.TiffFile(aligned("a.tif", "--model", "translation", reference="b.tif")) as moved:
        assert moved.series[0].axes == "CYX" and moved.series[0].kind == kind
        assert np.array_equal(moved.asarray()[:, *SHARED], channels[:, *AT_HOME])
        if kind == "imagej":
            assert moved.imagej_metadata.items() >= names.items() and moved.pages[0].get_resolution() == (2, 2)
        else:
            pixels = ElementTree.fromstring(moved.ome_metadata).find(".//{*}Pixels")
            assert [pixels.get(name) for name in ("SizeX", "SizeY", "PhysicalSizeX")] == ["220", "190", "0.5"]
            assert [channel.get("Name") for channel in pixels.findall("{*}Channel")] == ["DAPI", "GFP"]


@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.filterwarnings("ignore:.*several pages")
def test_one_page_of_a_stack_does_not_claim_to_be_the_stack(run, tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", np.array([GREY] * 5), **{kind: True}, metadata={"axes": "TYX"})
    assert run("match", tmp_path / "a.tif", tmp_path / "a.tif", "--output", tmp_path / "b.tif").status == 0
    with tifffile.TiffFile(tmp_path / "b.tif") as moved:
        assert moved.series[0].kind == kind and np.array_equal(moved.asarray(), GREY)


@pytest.mark.parametrize("in_extension", [False, True])
def test_fits_keeps_its_header_and_colours_and_takes_the_references_sky(aligned, tmp_path, in_extension):
    from astropy.wcs import WCS

    def sky(longitude):
        cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": longitude, "CRVAL2": 5, "CRPIX1": 9, "CRPIX2": 7}
        return fits.Header(cards | {"CD1_1": -1e-4, "CD2_2": 1e-4, "OBJECT": f"field {longitude}"})

    samples, header = np.moveaxis(WORLD, -1, 0).astype(np.uint16) * 250, sky(10)
    header.update({"EXPTIME": (30.0, "seconds"), "A_ORDER": 2, "HISTORY": "flat applied"})
    units = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": "T1"}))] * in_extension
    units.append((fits.ImageHDU if in_extension else fits.PrimaryHDU)(samples[:, :200, :240], header))
    fits.HDUList(units).writeto(tmp_path / "a.fits", checksum=True)
    fits.writeto(tmp_path / "b.fits", GREY[THEIRS], sky(20))
    with fits.open(aligned("a.fits", "--model", "translation", reference="b.fits")) as moved:
        moved.verify("exception")
        data, header = moved[-1].data, moved[-1].header
        assert data.dtype == np.uint16 and np.array_equal(data[:, *SHARED], samples[:, *AT_HOME])
        assert (header["OBJECT"], header.comments["EXPTIME"], list(header["HISTORY"])) == (
            "field 10",
            "seconds",
            ["flat applied"],
        )
        assert "A_ORDER" not in header and "CHECKSUM" not in header and ("TELESCOP" in moved[0].header) == in_extension
        assert WCS(header, naxis=2).wcs_pix2world([[50, 60]], 0) == pytest.approx(
            WCS(sky(20)).wcs_pix2world([[50, 60]], 0)
        )


def test_a_bayer_mosaic_keeps_its_colours(aligned, tmp_path):
    def mosaic(image):
        levels = np.tile([[9000, 4000], [4000, 1000]], (image.shape[0] // 2, image.shape[1] // 2))
        return (levels + 3.0 * image).astype(np.uint16)

    smooth = cv2.GaussianBlur(GREY, (0, 0), 1.2)
    turned = cv2.warpPerspective(smooth, pose(smooth, (146.3, 133.1), 20), (300, 260), borderMode=cv2.BORDER_REFLECT)
    for name, image in ("a.fits", turned), ("b.fits", smooth):
        fits.writeto(tmp_path / name, mosaic(image), fits.Header({"BAYERPAT": "RGGB"}))
    moved, header = fits.getdata(aligned("a.fits", reference="b.fits"), header=True)
    assert header["BAYERPAT"] == "RGGB" and np.abs(moved - mosaic(smooth).astype(int))[60:200, 70:230].mean() < 12


def test_blank_in_an_integer_fits(aligned, tmp_path):
    samples = GREY[OURS].astype(np.int16)
    samples[60:90, 70:100] = -32768
    fits.PrimaryHDU(samples, fits.Header({"BLANK": -32768})).writeto(tmp_path / "a.fits")
    moved = fits.getdata(aligned("a.fits", "--model", "translation"))
    assert np.isnan(moved[43:73, 39:69]).all() and np.isnan(moved[SHARED]).sum() == 900


def test_a_mask_steers_the_fit_and_the_pixels_stay_and_nan_stays_nan():
    template, mask = GREY.astype(np.float32), np.ones(GREY.shape, bool)
    template[100:120, 100:130], template[50, 200], mask[150:200, 50:150] = np.nan, np.nan, False
    scene = cv2.warpAffine(GREY, np.array([[1, 0, 0.3], [0, 1, 0.3]]), (300, 260))
    warped, valid = imreg.match(template, scene, template_mask=mask).warp()
    assert np.array_equal(np.isnan(warped), np.isnan(template))
    assert np.abs(warped - scene)[~mask].mean() < 1 and not valid[~mask | np.isnan(template)].any()


@pytest.mark.parametrize("bands", [2, 4, 5, 12])
def test_an_arrays_last_band_is_not_alpha_unless_it_looks_it(bands):
    samples = np.dstack([WORLD] * 4)[..., :bands]
    warped, valid = imreg.match(samples[OURS], samples[THEIRS], model="translation").warp()
    assert valid[SHARED].all() and np.array_equal(warped[SHARED], samples[AT_HOME])


def test_a_format_that_would_lose_a_band_is_refused(run, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.dstack([WORLD, GREY]), extrasamples=["unspecified"])
    result = run("match", tmp_path / "a.tif", tmp_path / "a.tif", "--output", tmp_path / "b.png")
    assert result.status == 2 and "cannot hold 4 bands" in result.err and result.out.startswith("found")


def test_bytes_open_files_and_array_likes(sample):
    class Tensor:
        def __array__(self, dtype=None, copy=None):
            return np.array(Image.open(sample.template))

    wanted, content = imreg.match(sample.template, sample.scene).matrix, sample.template.read_bytes()
    with sample.template.open("rb") as file:
        for source in content, bytearray(content), io.BytesIO(content), file, Tensor():
            assert imreg.match(source, sample.scene).matrix == pytest.approx(wanted)
        assert imreg.match(file, file).matrix == pytest.approx(np.eye(3), abs=0.01)
    with sample.template.open() as text, pytest.raises(imreg.InputError, match=r"template\.png.*binary mode"):
        imreg.match(text, sample.scene)
    with pytest.raises(imreg.InputError, match="template: not an image"):
        imreg.match(b"a.png", sample.scene)
