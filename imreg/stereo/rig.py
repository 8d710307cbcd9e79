"""`StereoRig`: two cameras whose calibration is known."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array, is_rotation
from imreg.errors import InputError
from imreg.files.cameras.calibration import Calibration, Size, in_words
from imreg.files.cameras.rigs import RigFile, read_rig
from imreg.geometry.cameras import Camera, Lens, checked_camera, checked_cameras
from imreg.geometry.pose import Correspondences
from imreg.images.picture import Picture
from imreg.images.resample import remapped
from imreg.keypoints.prepared import Image, views
from imreg.stereo.depth import depth_map
from imreg.stereo.rig_geometry import Rig


class StereoRig:
    """A calibrated pair of cameras: x_right = rotation @ x_left + translation, as `cv2.stereoCalibrate` gives them.

    Args:
        camera_matrix, distortion: the left camera's, in OpenCV's model of the `lens`.
        rotation: a 3x3 matrix, or an axis times an angle.
        translation: its unit is that of all points and poses. A right camera 0.12 to the right has (-0.12, 0, 0).
        right_camera_matrix, right_distortion: by default the left's.
        lens: "pinhole"; or "fisheye", for the four equidistant coefficients that `cv2.fisheye` gives.
    """

    def __init__(
        self,
        camera_matrix: ArrayLike,
        rotation: ArrayLike,
        translation: ArrayLike,
        right_camera_matrix: ArrayLike | None = None,
        distortion: ArrayLike | None = None,
        right_distortion: ArrayLike | None = None,
        lens: Lens = "pinhole",
    ):
        cameras = checked_cameras(camera_matrix, distortion, right_camera_matrix, right_distortion, lens)
        self._rig = Rig(cameras, _checked_rotation(rotation), _checked_translation(translation))
        self._sizes: Sequence[Size | None] = None, None

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        right: str | os.PathLike[str] | None = None,
        *,
        cameras: tuple[int, int] | None = None,
        size: tuple[int, int] | None = None,
    ) -> "StereoRig":
        """Read KITTI's, OpenCV's, ROS's, Kalibr's, EuRoC's or ORB-SLAM's calibration, or an .npz of OpenCV's arrays.

        Args:
            path: the rig's file, or the left camera's.
            right: the right camera's own file, or OpenCV's `extrinsics.yml`.
            cameras: the left and the right one, by default the first two; (1, 0) exchanges them. KITTI's default is
                those whose images lie beside the file, else 2 and 3, else 0 and 1.
            size: the images' width and height. For KITTI's unrectified size it chooses the unrectified cameras.

        Returns:
            The rig.

        Raises:
            InputError: if a file cannot be read, lacks a value, or has a lens model that imreg does not know.
        """
        paths = [Path(name) for name in (path, right) if name is not None]
        if cameras is not None and len(_numbers(cameras)) != 2:
            raise InputError(f"cameras must be two whole numbers, not {cameras!r}")
        return rig_from(read_rig(paths, cameras, None if size is None else (size[0], size[1])), paths[0])

    def __repr__(self) -> str:
        kind = "rectified" if self._rig.is_rectified else "not rectified"
        if self._rig.is_wide:
            kind = f"{self.lens}, {kind}"
        return f"StereoRig(focal length {self.camera_matrix[0, 0]:.5g} px, baseline {self.baseline:.4g}, {kind})"

    @property
    def camera_matrix(self) -> Array:
        return self._rig.cameras[0].matrix.copy()

    @property
    def right_camera_matrix(self) -> Array:
        return self._rig.cameras[1].matrix.copy()

    @property
    def lens(self) -> str:
        """The model: "pinhole" or "fisheye"; or "equirectangular", for a fisheye rig's `rectified`."""
        return self._rig.cameras[0].lens

    @property
    def distortion(self) -> Array:
        return _coefficients(self._rig.cameras[0])

    @property
    def right_distortion(self) -> Array:
        return _coefficients(self._rig.cameras[1])

    @property
    def rotation(self) -> Array:
        return self._rig.rotation.copy()

    @property
    def translation(self) -> Array:
        return self._rig.translation.copy()

    @property
    def baseline(self) -> float:
        """The distance between the cameras."""
        return self._rig.baseline

    @property
    def rectified(self) -> "StereoRig":
        """The rig that would have taken the images of `rectify`."""
        return _around(self._rig.rectification.rectified)

    def rectify(self, left: Image, right: Image) -> tuple[Array, Array]:
        """The two images without distortion, and turned so that a point and its partner lie in one row.

        If one camera is above the other, they lie in one column. Sizes, bands and dtypes stay; what is not seen is 0.
        A fisheye's images become equirectangular, which keeps the detail in the middle and the view at the edge. Their
        disparities are angles, so get points from `rectified.triangulate`, and not from a pinhole's formula.

        Args:
            left, right: the rig's two images, as for `match`.

        Returns:
            The left and the right one.

        Raises:
            InputError: if an image cannot be read, or has not the calibration's size.
        """
        first, second = (
            _rectified(self._rig, picture, side) for side, picture in enumerate(views_of(self, left, right))
        )
        return first, second

    def depth(self, left: Image, right: Image) -> Array:
        """A depth map. It warns if the images contradict the calibration, and if no depth is known at all.

        Args:
            left, right: the rig's two images, as for `match`.

        Returns:
            (h, w) float32: the z of each pixel of the left image as given, in the rig's unit; NaN where it is unknown.

        Raises:
            InputError: if an image cannot be read, or has not the calibration's size.
        """
        found = depth_map(*views_of(self, left, right), self._rig)
        for warning in (f"no depth was found: {found.reason}",) if found.reason else found.warnings:
            warnings.warn(warning, stacklevel=2)
        return found.depths.copy()

    def triangulate(self, left_points: ArrayLike, right_points: ArrayLike) -> Array:
        """The points in space that pairs of pixels show.

        Args:
            left_points, right_points: (n, 2) pixels of the images as given, row by row.

        Returns:
            (n, 3) in the left camera's coordinates. A point whose two rays do not meet in front of the cameras is NaN.

        Raises:
            InputError: if the points are not two (n, 2) arrays of numbers.
        """
        try:
            left, right = (
                np.array(points, np.float64).reshape(-1, np.shape(points)[-1] or 2)
                for points in (left_points, right_points)
            )
        except (TypeError, ValueError, IndexError):
            left = right = np.empty((0, 0))
        if left.shape[1] != 2 or left.shape != right.shape:
            raise InputError("left_points and right_points must be two (n, 2) arrays of numbers, row by row")
        return self._rig.triangulate(Correspondences(left, right))


