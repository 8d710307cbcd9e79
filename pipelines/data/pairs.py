"""The real image pairs, and the measures on them."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

import imreg
from pipelines.common import datasets

Matrix = NDArray[np.float64] | None

# Pairs of different names that show one eye, one street or one magazine.
_SAME_SUBJECT = {"Retina_93": "Retina_91", "Retina_88": "Retina_84", "VIS_IR_9": "VIS_IR_7", "LePoint2": "LePoint1"}


@dataclass(frozen=True)
class Pair:
    suite: str
    name: str
    template: Path
    scene: Path
    tolerance: float
    points: NDArray[np.float64]

    @property
    def subject(self) -> str:
        return _SAME_SUBJECT.get(self.name, self.name.split("-")[0])

    @property
    def kind(self) -> str:
        """Pairs of one kind, such as retinas or radar scenes, have frames and borders that line up."""
        return re.sub(r"_?\d+$", "", self.name) if self.suite == "multimodal" else self.suite

    def error(self, matrix: Matrix) -> float:
        return mean_error(matrix, self.points[:, :2], self.points[:, 2:])


def mapped(matrix: NDArray[np.float64], points: NDArray[np.float64]) -> NDArray[np.float64]:
    return cv2.perspectiveTransform(np.asarray(points, np.float64).reshape(-1, 1, 2), matrix)[:, 0]


def mean_error(matrix: Matrix, points: NDArray[np.float64], truth: NDArray[np.float64]) -> float:
    """The mean distance between mapped and true points; infinite if nothing was found."""
    return np.inf if matrix is None else float(np.linalg.norm(mapped(matrix, points) - truth, axis=1).mean())


def matrix_of(result: imreg.Registration) -> Matrix:
    return result.matrix if result else None


def auc(errors: Sequence[float]) -> float:
    """AUC@3."""
    return float(np.maximum(0, 1 - np.array(errors) / 3).mean())


def load_pairs(*suites: str) -> list[Pair]:
    folder = datasets() / "pairs"
    return [
        Pair(p["suite"], p["name"], folder / p["template"], folder / p["scene"], p["tolerance"], np.array(p["points"]))
        for p in json.loads((folder / "pairs.json").read_text())
        if not suites or p["suite"] in suites
    ]


def unrelated_pairs(count: int, seed: int = 0) -> list[tuple[Path, Path]]:
    """One pair's template with another's scene. Every second one joins two pairs of one kind."""
    crossed = [(a, b) for a, b in permutations(load_pairs(), 2) if a.subject != b.subject]
    alike = [(a, b) for a, b in crossed if a.kind == b.kind and a.suite == "multimodal"]
    others = [(a, b) for a, b in crossed if a.kind != b.kind or a.suite != "multimodal"]
    rng = np.random.default_rng(seed)
    picks = [[group[i] for i in rng.permutation(len(group))] for group in (alike, others)]
    return [(a.template, b.scene) for both in zip(*picks, strict=False) for a, b in both][:count]
