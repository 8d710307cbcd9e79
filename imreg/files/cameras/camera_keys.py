"""What the keys of a camera file mean.

Each key is either understood or ignored. But if an unknown key's name suggests the lens, the image's size or another
camera, the file is refused: ignoring such a key would give a wrong pose with no sign of it.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from imreg.errors import InputError
from imreg.files.cameras.settings import Setting
from imreg.files.text import finite_number, numbers

TERMS = "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6", "s1", "s2", "s3", "s4", "taux", "tauy"  # in OpenCV's order
SIDES = {"l": "left", "left": "left", "r": "right", "right": "right"}
ZED_SIZES = {"2k": (2208, 1242), "fhd": (1920, 1080), "hd": (1280, 720), "vga": (672, 376)}

_LIST = "(coeff?(icient)?s?|param(eter)?s|vec(tor)?|matrix)"
# Each quantity's spellings, in lower case and without punctuation. A key whose value is a single number is looked up
# among the scalars first.
_SCALARS = {
    "fx": "f[xu]|flx|focal(length)?x",
    "fy": "f[yv]|fly|focal(length)?y",
    "cx": "c[xu]|ppx|u0|pu|principal(point)?x",
    "cy": "c[yv]|ppy|v0|pv|principal(point)?y",
    "width": "(image|img|frame)?(w|width|cols)",
    "height": "(image|img|frame)?(h|height|rows)",
    "skew": "skew",
    "binning": "binning[xy]",
    **{term: term for term in TERMS},
}
_OTHERS = {
    "matrix": f"(cam(era)?)?(matrix|mat|mtx|k|m|intrinsics?{_LIST}?)|kmatrix|calibrationmatrix|cam(era)?",
    "distortion": f"(cam(era)?|lens)?(dist|distortion){_LIST}?|coeffs|d|kc",
    "size": "(image|img|frame)?(size|shape|resolution|dim(ension)?s?)",
    "model": "(cam(era)?|lens|dist(ortion)?|projection)?(model(type|name)?|type)",
    "fisheye": "(is|use)?fisheye(model)?",
}
_OF_A_CAMERA = r"left|right|l|r|\d+|rgb|colou?r|depth|ir"  # may stand before or after a quantity's name
# Words that only group keys. Any other word above a key tells one camera from another.
_GROUPING = re.compile(
    "cam(era)?s?|intrinsics?|distortion|projection|param(eter)?s|coeff?(icient)?s|calib(ration)?|matrix|image|size"
    "|lens|stereo|info|ros|narrow"
)
# Words of keys that can be ignored: details of the calibration run, the rig's pose, rectified images, and the settings
# of programs that use the camera.
_HARMLESS = re.compile(
    r"board|\b(pattern|square|grid|marker|(image|img|obj|object) ?points|err|reproj|rms|std|flag|fix|viewer|name|date"
    r"|comment|topic|serial|overlaps|lapping|extrinsic|rotation|translation|rvec|tvec|transform|baseline|essential|fundamental"
    r"|disparity|rect|new|optimal|undistorted|proj(ection)? ?mat|valid ?roi|sensor type|camera angle|fov|header|disto$)"
)
_OF_A_POSE = re.compile(r"[efq]|[rt]\d?|[rt](cam|imu|body|left|right)\w*")  # such as T_cam0_imu
_TELLING = re.compile(
    r"dist|coef|lens|fish|omni|radial|tangent|focal|princip|intrins|skew|model|width|height|resolution|shape"
    r"|(image|img|frame)size|cam(era)?\d|left|right|^(f[xy]?|c[xy]|[kpsdb]\d+|xi|alpha|gamma\d?|[km]|mtx)$|^[kp]\d"
)


class Key(NamedTuple):
    """A setting that is understood. `label` holds the words that say which camera it belongs to, if any do."""

    quantity: str
    label: frozenset[str]
    setting: Setting
    where: str

    def numbers(self, *counts: int) -> list[float]:
        if counts == (1,):
            return [finite_number(self.setting.text.strip("[] "), self.where)]
        values = numbers(re.sub(r"(?<=\d) ?x ?(?=\d)", " ", self.setting.text), self.where)
        if len(values) not in counts:
            raise InputError(f"{self.where} has {len(values)} numbers, not {' or '.join(map(str, counts))}")
        return values


def understood(settings: list[Setting], path: Path) -> tuple[list[Key], list[Setting]]:
    """The keys that describe a camera, and the settings that seem to but are not understood."""
    keys, unknown = [], []
    for setting in (setting for setting in settings if setting.names):
        names = [squeezed(name) for name in setting.names]
        count = len(re.findall(r"[^\s,;\[\]]+", re.sub(r"(?<=\d),(?=\d+$)", ".", setting.text, count=1)))
        is_projection = count == 12 and re.fullmatch(r"p(\d|l|r|left|right)?|(left|right)p", names[-1])
        is_of_pose = count > 2 and _OF_A_POSE.fullmatch(names[-1])
        is_harmless = any(_HARMLESS.search(" ".join(_words(name))) for name in setting.names)
        is_heading = count == 0 and names[-1] not in TERMS
        if is_projection or is_of_pose or is_harmless or is_heading:
            continue
        # In ROS the matrix is that of the whole sensor, so it does not hold for a region of interest with an offset.
        if "roi" in names[:-1]:
            if names[-1].endswith("offset") and setting.text != "0":
                unknown.append(setting)
        elif (found := _quantity(names[-1], count or 1)) is not None:
            keys.append(Key(found[0], label_of(setting, found[1]), setting, f"{path}: {setting.key}"))
        elif _TELLING.search(names[-1]) or any(name.startswith(("dist", "lens")) for name in names):
            unknown.append(setting)
    return keys, unknown


def label_of(setting: Setting, own: Iterable[str] = ()) -> frozenset[str]:
    """The words that say which camera a key belongs to, from the names of its parents and from its `own` words."""
    words = [*(word for name in setting.names[:-1] for word in _words(name)), *own]
    return frozenset(SIDES.get(word, word.lstrip("0") or "0") for word in words if not _GROUPING.fullmatch(word))


def squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return re.findall(r"2k|\d+|[^\W\d_]+", spaced)


def _quantity(name: str, count: int) -> tuple[str, set[str]] | None:
    """The quantity that a key's name stands for, and the word in that name, if any, that identifies a camera.

    `count` is the number of values: K1 is camera 1's matrix, but a distortion coefficient if it is a single number.
    """
    spellings = (_SCALARS if count == 1 else {}) | _OTHERS
    for form in "(?:{0})", f"(?:{{0}})(?P<of>{_OF_A_CAMERA})", f"(?:cam(?:era)?)?(?P<of>{_OF_A_CAMERA})(?:{{0}})":
        for quantity, spelling in spellings.items():
            if count == 1 and quantity in ("matrix", "distortion"):
                continue
            if found := re.fullmatch(form.format(spelling), name):
                return quantity, set(filter(None, found.groupdict().values()))
    return None
