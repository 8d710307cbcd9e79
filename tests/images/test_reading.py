import struct
import sys
import zlib

import cv2
import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image, ImageOps

from imreg import InputError
from imreg.files.rasters.encode import encode
from imreg.files.rasters.raster import by_band_count
from imreg.images.reading import read_picture

RGB = skimage.data.astronaut()[40:160, 120:280]
GREY = read_picture(RGB).grey


def assert_looks_like(picture, grey, within):
    assert picture.shape == grey.shape
    assert np.abs(picture.grey.astype(int) - grey).mean() <= within


@pytest.mark.parametrize(
    ("kind", "mode"),
    [
        ("PNG", "RGB"),
        ("PNG", "RGBA"),
        ("PNG", "P"),
        ("TIFF", "RGB"),
        ("TIFF", "CMYK"),
        ("BMP", "RGB"),
        ("PPM", "RGB"),
        ("JPEG", "RGB"),
        ("JPEG", "CMYK"),
        ("WEBP", "RGB"),
        ("GIF", "RGB"),
    ],
)
def test_the_content_decides_the_format(tmp_path, kind, mode):
    path = tmp_path / "ünï 图 [1] $x.dat"
    Image.fromarray(RGB).convert(mode).save(path, kind)
    assert np.array_equal(read_picture(path).shown.samples[..., :3], Image.open(path).convert("RGB"))


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "PPM", "BMP"])
def test_one_bit_images(tmp_path, kind):
    Image.fromarray(GREY > 128).save(tmp_path / "a", kind)
    assert np.array_equal(read_picture(tmp_path / "a").grey > 0, GREY > 128)


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("a.png", GREY.astype(np.uint16) * 16),
        ("a.png", RGB.astype(np.uint16) * 16),
        ("a.pgm", GREY.astype(np.uint16) * 16),
        ("a.ppm", RGB.astype(np.uint16) * 16),
        ("a.tif", RGB.astype(np.uint16) * 16),
        ("a.tif", GREY.astype(np.int16) - 3000),
        ("a.tif", GREY.astype(np.int32) * 100_000),
        ("a.tif", RGB.astype(np.float32) / 255),
        ("a.tif", GREY * 1e-9 + 1e-3),
        ("a.fits", GREY.astype(np.float32) - 100),
        ("a.fits", GREY.astype(np.uint16) + 40_000),
    ],
)
def test_deep_images_keep_their_values_and_look_the_same(tmp_path, name, pixels):
    (tmp_path / name).write_bytes(encode(by_band_count(pixels), tmp_path / name))
    picture = read_picture(tmp_path / name)
    assert picture.shown.samples.dtype == pixels.dtype
    assert np.array_equal(picture.shown.samples, pixels)
    assert_looks_like(picture, GREY, 1)


def test_tiffs_from_other_writers(tmp_path):
    deep = RGB.astype(np.uint16) * 200
    cv2.imwrite(str(tmp_path / "lzw.tif"), deep[..., ::-1])
    tifffile.imwrite(tmp_path / "planar.tif", np.moveaxis(deep, -1, 0), photometric="rgb", planarconfig="separate")
    tifffile.imwrite(tmp_path / "big-endian.tif", deep, byteorder=">", bigtiff=True)
    for path in tmp_path.iterdir():
        assert np.array_equal(read_picture(path).shown.samples, deep), path.name


def test_heic(tmp_path):
    pytest.importorskip("pillow_heif").from_pillow(Image.fromarray(RGB)).save(tmp_path / "a.heic", quality=95)
    assert_looks_like(read_picture(tmp_path / "a.heic"), GREY, 4)


def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch):
    (tmp_path / "a.fits").write_bytes(b"SIMPLE  =" + b" " * 100)
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(InputError, match=r'pip install "\.\[fits\]"'):
        read_picture(tmp_path / "a.fits")


def test_hot_pixels_do_not_flatten_the_image(rng):
    pixels = GREY.astype(np.uint16) * 16
    pixels[rng.integers(120, size=20), rng.integers(160, size=20)] = 65535
    assert read_picture(pixels).grey.std() > 0.7 * GREY.std()


