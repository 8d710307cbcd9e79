"""`StereoRig.depth` with no setting, beside OpenCV's StereoSGBM with the best of eight; and a real fisheye's rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import cv2
import numpy as np

import imreg
from imreg.kitti.layouts import find_sequences
from imreg.kitti.sequence import Choices, Frame
from pipelines.common import datasets, print_table, timed
from pipelines.data.scenes import Array

RANGE = 128  # disparities, which suits KITTI
# The peer's block's side, its penalties for each pixel of that, and its mode.
SETTINGS = list(product((5, 7), ((8, 32), (16, 96)), (cv2.STEREO_SGBM_MODE_SGBM_3WAY, cv2.STEREO_SGBM_MODE_HH4)))


@dataclass
class Tally:
    """Counts of the pixels that have a true disparity. As in KITTI, one is wrong if it is off by 3 px and by 5 %."""

    pixels: int = 0
    given: int = 0
    wrong: int = 0
    wrong_when_filled: int = 0
    seconds: float = 0.0

    def add(self, disparities: Array, truth: Array) -> None:
        is_true, is_given = truth > 0, np.isfinite(disparities)
        allowed = np.maximum(3, 0.05 * truth)
        self.pixels += int(is_true.sum())
        self.given += int((is_true & is_given).sum())
        self.wrong += int((is_true & (np.abs(disparities - truth) > allowed)).sum())
        self.wrong_when_filled += int((is_true & ~(np.abs(filled(disparities) - truth) <= allowed)).sum())


def filled(disparities: Array) -> Array:
    """KITTI's rule: a hole takes the farther of its two neighbours in the row."""
    is_given, columns = np.isfinite(disparities), np.arange(disparities.shape[1])
    before = np.maximum.accumulate(np.where(is_given, columns, 0), axis=1)
    after = np.minimum.accumulate(np.where(is_given, columns, columns[-1])[:, ::-1], axis=1)[:, ::-1]
    return np.fmin(np.take_along_axis(disparities, before, 1), np.take_along_axis(disparities, after, 1))


def by_imreg(frame: Frame) -> Array:
    """A pair with no calibration is rectified all the same, and any rig gives its disparities back."""
    rig = frame.rig or imreg.StereoRig([[700, 0, 600], [0, 700, 180], [0, 0, 1]], np.eye(3), [-1, 0, 0])
    return rig.camera_matrix[0, 0] * rig.baseline / rig.depth(frame.left, frame.right)


def by_opencv(setting: tuple[int, tuple[int, int], int], frame: Frame, shift: int = 0) -> Array:
    """Both images are padded by the range, which keeps the left border. The control's right image is shifted down."""
    block, penalties, mode = setting
    left, right = (cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in (frame.left, frame.right))
    padded = (cv2.copyMakeBorder(own, 0, 0, RANGE, 0, cv2.BORDER_REPLICATE) for own in (left, np.roll(right, shift, 0)))
    jumps = (penalty * block**2 for penalty in penalties)
    sixteenths = cv2.StereoSGBM_create(0, RANGE, block, *jumps, 1, 63, 5, 300, 1, mode).compute(*padded)[:, RANGE:]
    return np.where(sixteenths < 0, np.nan, sixteenths / 16)


def tallied(method: Callable[[Frame], Array], frames: list[Frame]) -> Tally:
    tally = Tally()
    for frame in frames:
        disparities, seconds = timed(method, frame)
        tally.add(disparities, cv2.imread(str(frame.disparity), cv2.IMREAD_UNCHANGED) / 256)
        tally.seconds += seconds
    return tally


def row_errors(left: Array, right: Array) -> Array:
    """How far apart in y the ends of OpenCV's clearest SIFT matches are, in two rectified images."""
    (ours, descriptors), (theirs, others) = (cv2.SIFT_create().detectAndCompute(image, None) for image in (left, right))
    good = [a for a, b in cv2.BFMatcher().knnMatch(descriptors, others, k=2) if a.distance < 0.6 * b.distance]
    return np.abs([ours[match.queryIdx].pt[1] - theirs[match.trainIdx].pt[1] for match in good])


def _fisheye_row() -> list[str]:
    """OpenCV rectifies to a pinhole of the same focal length. The control is the pair as it was taken."""
    folder = datasets() / "faults/rigs"
    rig = imreg.StereoRig.load(folder / "left_sensor_fisheye.yaml", folder / "right_sensor_fisheye.yaml")
    images = [cv2.imread(str(folder / f"{side}_fisheye_img_0.png"), cv2.IMREAD_GRAYSCALE) for side in ("left", "right")]
    cameras, size = [(rig.camera_matrix, rig.distortion), (rig.right_camera_matrix, rig.right_distortion)], (752, 480)
    turns = cv2.fisheye.stereoRectify(*cameras[0], *cameras[1], size, rig.rotation, rig.translation, 0)[:2]
    theirs = [
        cv2.remap(image, *cv2.fisheye.initUndistortRectifyMap(*camera, turn, rig.camera_matrix, size, cv2.CV_32FC1), 1)
        for image, camera, turn in zip(images, cameras, turns, strict=True)
    ]
    errors = [row_errors(*pair) for pair in (rig.rectify(*images), theirs, images)]
    return ["a real fisheye pair: median px between rows", *(f"{np.median(own):.2f} of {len(own)}" for own in errors)]


def rows() -> Iterator[list[str]]:
    for name in "stereo2015", "stereo2012":
        frames = find_sequences(datasets() / "kitti" / name, Choices())[0].frames
        runs = {setting: tallied(partial(by_opencv, setting), frames) for setting in SETTINGS}
        best = min(runs, key=lambda setting: runs[setting].wrong_when_filled)
        tallies = tallied(by_imreg, frames), runs[best], tallied(partial(by_opencv, best, shift=3), frames)
        yield [f"{name}: wrong, with holes filled", *(f"{own.wrong_when_filled / own.pixels:.1%}" for own in tallies)]
        yield ["given a value", *(f"{own.given / own.pixels:.1%}" for own in tallies)]
        yield ["wrong or not given", *(f"{1 - (own.given - own.wrong) / own.pixels:.1%}" for own in tallies)]
        yield ["time / OpenCV's", *(f"{own.seconds / runs[best].seconds:.1f}" for own in tallies)]
    yield _fisheye_row()


if __name__ == "__main__":
    print_table(["measure", "imreg", "OpenCV", "control: rows out of line"], rows())
