"""The options of `match`, checked."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from imreg.arrays import Array
from imreg.errors import InputError, require_choice
from imreg.files.rasters.georeference import are_mirrored, by_georeference
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.geometry.limits import Limits, Range
from imreg.geometry.transforms import ALL_MODELS
from imreg.images.picture import Picture
from imreg.images.reading import ImageSource
from imreg.matchers.protocol import Matcher
from imreg.matchers.registry import MatcherName, resolve
from imreg.results.parts import alignment_of
from imreg.results.registration import Registration
from imreg.search.budget import EFFORTS

Model: TypeAlias = Literal["translation", "rigid", "similarity", "affine", "homography", "deformable"]
Effort: TypeAlias = Literal["quick", "thorough"]

Start: TypeAlias = "ArrayLike | Registration"

Region: TypeAlias = tuple[float, float, float, float]
MOST_SCALE = 1000.0


class MatchOptions(TypedDict, total=False):
    """The keywords of `match`, for a function that only passes them on."""

    matcher: MatcherName | Matcher
    model: Model
    effort: Effort
    geometry_only: bool
    template_mask: "ImageSource | None"
    scene_mask: "ImageSource | None"
    seed: int
    min_score: float | None
    color: bool | None
    scales: Range | None
    angles: Range | None
    mirror: bool
    initial: "Start | None"
    exact: bool | None
    region: Region | None
    timeout: float | None
    channel: int | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `match`, and `max_megapixels`, which only the command line sets."""

    matcher: str | Matcher = "topology"
    model: str = "homography"
    effort: str = "thorough"
    geometry_only: bool = False
    template_mask: "ImageSource | None" = None
    scene_mask: "ImageSource | None" = None
    seed: int = 0
    min_score: float | None = None
    color: bool | None = None
    scales: Range | None = None
    angles: Range | None = None
    mirror: bool = False
    initial: "Start | None" = None
    exact: bool | None = None
    region: Region | None = None
    timeout: float | None = None
    max_megapixels: float = MAX_MEGAPIXELS

    def __post_init__(self) -> None:
        resolve(self.matcher)
        require_choice("model", self.model, ALL_MODELS)
        require_choice("effort", self.effort, EFFORTS)
        check_seed(self.seed)
        if self.min_score is not None and not (isinstance(self.min_score, Real) and 0 <= self.min_score <= 1):
            raise InputError(f"min_score must be a number from 0 to 1, not {self.min_score!r}")
        if self.timeout is not None and not (isinstance(self.timeout, Real) and self.timeout > 0):
            raise InputError(f"timeout must be a number of seconds above 0, not {self.timeout!r}")
        for name, choices in ("color", (None, True, False)), ("exact", (None, True, False)), ("mirror", (True, False)):
            require_choice(name, getattr(self, name), choices)
            object.__setattr__(self, name, choices[choices.index(getattr(self, name))])
        object.__setattr__(self, "scales", _range("scales", self.scales, 1 / MOST_SCALE, MOST_SCALE))
        object.__setattr__(self, "angles", _range("angles", self.angles, -720, 720))
        object.__setattr__(self, "initial", _matrix(self.initial))
        object.__setattr__(self, "region", _region(self.region))
        fixed = Limits().of_model(self.model)
        excess = self.limits.excess(np.eye(2))
        for name, is_outside in ("scales", excess.real), ("angles", excess.imag):
            if getattr(fixed, name) is not None and is_outside:
                raise InputError(
                    f"{name} {getattr(self, name)} leaves out the only one that the {self.model} model has"
                )

    def start_for(self, template: Picture, scene: Picture) -> Array | None:
        """The initial transform: the user's, or else the one that the two images' georeferences imply."""
        return by_georeference(template.raster.grid, scene.raster.grid) if self.initial is None else self.start

    def allows_mirror(self, template: Picture, scene: Picture) -> bool:
        """Whether a mirror image may match: if the user says so, or the two images' georeferences do."""
        return self.mirror or are_mirrored(template.raster.grid, scene.raster.grid)

    @property
    def start(self) -> Array | None:
        return None if self.initial is None else np.asarray(self.initial)

    @property
    def limits(self) -> Limits:
        return Limits(self.scales, self.angles and (math.radians(self.angles[0]), math.radians(self.angles[1])))


def check_channel_number(channel: Any) -> None:
    if channel is not None and (not isinstance(channel, Integral) or isinstance(channel, bool)):
        raise InputError(f"channel must be a whole number, not {channel!r}")


def check_seed(seed: Any) -> None:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")


def _matrix(start: Any) -> Array | None:
    """`initial` as a 3x3 matrix. A result that was not found gives None, so that a loop over frames need not check."""
    if start is None or isinstance(start, Registration):
        return alignment_of(start).matrix if start else None
    try:
        matrix = np.array(getattr(start, "params", start), np.float64)  # scikit-image's transforms have `params`
    except (TypeError, ValueError):
        matrix = np.empty(0)
    matrix = np.vstack([matrix, [0, 0, 1]]) if matrix.shape == (2, 3) else matrix
    if matrix.shape != (3, 3) or not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < 3:
        raise InputError("initial must be an earlier result, or a 3x3 matrix of finite numbers that has an inverse")
    return matrix


def _region(value: Any) -> Region | None:
    if value is None:
        return None
    try:
        x0, y0, x1, y1 = (float(end) for end in (() if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise InputError(f"region must be four numbers, (x0, y0, x1, y1), not {value!r}") from None
    if not (-math.inf < x0 < x1 < math.inf and -math.inf < y0 < y1 < math.inf):
        raise InputError(f"region must be two corners, with x0 below x1 and y0 below y1, not {value!r}")
    return x0, y0, x1, y1


def _range(name: str, value: Any, least: float, most: float) -> Range | None:
    if value is None:
        return None
    try:
        low, high = (float(end) for end in (() if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers, (low, high), not {value!r}") from None
    if not least <= low <= high <= most:
        hint = "; for a range through 180 degrees write, say, 170 to 190" if name == "angles" and low > high else ""
        raise InputError(
            f"{name} must run from low to high, within {least:g} to {most:g}, not {low:g} to {high:g}{hint}"
        )
    return low, high
