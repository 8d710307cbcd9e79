"""Two fields of vectors correlated at every shift, and the few figures that the measure needs of that."""

from typing import NamedTuple

import cv2
import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

MOST_LANES = 16  # as in field_correlation.c

_prepare_reference = Kernel("prepare_reference")
_correlate_fields = Kernel("correlate_fields")


class Sums(NamedTuple):
    """The comparison of a field with its reference. Nothing is divided by their energies yet.

    Attributes:
        product: the sum of the dot products, with no shift.
        energy: the field's sum of squares.
        shared_energy: the sum of the products of the two energies, each averaged over 5 x 5 pixels.
        agreeing_cells: over how many cells of a 12 x 12 grid `product` is spread.
        detailed_cells: the same for the geometric mean of those energies.
        mean_square: of the sum of the dot products, over all shifts.
        beside_peak: its highest value, or 0, at the shifts that are one pixel outside the peak.
        nearby: the same at all nearby shifts outside the peak.
        anywhere: the same at all shifts outside the peak.
    """

    product: float
    energy: float
    shared_energy: float
    agreeing_cells: float
    detailed_cells: float
    mean_square: float
    beside_peak: float
    nearby: float
    anywhere: float


class Reference:
    """An image's (n, h, w, 2) fields, ready to be compared with those of any number of others.

    Attributes:
        period: the rows and columns to which the fields are padded with zeros, and after which a shift wraps around.
        energies: each field's sum of squares.
    """

    def __init__(self, fields: Array):
        count, height, width, parts = fields.shape
        require(parts == 2 and fields.size > 0, "the fields must have two channels, and some pixels")
        self.period = cv2.getOptimalDFTSize(height), cv2.getOptimalDFTSize(width)
        tiled = [side + -side % MOST_LANES for side in self.period]
        self._fields = np.ascontiguousarray(fields, np.float32)
        self._spectra = np.empty((count, *tiled, 2), np.float32)  # in the kernel's own order
        self._local_energies = np.empty((count, height, width), np.float32)
        self._sizes = count, height, width, *self.period
        energies = np.empty(count)
        _prepare_reference(self._fields, *self._sizes, self._spectra, self._local_energies, energies)
        self.energies: list[float] = energies.tolist()

    def correlate(self, fields: Array, first_signed: int, peak_radius: int, nearby_radius: int) -> list[Sums]:
        """Compare each of another image's fields with the same one here. The radii are of squares around no shift.

        From number `first_signed` on, a field whose `product` would be negative is compared as its negative.
        """
        require(fields.shape == self._fields.shape, "the fields must have the reference's shape")
        arrays = self._fields, self._spectra, self._local_energies, np.ascontiguousarray(fields, np.float32)
        figures = np.empty((len(fields), len(Sums._fields)))
        _correlate_fields(*arrays, *self._sizes, first_signed, peak_radius, nearby_radius, figures)
        return [Sums(*row) for row in figures.tolist()]
