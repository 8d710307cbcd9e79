"""What every way of refining returns."""

from typing import NamedTuple

from imreg.geometry.transforms import Fit


class Refined(NamedTuple):
    """A better fit, with the correspondences that were measured.

    Attributes:
        inlier_ratio: the fraction of the textured windows or pixels that agree. It steers how much more is tried.
        least_uncertainty: in scene pixels; what the method cannot resolve, however well its points agree.
    """

    fit: Fit
    inlier_ratio: float
    least_uncertainty: float = 0.0