@pytest.mark.parametrize("how", ["alpha", "mask", "nan", "masked array"])
def test_what_hides_under_a_mask_has_no_effect(rng, how):
    valid = np.ones(GREY.shape, bool)
    valid[30:70, 50:110] = False
    pictures = []
    for hidden in 0, rng.integers(0, 256, GREY.shape):
        pixels = np.where(valid, GREY, hidden).astype(np.uint8)
        source = {
            "alpha": np.dstack([pixels, valid * np.uint8(255)]),
            "mask": pixels,
            "nan": np.where(valid, pixels, np.nan if np.isscalar(hidden) else np.inf),
            "masked array": np.ma.masked_array(pixels, ~valid),
        }[how]
        pictures.append(read_picture(source, mask=valid if how == "mask" else None))
    assert np.array_equal(pictures[0].grey, pictures[1].grey)
    assert np.array_equal(pictures[0].valid > 0, valid)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_applied_as_pillow_would(tmp_path, kind, orientation):
    stored = Image.fromarray(RGB)
    stored.getexif()[0x0112] = orientation
    stored.save(tmp_path / "a", kind, exif=stored.getexif(), **{"quality": 98} if kind in ("JPEG", "WEBP") else {})
    upright = read_picture(np.array(ImageOps.exif_transpose(stored))).grey
    assert_looks_like(read_picture(tmp_path / "a"), upright, 4)
    assert_looks_like(read_picture(Image.open(tmp_path / "a")), upright, 4)
    assert_looks_like(read_picture(tmp_path / "a", upright=False), GREY, 4)


@pytest.mark.parametrize("kind", ["TIFF", "GIF"])
def test_several_pages_give_the_first_and_a_warning(tmp_path, kind):
    Image.fromarray(GREY).save(tmp_path / "a", kind, save_all=True, append_images=[Image.fromarray(~GREY)])
    with pytest.warns(UserWarning, match="using the first"):
        assert_looks_like(read_picture(tmp_path / "a"), GREY, 1)


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "WEBP", "BMP", "GIF", "PPM"])
def test_a_truncated_file_is_named(tmp_path, kind):
    path = tmp_path / "cut"
    Image.fromarray(RGB).save(path, kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"cut: .*truncated"):
        read_picture(path)


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    def chunk(name, data):
        return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 30_000, 20_000, 8, 0, 0, 0, 0))
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", b""))
    with pytest.raises(InputError, match="30000 x 20000 pixels is past the limit of 500 megapixels"):
        read_picture(tmp_path / "a.png")


def test_odd_arrays_are_read_and_left_unchanged():
    frozen = RGB.copy()
    frozen.flags.writeable = False
    for pixels in frozen, RGB[..., ::-1], np.asfortranarray(RGB), np.repeat(RGB, 2, axis=1)[:, ::2]:
        assert_looks_like(read_picture(pixels), GREY, 0)
    for dtype in np.float16, np.float32, np.int64, ">u2":
        pixels = GREY.astype(dtype)
        assert_looks_like(read_picture(pixels[..., None]), GREY, 0.5)
        assert np.array_equal(pixels, GREY)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.moveaxis(RGB, -1, 0), "channels-first"),
        (np.zeros((0, 5)), "expected the shape"),
        (np.zeros(9), "expected the shape"),
        (np.zeros((9, 9), complex), "real numbers"),
        (None, "cv2.imread returns None"),
    ],
)
def test_a_bad_array_is_explained(source, message):
    with pytest.raises(InputError, match=f"scene: .*{message}"):
        read_picture(source, "scene")


def test_a_mask_of_another_size_is_explained():
    with pytest.raises(InputError, match="the mask is 9 x 8 pixels, its image 160 x 120"):
        read_picture(RGB, mask=np.ones((8, 9)))


def test_writing_refuses_to_lose_depth(tmp_path):
    with pytest.raises(InputError, match=r"cannot hold uint16 pixels; use \.tif"):
        encode(by_band_count(GREY.astype(np.uint16)), tmp_path / "a.jpg")
