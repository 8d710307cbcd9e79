"""What it costs to fit a model that is too simple for the scene."""

from imreg.arrays import Array, lengths, project
from imreg.geometry.transforms import MODELS, Fit, least_squares

CLEARLY = 2.0  # a simpler fit is clearly worse if it misses the homography by this multiple of that one's uncertainty


def richer_model(
    model: str, fit: Fit, uncertainty: float, free: Fit, free_uncertainty: float, corners: Array, least: float
) -> tuple[Fit, float, list[str]]:
    """Compare a fit of `model` with the `free` fit of a homography.

    Returns the fit to report, a bound that covers its real error, and any warning.

    A model that is too simple fits a part of the scene closely, and its residuals there hide how far off the rest is.
    A miss under `least` is not worth a warning.
    """

    def error(matrix: Array) -> float:
        return float(lengths(project(matrix, corners) - project(free.matrix, corners)).mean())

    clearly = max(CLEARLY * free_uncertainty, least)
    miss = error(fit.matrix)
    if miss < clearly:
        return fit, max(uncertainty, miss), []

    def refit(name: str) -> Array:
        return least_squares(name, free.template_points, free.scene_points)

    over_all_points = refit(model)
    if error(over_all_points) < miss:
        fit = Fit(over_all_points, free.template_points, free.scene_points)
        miss = error(over_all_points)
    warnings = []
    if miss > clearly:
        richer = MODELS[MODELS.index(model) + 1 : -1]
        enough = next((name for name in richer if error(refit(name)) < clearly), "homography")
        warnings.append(
            f"the {enough} model fits clearly better; under {model} the corners are off by about {miss:.2g}"
        )
    return fit, max(uncertainty, miss + free_uncertainty), warnings
