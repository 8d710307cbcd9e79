"""Camera files: a 3x3 table, or the settings that OpenCV, ROS, Kalibr, a ZED camera or KITTI write."""

import math
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.errors import InputError
from imreg.files.cameras.camera_keys import TERMS, ZED_SIZES, Key, squeezed, understood
from imreg.files.cameras.settings import Setting, read_settings
from imreg.files.tables.matrix import numbers_in
from imreg.files.text import read_text

Size = tuple[float, float]
Label = frozenset[str]

_COUNTS = 4, 5, 8, 12, 14  # the numbers of distortion coefficients that OpenCV's model allows
_PROJECTION = 12  # numbers
_CHAIN_KEYS = "tcncnm1", "tcamimu", "timucam"
_PINHOLE = re.compile(
    "none|(simple)?pinhole|perspective|standard|rectified|(full)?opencv|plumbbob|rational(polynomial)?|radtan"
    "|radialtangential|(distortion)?brown(conrady)?"
)
_FISHEYE = re.compile("(opencv)?fisheye|(pinhole)?equi(distant)?|(distortion)?kannalabrandt[48]?|kb[48]")
_FISHEYE_TERMS = "k1", "k2", "k3", "k4"
_MOST_TANGENTIAL = 0.005  # p1 and p2 seldom reach this, but a fisheye's k3 and k4 often do


class Calibration(NamedTuple):
    """One camera of a file.

    Attributes:
        size: the width and height of the images that it was calibrated for, if the file gives them.
        keys: the names of the file's keys that it was read from.
    """

    matrix: Array
    distortion: list[float]
    size: Size | None = None
    keys: tuple[str, ...] = ()
    lens: str = "pinhole"

    def __str__(self) -> str:
        (fx, _, cx), (_, fy, cy), _ = self.matrix.tolist()
        terms = " ".join(f"{value:g}" for value in self.distortion) if any(self.distortion) else "none"
        kind = "fisheye, distortion" if self.lens == "fisheye" else "distortion"
        source = f"; from {', '.join(self.keys)}" if self.keys else ""
        return f"fx {fx:g}, fy {fy:g}, cx {cx:g}, cy {cy:g}; {kind} {terms}{source}"


def read_calibration(path: Path, side: int, image: Path, size: Size, is_colour: bool) -> Calibration:
    """The camera that took an image of this width and height. `side` is 0 for a file's left one, 1 for its right."""
    settings = camera_settings(path)
    if is_kitti(settings):
        file = Keyed(settings, path)
        return kitti_camera(file, _kitti_number(file, side + 2 * is_colour, image), size)
    cameras = cameras_in(settings, path)
    found = cameras[rig_labels(cameras, settings, size, path)[side]]
    if found.size is not None and found.size != size:
        raise InputError(f"{path}: it is for images of {in_words(found.size)} pixels, and {image} has {in_words(size)}")
    return found


def camera_settings(path: Path) -> list[Setting]:
    """The file's settings. Two bare projection matrices are KITTI's P0 and P1, saved without their names."""
    settings = read_settings(path)
    if settings or path.suffix == ".npz":
        return settings
    values = numbers_in(read_text(path), path)
    if len(values) != 2 * _PROJECTION:
        return []
    projections = values[:_PROJECTION], values[_PROJECTION:]
    return [Setting((f"P{number}",), " ".join(map(str, own))) for number, own in enumerate(projections)]


def in_words(size: Size) -> str:
    width, height = size
    return f"{width:g} x {height:g}"


def is_kitti(settings: list[Setting]) -> bool:
    """Whether these are a KITTI calibration. P1 and P2 do not show that, since OpenCV's files have them too."""
    return any(re.fullmatch("p[03]|prect0[0-3]", squeezed(s.key)) and len(s.text) > 22 for s in settings)


