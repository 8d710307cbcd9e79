"""Taking the shake out of a moving camera: each frame is moved to where a smooth path would have put it.

Only the steps between neighbouring frames are measured. Their errors add up, but no further than the smoothing reaches,
since each frame's correction comes from its own neighbours alone (Matsushita et al., 2006).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array, corners_of, lengths, median, project
from imreg.files.rasters.grid import Extent
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.transforms import Fit, least_squares, simpler
from imreg.images.picture import Picture
from imreg.images.resample import interior, resized, valid_at
from imreg.refine.klt import CornerTracks, follow, spread_corners
from imreg.results.alignment import Alignment
from imreg.results.registration import Registration, Score
from imreg.search.options import Options
from imreg.sequences.following import Follower

RICHEST = "similarity"  # richer models follow parallax, and make the picture wobble
AREA = 330_000  # frames are reduced to this many pixels
CORNERS = 150  # the most windows that are tracked
RADIUS = 8  # of a window
LEVELS = 4  # of the tracker's pyramid
TOLERANCE = 1.5  # the inlier threshold of a step, in pixels of the reduced frame
# Tracking needs this many inliers, and this inlier ratio among the corners. Otherwise the frame gets a quick search.
LEAST_TRACKS, LEAST_SHARE = 12, 0.3
SURE = 0.9  # the correlation of a track that needs no second try
MOST_MOVE = 0.2  # of a frame's width or height, by which a corner may be moved
ALONE = "it overlaps neither of its neighbours"
CUT = "it does not continue the frames before it, so the path starts anew here"


class FrameMotion(NamedTuple):
    """A frame's matrix to an earlier one, with the source that found it and the figures of that fit."""

    matrix: Array
    attempt: str
    inliers: int
    rmse: float
    score: float


class _Frame(NamedTuple):
    number: int
    extent: Extent
    step: FrameMotion


def steadied(pictures: Iterable[Picture | None], options: Options, reach: int) -> list[Registration]:
    """Each frame's correction onto the smooth path.

    A frame is not found if it is None or blank, or cannot be registered to a neighbour.
    """
    count = 0

    def counted() -> Iterator[Picture | None]:
        nonlocal count
        for picture in pictures:
            count += 1
            yield picture

    results: dict[int, Registration] = {}
    options = replace(options, model=simpler(options.model, RICHEST), initial=None)
    for shot in _shots(counted(), options):
        corners = corners_of(shot[0].extent.shape)
        numbers = np.array([frame.number for frame in shot])
        steps = np.array([frame.step.matrix for frame in shot])
        is_after_cut = bool(results)
        path = _limited(smooth_places(steps, numbers, corners, reach), corners, reach)
        for (number, given, step), places in zip(shot, path, strict=True):
            extent = Extent(given.shape, given.grid.unplaced)
            fit = Fit(least_squares(options.model, corners, places), corners, places)
            alignment = replace(Alignment.of(fit, corners, (extent, extent), step.rmse), rmse=step.rmse)
            warnings = (CUT,) if is_after_cut and number == shot[0].number else ()
            results[number] = Registration(
                attempt=step.attempt,
                _alignment=replace(alignment, inliers=step.inliers),
                _model=options.model,
                _warnings=warnings,
                _scored=Score(step.score),
            )
    return [results.get(number, Registration(ALONE)) for number in range(count)]


def smooth_places(steps: Array, times: Array, points: Array, reach: int) -> Array:
    """(n, points, 2) where each frame's `points` would be seen from a smooth path. `steps[i]` takes frame i to i - 1.

    The points' positions in up to `reach` neighbours on each side are fitted by a line over time, weighted by a Hann
    window. A mean in place of the line would lag behind a pan at both ends of the shot.
    """
    count = len(steps)
    moments, sums = np.zeros((3, count)), np.zeros((2, count, *points.shape))
    moments[0] = 1
    sums[0] = points
    for direction, onward in (-1, steps), (1, np.linalg.inv(np.roll(steps, -1, axis=0))):
        seen = np.broadcast_to(points, sums.shape[1:]).copy()
        for distance in range(1, min(reach, count - 1) + 1):
            own = np.arange(count - distance) + distance * (direction < 0)
            others = own + direction * distance
            seen[own] = project(onward[others - direction], seen[own])
            lags = (times[others] - times[own]).astype(float)
            weights = np.cos(np.minimum(np.abs(lags) / (reach + 1), 1) * np.pi / 2) ** 2 * [lags**0, lags, lags**2]
            moments[:, own] += weights
            sums[:, own] += weights[:2, :, None, None] * seen[own]
    total, first, second = (moments + np.array([[0], [0], [1e-9]]))[..., None, None]
    return (second * sums[0] - first * sums[1]) / (total * second - first**2)


