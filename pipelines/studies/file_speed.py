"""Reading and writing an ordinary PNG and JPEG, beside OpenCV."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from imreg.files.rasters.encode import JPEG_QUALITY, encode
from imreg.images.reading import read_raster
from pipelines.common import datasets, print_table, timed

REPEATS = 25


def rows() -> Iterator[list[object]]:
    image = cv2.imread(str(datasets() / "pairs/oxford/graf/img1.png"))
    for suffix, options in (".png", []), (".jpg", [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY]):
        (_, data), peer_writing = timed(cv2.imencode, suffix, image, options, repeats=REPEATS)
        peer_reading = timed(cv2.imdecode, np.asarray(data), cv2.IMREAD_UNCHANGED, repeats=REPEATS)[1]
        (_, raster), reading = timed(read_raster, bytes(data), "image", repeats=REPEATS)
        writing = timed(encode, raster, Path(f"a{suffix}"), repeats=REPEATS)[1]
        yield [suffix, reading / peer_reading, writing / peer_writing]


if __name__ == "__main__":
    print_table(["format", "reading / OpenCV's", "writing / OpenCV's"], rows())
