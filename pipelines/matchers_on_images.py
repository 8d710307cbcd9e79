"""Each matcher on images: Oxford pairs 1-2 and 1-3, and KITTI sequence 02."""

from collections.abc import Iterator

import cv2
import numpy as np

import imreg
from imreg.graphs._graph import points_of
from imreg.kitti._layouts import find_sequences
from pipelines._common import datasets, milliseconds, print_table, timed
from pipelines._pairs import load_pairs, mapped, matrix_of


def rows() -> Iterator[list[object]]:
    pairs = [pair for pair in load_pairs("oxford") if pair.name[-1] in "23"]
    (sequence,) = find_sequences(datasets() / "kitti/odometry/sequences/02", None, slice(None), None, None)
    for matcher in "topology", "product-graph", "transport", "sliding-transport", "fuzzy", "sdp":
        solved, precisions, counts, durations = 0, [], [], []
        for pair in pairs:
            result, seconds = timed(imreg.match, pair.template, pair.scene, matcher=matcher)
            solved += pair.error(matrix_of(result)) < pair.tolerance
            durations.append(seconds)
            if result._alignment and result._alignment.support:  # the matcher's own pairs, before any geometry
                query, target, nodes = result._alignment.support
                truth = cv2.findHomography(pair.points[:, :2].copy(), pair.points[:, 2:].copy())[0]
                errors = np.linalg.norm(
                    mapped(truth, points_of(query)[nodes[:, 0]]) - points_of(target)[nodes[:, 1]], axis=1
                )
                precisions.append(np.mean(errors < pair.tolerance))
                counts.append(len(nodes))
        poses = sum(
            imreg.match_stereo(f.left, f.right, f.rig.camera, matcher=matcher).found for f in sequence.frames if f.rig
        )
        figures = int(np.median(counts)), float(np.mean(precisions)), milliseconds([max(durations)])
        yield [matcher, f"{solved} of {len(pairs)}", *figures, f"{poses} of {len(sequence.frames)}"]


if __name__ == "__main__":
    print_table(["matcher", "solved", "its own pairs", "their precision", "slowest pair", "KITTI poses"], rows())
