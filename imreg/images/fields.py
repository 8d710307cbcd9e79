"""Dense measures of an image that do not depend on its brightness, and the places where they are distinctive."""

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.native.edge_field import edge_field
from imreg.native.normalised_fields import normalised_fields

NOISE_FLOOR = 2.0  # grey levels; contrast below this is not amplified
RELATIVE_FLOOR = 0.2  # nor is a gradient with less than this fraction of the image's mean energy
BAND = 0.8, 3.0  # pixels of blur; finer detail depends on how an image was resampled, and coarser on how it is lit
FAR_LAG = 8  # pixels; blur hardly changes the differences over this distance
SHARPER = 1.3  # the ratio of two images' sharpness from which one is blurred to match
MATCHING_BLURS = 0.7, 1.0, 1.4, 2.0, 2.8, 4.0  # pixels


def local_contrast(grey: Array, window: int = 21) -> Array:
    """8-bit, with each neighbourhood brought to a mean of 128 and the same spread."""
    detail = cv2.subtract(grey, cv2.blur(grey, (window, window)), dtype=cv2.CV_16S)
    spread = cv2.add(cv2.blur(cv2.convertScaleAbs(detail), (window, window)), NOISE_FLOOR)
    return cv2.add(cv2.divide(detail, spread, scale=32, dtype=cv2.CV_16S), 128, dtype=cv2.CV_8U)


def spectrum_of(image: Array) -> Array:
    """The Fourier transform as two channels, padded to a quick size. OpenCV's is several times as fast as NumPy's."""
    bottom, right = (cv2.getOptimalDFTSize(side) - side for side in image.shape[:2])
    padded = cv2.copyMakeBorder(image.astype(np.float32, copy=False), 0, bottom, 0, right, cv2.BORDER_CONSTANT)
    return cv2.dft(padded, flags=cv2.DFT_COMPLEX_OUTPUT)


def contrast_normalised(detail: Array, blur: float = 4.0) -> Array:
    """A float image around zero with its strong parts toned down, so that each part weighs about the same."""
    energy = detail * detail
    return detail / np.sqrt(cv2.GaussianBlur(energy, (0, 0), blur) + np.float32(0.3 * energy.mean() + 1e-20))


def band_passed(grey: Array, valid: Array) -> Array:
    """The detail of a few pixels, contrast-normalised; zero where it is not valid."""
    values = grey.astype(np.float32)
    detail = cv2.GaussianBlur(values, (0, 0), BAND[0]) - cv2.GaussianBlur(values, (0, 0), BAND[1])
    return contrast_normalised(detail * (valid > 0))


def orientations(grey: Array, valid: Array) -> Array:
    """(h, w, 2): the `edge_field` less that of its surroundings."""
    field = cv2.GaussianBlur(channels(edge_field(grey, valid)), (0, 0), 0.8)
    return cv2.subtract(field, cv2.blur(field, (15, 15)), dst=field, mask=valid)


def gradient_fields(grey: Array, mask: Array) -> Array:
    """(2, h, w, 2), two fields of a float image: its normalised gradient at twice its angle, and at its own.

    The gradient is divided by the root of its local energy, plus a floor so that noise on a black ground stays small.
    Doubling the angle drops its sign, which another sensor does not keep. Each field has its local mean taken off, so
    that a uniform grain or a lighting gradient has no effect. `mask` is 1 where pixels count, else 0.
    """
    return normalised_fields(cv2.GaussianBlur(grey, (3, 3), 0.6), mask, RELATIVE_FLOOR, 2 * NOISE_FLOOR**2)


def slopes(image: Array) -> tuple[Array, Array]:
    """The derivatives along x and y."""
    return cv2.Sobel(image, -1, 1, 0, ksize=1, scale=0.5), cv2.Sobel(image, -1, 0, 1, ksize=1, scale=0.5)


def regression(basis: Array, values: Array, weights: Array) -> Array:
    """Weighted least-squares coefficients of a (k, n) `basis` for (n,) values. Undetermined ones stay near zero."""
    weighted = basis * weights
    normal = np.vecdot(weighted[:, None], basis).astype(np.float64)
    normal += np.diag(1e-4 * np.diag(normal) + 1e-9)
    return np.linalg.solve(normal, np.vecdot(weighted, values)).astype(np.float32)


def pearson(first: Array, second: Array) -> float:
    """The correlation of two arrays that lie about zero."""
    ours, theirs = first.ravel(), second.ravel()
    energy = float(np.einsum("i,i", ours, ours)) * float(np.einsum("i,i", theirs, theirs))
    return float(np.einsum("i,i", ours, theirs)) / (energy**0.5 + 1e-12)


def equally_sharp(first: Array, second: Array, valid: Array) -> tuple[Array, Array]:
    """Two aligned images, the sharper one blurred to match. Blur moves a corner inwards, in one image but not both."""
    width = first.shape[1] - FAR_LAG

    def sharpness(image: Array) -> float:
        """How much neighbouring pixels differ, beside distant ones. Every fourth row is enough to tell."""
        rows = image[::4]
        both_valid = valid[::4, :-FAR_LAG] & valid[::4, FAR_LAG:]
        near = cv2.mean(cv2.absdiff(rows[:, :width], rows[:, 1 : 1 + width]), both_valid)[0]
        far = cv2.mean(cv2.absdiff(rows[:, :width], rows[:, FAR_LAG:]), both_valid)[0]
        return (near + 0.1) / (far + 0.1)

    images = [first, second]
    values = [sharpness(first), sharpness(second)]
    if max(values) > SHARPER * min(values):
        sharper = int(np.argmax(values))
        options = [cv2.GaussianBlur(images[sharper], (0, 0), blur) for blur in MATCHING_BLURS]
        images[sharper] = min(options, key=lambda option: abs(sharpness(option) - min(values)))
    return images[0], images[1]


def channels(field: Array) -> Array:
    """A complex field as two float channels, without a copy."""
    return field.view(np.float32).reshape(*field.shape, 2)


def corner_strength(grey: Array, block: int = 5) -> Array:
    """The smaller eigenvalue of the structure tensor: high where a window can be placed in both directions."""
    return cv2.cornerMinEigenVal(grey, block)


def cell_maxima(strength: Array, cell: int) -> tuple[Array, Array]:
    """The (x, y) and value of the strongest pixel in each `cell`-sized square that has a positive one."""
    rows, columns = -(-strength.shape[0] // cell), -(-strength.shape[1] // cell)
    padded = cv2.copyMakeBorder(
        strength, 0, rows * cell - strength.shape[0], 0, columns * cell - strength.shape[1], cv2.BORDER_CONSTANT
    )
    cells = padded.reshape(rows, cell, columns, cell).swapaxes(1, 2).reshape(rows * columns, -1)
    best = cells.argmax(axis=1)
    values = cells[np.arange(len(cells)), best]
    row, column = np.divmod(np.arange(len(cells)), columns)
    points = np.column_stack([column * cell + best % cell, row * cell + best // cell])
    return points[values > 0], values[values > 0]
