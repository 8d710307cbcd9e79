"""The peers for what bends: SimpleITK's B-spline registration and DIS flow."""

import cv2
import numpy as np
import SimpleITK as sitk

from imreg.arrays import Array, project
from imreg.images.fields import local_contrast
from pipelines.peers.opencv import Source, grey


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


BENDING = {"DIS": by_dis, "SimpleITK": by_simpleitk}


def bent_by(name: str, template: Source, scene: Source, start: Array, points: Array) -> Array:
    """Where a peer maps the template's points, once the homography `start` has laid the scene over the template."""
    fixed, flags = grey(template), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    moving = cv2.warpPerspective(grey(scene), start, fixed.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return project(start, BENDING[name](fixed, moving, points))
