import numpy as np
import pytest
from scipy import stats
from skimage.transform import estimate_transform

from imreg.arrays import project
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.significance import binomial_significance, layout_significance
from imreg.geometry.transforms import MODELS, Fit, least_squares, robust_fit
from imreg.geometry.uncertainty import corner_uncertainty

COSINE, SINE = np.cos(0.5), np.sin(0.5)
MATRICES = {
    "translation": np.array([[1, 0, 12.0], [0, 1, -7], [0, 0, 1]]),
    "rigid": np.array([[COSINE, -SINE, 12], [SINE, COSINE, -7], [0, 0, 1]]),
    "similarity": np.array([[1.2, -0.5, 12], [0.5, 1.2, -7], [0, 0, 1]]),
    "affine": np.array([[1.2, -0.1, 12], [0.5, 0.7, -7], [0, 0, 1]]),
    "homography": np.array([[1.2, -0.1, 12], [0.5, 0.7, -7], [4e-4, -3e-4, 1]]),
}
CORNERS = np.array([[0, 0], [400, 0], [400, 400], [0, 400.0]])


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_ignores_outliers(rng, model):
    source = rng.uniform(0, 400, (100, 2))
    image = project(MATRICES[model], source)
    image[:35] = rng.uniform(0, 400, (35, 2))
    fit = robust_fit(model, source, image, tolerance=1)
    assert fit.count == 65
    assert fit.matrix / fit.matrix[2, 2] == pytest.approx(MATRICES[model], abs=1e-6)


@pytest.mark.parametrize(("model", "kind"), [("rigid", "euclidean"), ("similarity", "similarity")])
def test_least_squares_is_scikit_images(rng, model, kind):
    source = rng.uniform(0, 400, (30, 2))
    image = project(MATRICES[model], source) + rng.normal(0, 3, source.shape)
    assert least_squares(model, source, image) == pytest.approx(estimate_transform(kind, source, image).params)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("count", [15, 80])
def test_uncertainty_bounds_the_error_without_waste(rng, model, count):
    errors, bounds = [], []
    for _ in range(150):
        source = rng.uniform(100, 300, (count, 2))
        image = project(MATRICES[model], source) + rng.normal(0, 0.5, source.shape)
        fit = Fit(least_squares(model, source, image), source, image)
        errors.append(np.linalg.norm(project(fit.matrix, CORNERS) - project(MATRICES[model], CORNERS), axis=1).mean())
        bounds.append(corner_uncertainty(model, fit, CORNERS))
    assert np.mean(np.less(errors, bounds)) >= 0.93
    assert np.median(bounds) < 5 * np.median(errors)


@pytest.mark.parametrize(
    ("matrix", "plausible"),
    [
        (MATRICES["homography"], True),
        (np.diag([-1.0, 1, 1]), False),
        (np.diag([1, 0.01, 1]), False),
        (np.array([[1, 0, 0], [0, 1, 0], [-0.005, 0, 1]]), False),
    ],
)
def test_mirrored_collapsed_and_folded_maps_are_refused(matrix, plausible):
    assert is_plausible(Fit(matrix, CORNERS, project(matrix, CORNERS))) == plausible


@pytest.mark.parametrize(("hits", "trials", "chance"), [(5, 100, 0.01), (40, 50, 0.3), (12, 2000, 1e-4), (1, 9, 0.5)])
def test_the_significance_never_overstates_the_binomial_tail(hits, trials, chance):
    exact = -np.log10(stats.binom.sf(hits - 1, trials, chance))
    assert exact - 1.5 < binomial_significance(hits, trials, chance) <= exact


def test_only_a_true_layout_is_significant(rng):
    ours, other = rng.uniform(0, 400, (2, 60, 2))
    assert layout_significance("rigid", np.eye(3), ours, ours + rng.normal(0, 0.5, ours.shape)) > 50
    assert layout_significance("rigid", np.eye(3), ours, other) < 0
