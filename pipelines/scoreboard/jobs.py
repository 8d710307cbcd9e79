"""The kinds of case. Each holds images and their truth, and scores imreg and the peers. No method sees the truth."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from PIL import Image

import imreg
from imreg.arrays import Array, corners_of, lengths, project
from pipelines.data.boxes import hits, overlap
from pipelines.data.sets import Case
from pipelines.peers import opencv as peers
from pipelines.peers import poses
from pipelines.peers.opencv import Source
from pipelines.scoreboard.rows import MISSED, RIGHT, WRONG, Row

Options = dict[str, Any]


class Job(Protocol):
    def ours(self) -> Row: ...

    def peers(self) -> Iterator[Row]: ...


def graded(error: float | None, tolerance: float, wrong_over: float) -> Row:
    """An answer between the two bounds is near but not good enough, and counts as missed."""
    if error is None:
        return Row()
    return Row(outcome=RIGHT if error < tolerance else WRONG if error >= wrong_over else MISSED, error=error)


def _credited(row: Row, results: Sequence[imreg.Registration | imreg.StereoPose]) -> Row:
    """With what found the results, and the first clause of each of their warnings."""
    warnings = {warning.replace(":", ";").split(";")[0] for result in results for warning in result.warnings}
    return replace(row, warnings=sorted(warnings), attempt=results[0].attempt if results else None)


def _shape(image: Source) -> tuple[int, ...]:
    if isinstance(image, np.ndarray):
        return image.shape
    with Image.open(image) as opened:
        return opened.size[::-1]


@dataclass(frozen=True)
class Placed:
    """The template is there once. `points` and `truth` are (n, 2), in the template and in the scene.

    Attributes:
        strictness: an error of this many tolerances is wrong.
        seeds: the worst answer with any seed below this counts.
    """

    template: Source
    scene: Source
    points: Array
    truth: Array
    tolerance: float
    strictness: float = 4
    options: Options = field(default_factory=dict)
    average: Callable[[Array], Any] = np.mean
    seeds: int = 1

    def graded(self, mapped: Array | None) -> Row:
        error = None if mapped is None else float(self.average(lengths(mapped - self.truth)))
        return graded(error, self.tolerance, self.strictness * self.tolerance)

    def ours(self) -> Row:
        rows = [self.row_of(self.result(seed)) for seed in range(self.seeds)]
        return max(rows, key=lambda row: np.inf if row.error is None else row.error)

    def result(self, seed: int = 0) -> imreg.Registration:
        return imreg.match(self.template, self.scene, seed=seed, **self.options)

    def row_of(self, result: imreg.Registration) -> Row:
        if not result:
            return Row()
        row = _credited(self.graded(result.map_points(self.points)), [result])
        return replace(row, figures={"uncertainty": result.uncertainty})

    def peers(self) -> Iterator[Row]:
        """The two correlations give their best place, however low it scores."""
        for name, peer in peers.PLAIN.items():
            matrix, _ = peer(self.template, self.scene)
            yield replace(self.graded(None if matrix is None else project(matrix, self.points)), method=name)


@dataclass(frozen=True)
class Bent(Placed):
    """Under the deformable model. Two further peers bend too, and start from imreg's homography."""

    def peers(self) -> Iterator[Row]:
        from pipelines.peers.bending import BENDING, bent_by

        yield from super().peers()
        if result := self.result():
            for name in BENDING:
                mapped = bent_by(name, self.template, self.scene, result.matrix, self.points)
                yield replace(self.graded(mapped), method=name)

    def row_of(self, result: imreg.Registration) -> Row:
        row = super().row_of(result)
        flat = self.graded(project(result.matrix, self.points)).error if result else None
        return row if flat is None else replace(row, figures=row.figures | {"flat": flat})


@dataclass(frozen=True)
class Inspected(Placed):
    """A board, with the (n, 4) boxes of its defects in the scene. A difference hits if centred within 4 px of one."""

    defects: Array = field(default_factory=lambda: np.empty((0, 4)))

    def row_of(self, result: imreg.Registration) -> Row:
        row = super().row_of(result)
        return replace(row, figures=row.figures | self._hits(result.differences if result else np.empty((0, 4))))

    def peers(self) -> Iterator[Row]:
        yield from super().peers()
        yield Row(figures=self._hits(peers.xor_differences(self.template, self.scene)), method=peers.XOR)

    def _hits(self, boxes: Array) -> dict[str, float]:
        centres = boxes.reshape(-1, 2, 2).mean(axis=1)[:, None]
        within = ((centres >= self.defects[:, :2] - 4) & (centres <= self.defects[:, 2:] + 4)).all(axis=2)
        found, true = (int(within.any(axis=axis).sum()) for axis in (0, 1))
        return {"defects": len(self.defects), "found": found, "marked": len(boxes), "true": true}


