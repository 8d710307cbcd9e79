"""What bends, beside SimpleITK's B-spline registration and DIS flow. Both start from imreg's homography."""

from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
import SimpleITK as sitk

import imreg
from imreg._arrays import Array, lengths, project
from imreg.images._fields import local_contrast
from pipelines._bends import Bent, bent
from pipelines._common import print_table, timed
from pipelines._peers import recipe
from pipelines._sets import load_cases

SEED = 1  # the rules were chosen on other seeds
MADE = ("field", 0), ("field", 4), ("field", 12), ("field", 25), ("page", 30), ("barrel", 25)
TRIALS, BY_SIMPLEITK = 12, 1


def by_simpleitk(fixed: Array, moving: Array, points: Array) -> Array:
    """Correlation on a tenth of the pixels, from a mesh of 3 cells at an eighth of the size to one of 12 at a half."""
    images = [sitk.GetImageFromArray(image.astype(np.float32)) for image in (fixed, moving)]
    spline, method = sitk.BSplineTransformInitializer(images[0], [3, 3]), sitk.ImageRegistrationMethod()
    method.SetMetricAsCorrelation()
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(0.1, 1)
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsLBFGS2(solutionAccuracy=1e-7, numberOfIterations=25, deltaConvergenceTolerance=1e-7)
    method.SetInitialTransformAsBSpline(spline, inPlace=True, scaleFactors=[1, 2, 4])
    method.SetShrinkFactorsPerLevel([8, 4, 2])
    method.SetSmoothingSigmasPerLevel([4, 2, 1])
    found = method.Execute(*images)
    return np.array([found.TransformPoint(point) for point in points.tolist()])


def by_dis(fixed: Array, moving: Array, points: Array) -> Array:
    """On local contrast at half the size, and smoothed: the best of nine settings on `histology`."""
    optical = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    optical.setFinestScale(0)
    small = [
        local_contrast(cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
        for image in (fixed, moving)
    ]
    flow = cv2.GaussianBlur(2 * cv2.resize(optical.calc(*small, None), fixed.shape[::-1]), (0, 0), 8)
    x, y = np.rint(points).astype(int).clip(0, np.array(fixed.shape[::-1]) - 1).T
    return points + flow[y, x]


def outcome(pair: Bent, with_simpleitk: bool = True) -> list[float]:
    """Median errors: imreg, its homography, DIS, SimpleITK. Then imreg's time over the recipe's and SimpleITK's."""
    result, seconds = timed(imreg.match, pair.template, pair.scene, model="deformable")
    if not result:
        return [np.inf, *[np.nan] * 5]
    flags = {"flags": cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, "borderMode": cv2.BORDER_REPLICATE}
    laid = cv2.warpPerspective(pair.scene, result.matrix, pair.template.shape[::-1], **flags)

    def error(points: Array) -> float:
        return float(np.median(lengths(points - pair.truth)))

    spline, its_seconds = (
        timed(by_simpleitk, pair.template, laid, pair.points) if with_simpleitk else (np.nan * pair.points, np.nan)
    )
    others = (
        project(result.matrix, points) for points in (pair.points, by_dis(pair.template, laid, pair.points), spline)
    )
    ratios = seconds / timed(recipe, pair.template, pair.scene)[1], seconds / its_seconds
    return [error(result.map_points(pair.points)), *map(error, others), *ratios]


def row(name: str, outcomes: list[list[float]]) -> list[Any]:
    values = np.array(outcomes)
    errors, found = np.nanmean(values[:, :4], axis=0), f"{np.isfinite(values[:, 0]).sum()} of {len(values)}"
    return [name, found, errors[0], values[:, 0].max(), *errors[1:], *np.nanmedian(values[:, 4:], axis=0)]


def real(name: str) -> Iterator[Bent]:
    for case in load_cases(name):
        images, points = (
            (cv2.imread(str(case[role]), cv2.IMREAD_GRAYSCALE) for role in ("template", "scene")),
            np.array(case["points"], float),
        )
        yield Bent(next(images), next(images), points[:, :2], points[:, 2:])


def rows() -> Iterator[list[Any]]:
    imreg.match(*bent(np.random.default_rng(0), "field", 9)[:2], model="deformable")  # loads SciPy
    for place, (kind, amount) in enumerate(MADE):
        pairs = (bent(np.random.default_rng([SEED, place, trial]), kind, amount) for trial in range(TRIALS))
        yield row(
            f"{kind}, {amount} px" if amount else "flat",
            [outcome(pair, trial < BY_SIMPLEITK) for trial, pair in enumerate(pairs)],
        )
    for name in "histology", "deform":
        yield row(f"`{name}`", [outcome(pair) for pair in real(name)])


if __name__ == "__main__":
    errors = ["error, px", "the worst", "its homography's", "DIS's", "SimpleITK's"]
    print_table(["pairs", "found", *errors, "time / recipe's", "time / SimpleITK's"], rows())