def cameras_in(settings: list[Setting], path: Path) -> dict[Label, Calibration]:
    """Every camera of a file, by the words that tell it from the others."""
    keys, unknown = understood(settings, path)
    labels = list(dict.fromkeys(key.label for key in keys if key.quantity in ("matrix", "fx")))
    if not labels and not keys and len(settings) <= 1 and path.suffix != ".npz":  # a table, perhaps under a title
        if len(values := numbers_in(read_text(path), path)) not in (9, _PROJECTION):
            raise InputError(
                f"{path}: expected a 3x3 camera matrix, or one or two 3x4 projections, not {len(values)} numbers"
            )
        return {Label(): Calibration(np.reshape(values, (3, -1))[:, :3], [])}
    for key in keys:
        _check_model(key)
    if not labels:
        raise InputError(f"{path}: it has no camera matrix; expected camera_matrix or K, or fx, fy, cx and cy")
    if unknown:
        raise InputError(
            f"{path}: the key {unknown[0].key} may describe the camera, and imreg does not know it; "
            "remove it, or give the camera as K, D, width and height"
        )
    owners = [(key, _owners(key, labels)) for key in keys]
    return {label: _camera([key for key, own in owners if label in own], label) for label in labels}


def rig_labels(
    cameras: dict[Label, Calibration], settings: list[Setting], size: Size | None, path: Path
) -> list[Label]:
    """The labels of the left and the right camera, which are equal if there is only one; then a chain's others.

    Cameras that were calibrated for another image size are ignored, except in Kalibr's chains, where each is a link.
    """
    if len(cameras) > 2 and any(squeezed(setting.key).endswith(_CHAIN_KEYS) for setting in settings):
        return sorted(cameras, key=_by_number)
    labels = [label for label, camera in cameras.items() if size is None or camera.size in (None, size)]
    labels = labels or list(cameras)[:1]
    lefts, rights = ([label for label in labels if side in label] for side in ("left", "right"))
    if len(lefts) == len(rights) == 1:
        return lefts + rights
    if len(labels) == 1:
        return labels * 2
    if len(labels) == 2 and all(word.isdecimal() or word == "right" for word in labels[0] ^ labels[1]):
        return sorted(labels, key=_by_number)
    names = ", ".join(cameras[label].keys[0] for label in labels[:6])
    raise InputError(f"{path}: it has {len(labels)} cameras ({names}); keep one, or two that are named left and right")


def _by_number(label: Label) -> list[tuple[int, str]]:
    return [(len(word), word) for word in sorted(label)]


def _says_fisheye(key: Key) -> bool:
    word = squeezed(key.setting.text)
    if key.quantity == "fisheye":
        return word not in ("0", "false", "no")
    return key.quantity == "model" and _FISHEYE.fullmatch(word) is not None


def _check_model(key: Key) -> None:
    if key.quantity == "model" and not _says_fisheye(key) and not _PINHOLE.fullmatch(squeezed(key.setting.text)):
        raise InputError(
            f"{key.where} is {key.setting.text[:40]}, which is neither OpenCV's pinhole model nor its equidistant "
            "fisheye; undistort the images first"
        )
    if key.quantity in ("skew", "binning") and key.numbers(1)[0] not in (0, int(key.quantity == "binning")):
        raise InputError(f"{key.where} is {key.setting.text}, which imreg cannot allow for")


def _owners(key: Key, labels: list[Label]) -> list[Label]:
    """The cameras that a key applies to: the one with its label, or else all those nested under it.

    An image size at the top of a file, for example, applies to every camera, and so does a model there.
    """
    if key.quantity == "model" and not key.label:
        return labels
    owners = [key.label] if key.label in labels else [label for label in labels if key.label < label]
    if not owners:
        raise InputError(f"{key.where} belongs to a camera that has no matrix in this file")
    return owners