def rig_from(file: RigFile, name: object) -> StereoRig:
    cameras = cameras_from(file.cameras, (name, name))
    rig = _around(Rig(cameras, _checked_rotation(file.pose[:3, :3]), _checked_translation(file.pose[:3, 3])))
    rig._sizes = [camera.size for camera in file.cameras]
    return rig


def cameras_from(found: Sequence[Calibration], names: Sequence[object]) -> tuple[Camera, Camera]:
    """The left and the right camera, as the files with these names gave them."""
    left, right = (
        checked_camera(own.matrix, own.distortion, own.lens, f"{name}: its camera matrix", f"{name}: its distortion")
        for own, name in zip(found, names, strict=True)
    )
    if left.lens != right.lens:
        raise InputError(
            f"{names[1]}: the right camera is a {right.lens} and the left a {left.lens}; they must be alike"
        )
    return left, right


def _around(geometry: Rig) -> StereoRig:
    rig = StereoRig(geometry.cameras[0].matrix, geometry.rotation, geometry.translation)
    rig._rig = geometry
    return rig


def geometry_of(rig: StereoRig) -> Rig:
    """The `Rig` inside a `StereoRig`, for the package's own use."""
    if not isinstance(rig, StereoRig):
        raise InputError(f"rig must be an imreg.StereoRig, not {type(rig).__name__}; see StereoRig.load")
    return rig._rig


def views_of(rig: StereoRig, left: Image, right: Image) -> tuple[Picture, Picture]:
    """The two images as the sensors took them, if they have the sizes that the rig's file gave."""
    pictures = views(left, right, upright=False)
    for picture, size in zip(pictures, rig._sizes, strict=True):
        height, width = picture.shape
        if size is not None and size != (width, height):
            stated = in_words(size)
            raise InputError(f"{picture.name}: it has {width} x {height} pixels, and the calibration is for {stated}")
    return pictures


def _rectified(rig: Rig, picture: Picture, side: int) -> Array:
    samples = picture.shown.samples
    if rig.is_rectified:
        return samples.copy()
    maps = rig.rectification.maps(side, picture.shape)
    is_native = samples.dtype in (np.uint8, np.uint16, np.float32)
    bands = np.moveaxis(np.atleast_3d(samples if is_native else samples.astype(np.float64)), 2, 0)
    moved = np.dstack([remapped(np.ascontiguousarray(band), *maps, cv2.BORDER_CONSTANT) for band in bands])
    return (moved if samples.dtype.kind == "f" else np.rint(moved)).astype(samples.dtype).reshape(samples.shape)


def _coefficients(camera: Camera) -> Array:
    if camera.distortion is not None:
        return camera.distortion.copy()
    return np.zeros(4 if camera.lens == "fisheye" else 5)


def _numbers(value: ArrayLike) -> Array:
    """The value as a flat float array, which is empty unless all its entries are finite numbers."""
    try:
        values = np.array(value, np.float64).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
    return values if np.isfinite(values).all() else np.empty(0)


def _checked_rotation(value: ArrayLike) -> Array:
    """The nearest exact rotation matrix, since the given digits may be rounded."""
    values = _numbers(value)
    if len(values) != 3 and not (len(values) == 9 and is_rotation(values.reshape(3, 3))):
        raise InputError("rotation must be a 3x3 rotation matrix, or three numbers: an axis times an angle in radians")
    left, _, right = np.linalg.svd(cv2.Rodrigues(values)[0] if len(values) == 3 else values.reshape(3, 3))
    return left @ right


def _checked_translation(value: ArrayLike) -> Array:
    if len(values := _numbers(value)) != 3 or not 1e-12 < np.abs(values).max() < 1e12:
        raise InputError("translation must be three finite numbers, not all zero, such as (-baseline, 0, 0)")
    return values