@dataclass(frozen=True)
class Absent:
    """The template is not there."""

    template: Source
    scene: Source
    options: Options = field(default_factory=dict)

    def ours(self) -> Row:
        result = imreg.match(self.template, self.scene, **self.options)
        return _credited(Row(outcome=WRONG if result else RIGHT), [result])

    def peers(self) -> Iterator[Row]:
        for name, peer in peers.PLAIN.items():
            _, strength = peer(self.template, self.scene)
            outcome = WRONG if strength >= peers.ACCEPTS[name] else RIGHT
            yield Row(outcome=outcome, figures={"strength": strength}, method=name)


@dataclass(frozen=True)
class Copies:
    """`places` are (copies, k, 2): where k `points` of the template lie in each copy. By default k is its centre."""

    template: Source
    scene: Source
    places: Array
    tolerance: float
    options: Options = field(default_factory=dict)
    points: Array | None = None

    def graded(self, matrices: Sequence[Array]) -> Row:
        points = corners_of(_shape(self.template)).mean(axis=0)[None] if self.points is None else self.points
        found = project(np.reshape(matrices, (-1, 3, 3)), points)
        errors = lengths(found[:, None] - self.places.reshape(-1, *points.shape)).mean(axis=2)
        nearest = errors.min(axis=0, initial=np.inf)
        right = nearest[nearest < self.tolerance]
        return replace(_counted(len(nearest), len(right), len(found)), error=float(right.max()) if len(right) else None)

    def ours(self) -> Row:
        results = imreg.match_all(self.template, self.scene, **self.options)
        return _credited(self.graded([result.matrix for result in results]), results)

    def peers(self) -> Iterator[Row]:
        """Only `cv2.matchTemplate` finds more than one copy."""
        row = self.graded(peers.correlated_copies(self.template, self.scene))
        strength = peers.best_correlation(self.template, self.scene)[1]
        yield replace(row, figures=row.figures | {"strength": strength}, method=peers.CORRELATION)


def _counted(wanted: int, right: int, reported: int) -> Row:
    outcome = WRONG if reported > right else RIGHT if right == wanted else MISSED
    return Row(outcome=outcome, figures={"copies": wanted, "hits": right, "false": reported - right})


@dataclass(frozen=True)
class Symbols:
    """A symbol in a floor plan, with its true boxes."""

    symbol: Path
    plan: imreg.PreparedImage
    boxes: list[Array]

    def ours(self) -> Row:
        results = imreg.match_all(self.symbol, self.plan, model="similarity")
        right = sum(hits(results, self.symbol, self.boxes))
        return _credited(_counted(len(self.boxes), right, len(results)), results)

    def peers(self) -> Iterator[Row]:
        """None of them finds copies that are turned and scaled."""
        return iter(())


@dataclass(frozen=True)
class BestPlace:
    """An object that has changed. The error is one less the overlap of a template-sized box with the true `box`."""

    template: Path
    scene: Path
    box: Array

    def graded(self, matrix: Array) -> Row:
        half = np.array(_shape(self.template)[1::-1]) / 2
        centre = project(matrix, half[None])[0]
        return graded(1 - overlap(np.concatenate([centre - half, centre + half]), self.box), 0.5, np.inf)

    def ours(self) -> Row:
        result = imreg.match(self.template, self.scene, min_score=0)
        return _credited(self.graded(result.matrix), [result])

    def peers(self) -> Iterator[Row]:
        matrix, _ = peers.best_correlation(self.template, self.scene)
        yield replace(self.graded(np.eye(3) if matrix is None else matrix), method=peers.CORRELATION)


@dataclass(frozen=True)
class TwoViews:
    """A case of `sets/`, with cameras and a pose or else with true points."""

    case: Case
    tolerance: float
    wrong_over: float

    def ours(self) -> Row:
        pose = poses.by_imreg(self.case)
        return _credited(graded(poses.error_of(self.case, pose), self.tolerance, self.wrong_over), [pose])

    def peers(self) -> Iterator[Row]:
        yield replace(graded(poses.recipe_error(self.case), self.tolerance, self.wrong_over), method=peers.RECIPE)


@dataclass(frozen=True)
class UnrelatedViews:
    """Two images that show no common scene."""

    left: Source
    right: Source
    camera_matrix: Array | None = None

    def ours(self) -> Row:
        pose = imreg.match_stereo(self.left, self.right, self.camera_matrix)
        return _credited(Row(outcome=WRONG if pose else RIGHT), [pose])

    def peers(self) -> Iterator[Row]:
        """PoseLib returns a pose for any matches."""
        return iter(())