def _camera(keys: list[Key], label: Label) -> Calibration:
    """Build a camera from its keys. Two keys that give the same parameter must agree."""
    fisheye = next(filter(_says_fisheye, keys), None)
    values: dict[str, float] = {}
    sources: dict[str, Key] = {}
    for key in sorted(keys, key=lambda key: key.quantity == "size"):
        for name, value in _values(key, values, fisheye).items():
            if name in values and not np.isclose(value, values[name], rtol=1e-3, atol=1e-5):
                other = sources[name].setting.key
                raise InputError(f"{key.where} gives {name} as {value:g}, and {other} as {values[name]:g}")
            if name not in values:
                values[name], sources[name] = value, key
    for first, *rest in ("fx", "fy", "cx", "cy"), ("width", "height"), ("height", "width"):
        if values.get(first) and (lacking := [name for name in rest if name not in values]):
            raise InputError(f"{sources[first].where} comes without {lacking[0]}")
    if not values.get("fx"):
        raise InputError(f"{sources['fx'].where} gives a focal length of 0; the camera has not been calibrated")
    matrix = _pinhole(*(values[name] for name in ("fx", "fy", "cx", "cy")))
    if sources["fx"].quantity == "matrix":  # keep it whole, so that a skewed or transposed matrix is refused later
        matrix = _matrix(sources["fx"])
    distortion = _pinhole_terms(values, sources) if fisheye is None else _fisheye_terms(values, sources, fisheye)
    if not any(key.quantity in ("model", "fisheye") for key in keys):
        _warn_if_like_a_fisheye(distortion, sources)
    sizes = [(values["width"], values["height"])] if values.get("width") else []
    size = next(iter([*sizes, *(ZED_SIZES[word] for word in label if word in ZED_SIZES)]), None)
    names = tuple(dict.fromkeys(key.setting.key for key in sources.values()))
    return Calibration(matrix, distortion, size, names, "pinhole" if fisheye is None else "fisheye")


def _pinhole_terms(values: dict[str, float], sources: dict[str, Key]) -> list[float]:
    if values.get("k4") and (lacking := [name for name in ("k5", "k6", "p1") if name not in values]):
        raise InputError(
            f"{sources['k4'].where} comes without {lacking[0]}; if k1 to k4 are a fisheye's, add model: fisheye"
        )
    last = max((place for place, term in enumerate(TERMS, 1) if term in values), default=0)
    return [values.get(term, 0.0) for term in TERMS[: next(count for count in (0, *_COUNTS) if count >= last)]]


def _warn_if_like_a_fisheye(terms: list[float], sources: dict[str, Key]) -> None:
    """`cv2.fisheye` gives a list of four numbers, which is saved with no word of its model."""
    is_list_of_four = len(terms) == len(_FISHEYE_TERMS) and "p1" in sources and sources["p1"].quantity == "distortion"
    if is_list_of_four and max(map(abs, terms[2:])) > _MOST_TANGENTIAL:
        warnings.warn(
            f"{sources['p1'].where} is taken for a pinhole's k1, k2, p1 and p2, but looks like a fisheye's; "
            "add model: fisheye to the file if it is, and else model: pinhole",
            stacklevel=2,
        )


def _fisheye_terms(values: dict[str, float], sources: dict[str, Key], model: Key) -> list[float]:
    for term in TERMS:
        if values.get(term) and term not in _FISHEYE_TERMS:
            raise InputError(f"{model.where} is {model.setting.text}, which has no {sources[term].setting.key}")
    return [values.get(term, 0.0) for term in _FISHEYE_TERMS]


