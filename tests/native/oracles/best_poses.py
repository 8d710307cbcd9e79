"""`imreg.native.best_poses` in NumPy."""

import numpy as np


def best_poses(angles, strengths, points):
    height, width = angles.shape
    reach = np.abs(points[..., :2]).max()
    apart = np.abs((angles - 16 * np.arange(16)[:, None, None] + 128) % 256 - 128)
    votes = np.minimum((55 - apart).clip(0) // 8, strengths).astype(np.uint8)
    votes = np.pad(votes, [(0, 0), (reach, reach), (reach, reach)])
    totals = np.zeros((len(points), height, width), np.uint8)
    for total, pose in zip(totals, points.tolist(), strict=True):
        for x, y, direction in pose:
            total += votes[direction, reach + y :, reach + x :][:height, :width]
    return totals.max(axis=0), totals.argmax(axis=0)
