"""A rig's last steps: what they predict of the next, and whether frames were dropped between them."""

from collections import deque

import numpy as np

from imreg.arrays import Array

DROPPED = "this step is {} times as long as those before, so frames may have been dropped"
DROPPED_BEFORE = "the step before this one was twice as long as those around it, so a frame may have been dropped"
ALIKE = 0.1  # two motions are the same if they end within this fraction of their length from each other


class Pace:
    """`least` is the length below which a step is mere jitter."""

    def __init__(self, least: float):
        self._least = least
        self._steps = deque[Array](maxlen=3)

    @property
    def velocity(self) -> Array:
        """The 4x4 motion that the next step is expected to make."""
        return self._steps[-1] if self._steps else np.eye(4)

    def add(self, motion: Array) -> str | None:
        """Take the motion between two frames in a row. Returns a warning if it looks like several steps in one.

        Such a step repeats a steady motion a whole number of times, which a change of speed seldom does. A rig may
        well double its speed, though, so a step of two counts only once the old speed is back.
        """
        self._steps.append(motion)
        *earlier, last = self._steps
        if not earlier:
            return None
        usual = earlier[0]
        counts = [self._repeats(usual, step) for step in (*earlier[1:], last)]
        if counts == [2, 1]:
            return DROPPED_BEFORE
        is_steady = counts[:-1] in ([], [1])
        return DROPPED.format(counts[-1]) if is_steady and counts[-1] > 2 else None

    def _repeats(self, usual: Array, motion: Array) -> int:
        """How many times the usual step must be repeated to give the motion; 0 if no number does."""
        unit, length = np.linalg.norm(usual[:3, 3]), np.linalg.norm(motion[:3, 3])
        if unit < self._least:
            return 0
        count = round(float(length / unit))
        miss = np.linalg.norm(np.linalg.matrix_power(usual, count)[:3, 3] - motion[:3, 3])
        return count if miss < ALIKE * length else 0