def _values(key: Key, known: dict[str, float], fisheye: Key | None) -> dict[str, float]:
    """The parameters that a key gives. `fisheye` is the key that names that model, if one does."""
    if key.quantity == "matrix":
        return dict(zip(("fx", "fy", "cx", "cy"), np.take(_matrix(key), (0, 4, 2, 5)), strict=True))
    if key.quantity == "distortion":
        terms = key.numbers(*_COUNTS)
        if fisheye is not None and any(terms[len(_FISHEYE_TERMS) :]):  # ROS pads the four with zeros
            raise InputError(f"{key.where} has {len(terms)} numbers, and the model {fisheye.setting.text} has 4")
        return dict(zip(TERMS if fisheye is None else _FISHEYE_TERMS, terms, strict=False))
    if key.quantity == "size":  # OpenCV puts the width first and NumPy the height; the principal point shows which
        pair = key.numbers(2, 3)[:2]
        centre = np.array([known.get("cx", 0), known.get("cy", 0)])
        width, height = min(pair, pair[::-1], key=lambda size: np.abs(size - 2 * centre).sum())
        return {"width": width, "height": height}
    return {} if key.quantity in ("model", "fisheye", "skew", "binning") else {key.quantity: key.numbers(1)[0]}


def _matrix(key: Key) -> Array:
    if len(values := key.numbers(9, 4)) == 4:  # Kalibr gives fx, fy, cx and cy
        return _pinhole(*values)
    is_by_columns = key.setting.names[-1] == "intrinsic_matrix" and not values[2] and not values[5]  # Open3D's
    return np.reshape(values, (3, 3), order="F" if is_by_columns else "C")


def _pinhole(fx: float, fy: float, cx: float, cy: float) -> Array:
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])


class Keyed:
    """A file whose keys have fixed names, as KITTI's have. Only the keys that are asked for need to be valid."""

    def __init__(self, settings: list[Setting], path: Path):
        self.path = path
        self._keys: dict[str, list[Key]] = {}
        for setting in settings:
            self._keys.setdefault(squeezed(setting.key), []).append(Key("", Label(), setting, f"{path}: {setting.key}"))

    def name(self, *names: str) -> str | None:
        """The first of these that the file has."""
        return next((name for name in names if squeezed(name) in self._keys), None)

    def matrix(self, shape: tuple[int, ...], *names: str) -> Array:
        if (name := self.name(*names)) is None:
            raise InputError(f"{self.path}: it has no {' or '.join(names)}")
        first, *others = (key.numbers(math.prod(shape)) for key in self._keys[squeezed(name)])
        if any(other != first for other in others):
            raise InputError(f"{self.path}: {name} is given again, with other values")
        return np.reshape(first, shape)


def kitti_projection(file: Keyed, number: int) -> Array:
    """P = K [I | t], which acts on rectified camera 0."""
    return file.matrix((3, 4), f"P{number}", f"P_rect_0{number}")


def kitti_camera(file: Keyed, number: int, size: Size | None) -> Calibration:
    """One KITTI camera, unrectified if `size` is that of its raw images. Only then does the result have a `size`."""
    raw = tuple(f"{letter}_0{number}" for letter in "SKD")
    if all(map(file.name, raw)) and tuple(file.matrix((2,), raw[0])) == size:
        return Calibration(file.matrix((3, 3), raw[1]), file.matrix((5,), raw[2]).tolist(), size, raw)
    matrix = kitti_projection(file, number)[:, :3]
    return Calibration(matrix, [], None, (str(file.name(f"P{number}", f"P_rect_0{number}")),))


def _kitti_number(file: Keyed, usual: int, image: Path) -> int:
    """The number of the KITTI camera that took an image: from its folder's name, or else `usual`.

    If the file lacks the usual camera, the other one on the same side is taken (grey for colour, or colour for grey).
    """
    if (named := kitti_folder(image)) is not None:
        return named
    return usual if file.name(f"P{usual}", f"P_rect_0{usual}") else usual ^ 2


def kitti_folder(image: Path) -> int | None:
    """The number of the KITTI camera that an image's folder is named for."""
    folders = (re.fullmatch(r"(?:image|colored)_0?([0-3])", part) for part in image.absolute().parts[-3:])
    return next((int(folder[1]) for folder in folders if folder), None)
