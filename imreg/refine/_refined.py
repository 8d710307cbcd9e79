"""What every way of refining returns."""

from typing import NamedTuple

from imreg.geometry._transforms import Fit


class Refined(NamedTuple):
    """A better fit, with the correspondences that were measured.

    Attributes:
        inlier_ratio: of the windows or pixels with detail, the share that agree. It only says whether to try further.
        least_uncertainty: in scene pixels; what the method cannot resolve, however well its points agree.
    """

    fit: Fit
    inlier_ratio: float
    least_uncertainty: float = 0.0
