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
    if error(fit.matrix) < clearly:
        return fit, max(uncertainty, error(fit.matrix)), []
    refits = {name: least_squares(name, free.template_points, free.scene_points) for name in MODELS[:-1]}
    if error(refits[model]) < error(fit.matrix):
        fit = Fit(refits[model], free.template_points, free.scene_points)
    miss, richer = error(fit.matrix), MODELS[MODELS.index(model) + 1 : -1]
    enough = next((name for name in richer if error(refits[name]) < clearly), "homography")
    advice = f"the {enough} model fits clearly better; under {model} the corners are off by about {miss:.2g}"
    return fit, max(uncertainty, miss + free_uncertainty), [advice] if miss > clearly else []