def _limited(places: Array, corners: Array, reach: int) -> Array:
    """The same places, pulled back wherever a frame would move too far, as when a fast pan starts.

    The share of the correction that is kept changes gradually, so that the limit adds no jolt of its own.
    """
    from scipy.ndimage import minimum_filter1d, uniform_filter1d

    moves = places - corners
    shares = np.minimum(MOST_MOVE / (np.abs(moves) / corners[2].clip(1)).max(axis=(1, 2)).clip(1e-9), 1)
    width = 2 * (min(reach, len(moves)) // 4) + 1
    gradual = uniform_filter1d(minimum_filter1d(shares, width, mode="nearest"), width, mode="nearest")
    return corners + gradual[:, None, None] * moves


def _shots(pictures: Iterable[Picture | None], options: Options) -> Iterator[list[_Frame]]:
    """Runs of two or more frames, each linked to the one before. A frame that is blank or spoilt is stepped over."""
    shot: list[_Frame] = []
    last: Picture | None = None
    stray: tuple[int, Picture] | None = None  # the latest frame that did not continue the shot, and may start the next
    for number, picture in enumerate(pictures):
        if picture is None or picture.is_blank:
            continue
        step = None if last is None else _step(picture, last, options)
        if step is None and stray is not None and (step := _step(picture, stray[1], options)) is not None:
            if shot:
                yield shot
            shot = [_Frame(stray[0], stray[1].raster.extent, step._replace(matrix=np.eye(3)))]
        if step is None:
            stray = number, picture
        else:
            shot.append(_Frame(number, picture.raster.extent, step))
            last = picture
            stray = None
    if shot:
        yield shot


def _step(picture: Picture, earlier: Picture, options: Options) -> FrameMotion | None:
    """The step from a frame to an earlier one, found by KLT tracking or, where that fails, by a quick search."""
    if picture.shape != earlier.shape:
        return None
    if (step := _tracked(picture, earlier, options.model)) is not None:
        return step
    result = Follower.starting(replace(options, effort="quick"), earlier, None).follow(0, picture)
    if not result:
        return None
    return FrameMotion(result.matrix, str(result.attempt), len(result.scene_points), result.rmse, result.score)


@unless_degenerate
def _tracked(picture: Picture, earlier: Picture, model: str) -> FrameMotion | None:
    ours, to_small = picture.cached(_small)
    theirs, _ = earlier.cached(_small)
    valid = valid_at(picture.valid, ours.shape)
    allowed = np.ones_like(ours) if valid is None else valid // 255
    corners, _ = spread_corners(ours, interior(allowed, RADIUS), CORNERS, RADIUS)
    tracks = _followed(ours, theirs, corners).alike()
    fit = tracks.fitted(model, TOLERANCE, max(LEAST_TRACKS, LEAST_SHARE * len(corners)))
    if fit is None:
        return None
    matrix = np.linalg.inv(to_small) @ fit.matrix @ to_small
    rmse = float(np.sqrt(np.square(lengths(fit.residuals)).mean()) / to_small[0, 0])
    return FrameMotion(matrix, "tracking", fit.count, rmse, median(tracks.correlations))


def _followed(ours: Array, theirs: Array, corners: Array) -> CornerTracks:
    """At the coarse levels a large moving object drags the tracks near it along, so doubtful ones start again finer."""
    tracks = follow(ours, theirs, corners, corners, RADIUS, LEVELS)
    doubtful = np.flatnonzero(tracks.correlations < SURE)
    again = follow(ours, theirs, corners[doubtful], corners[doubtful], RADIUS, levels=1)
    is_better = again.correlations > tracks.correlations[doubtful]
    tracks.ends[doubtful[is_better]] = again.ends[is_better]
    tracks.correlations[doubtful[is_better]] = again.correlations[is_better]
    return tracks


def _small(picture: Picture) -> tuple[Array, Array]:
    return resized(picture.grey, picture.scale_for(AREA))
