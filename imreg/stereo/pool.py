"""The correspondences of two views, pooled over every surface that has been followed.

Rival surfaces claim the same corners, as a row of windows does at each of its periods. A corner goes to the one under
which it correlates best, and it is dropped if two correlate about equally.
"""

from dataclasses import dataclass, field

import numpy as np

from imreg.arrays import Array, as_complex, first_occurrences, lengths
from imreg.geometry.pose import Correspondences
from imreg.stereo.surface_tracking import Followed

LEAD = 0.6  # a track wins if its 1 - correlation is under this fraction of its rival's
LEVEL = 0.01  # its correlation must also exceed the rival's by this much
# A surface is known if this share of its pairs lie within so many times `apart` of a track.
KNOWN_SHARE, BESIDE = 0.7, 5


@dataclass
class Pool:
    """The best track so far of each of the left view's `corners`.

    `ends` and `likeness` are that track's end and correlation. `rivalry` is the best correlation of a track from the
    same corner that ends elsewhere.

    Attributes:
        apart: in pixels, beyond which two ends are different places.
    """

    corners: Array
    apart: float
    ends: Array = field(init=False)
    likeness: Array = field(init=False)
    rivalry: Array = field(init=False)

    def __post_init__(self) -> None:
        self.ends = np.full(self.corners.shape, np.nan)
        self.likeness, self.rivalry = np.zeros((2, len(self.corners)))

    def add(self, followed: Followed) -> None:
        rows, ends, likeness = followed
        is_elsewhere = lengths(ends - self.ends[rows]) > self.apart
        is_better = likeness > self.likeness[rows]
        loser = np.minimum(likeness, self.likeness[rows])
        self.rivalry[rows] = np.where(is_elsewhere, np.maximum(self.rivalry[rows], loser), self.rivalry[rows])
        self.ends[rows[is_better]] = ends[is_better]
        self.likeness[rows[is_better]] = likeness[is_better]

    @property
    def claimed(self) -> int:
        return int(np.count_nonzero(self.likeness))

    def knows(self, pairs: Correspondences) -> bool:
        """Whether most of these pairs move as a corner beside them is already known to."""
        from scipy.spatial import cKDTree

        if len(rows := np.flatnonzero(self.likeness)) < 3:
            return False
        known = cKDTree(np.hstack([self.corners[rows], self.ends[rows]]))
        distances, _ = known.query(np.hstack([pairs.first, pairs.second]))
        return bool(np.mean(distances < BESIDE * self.apart) > KNOWN_SHARE)

    def settled(self) -> Correspondences:
        """The correspondences of the corners whose best track clearly beats its rivals.

        Tracks that end in one place count once, or a facade squeezed onto a balustrade would seem well matched.
        """
        from scipy.spatial import cKDTree

        rows = np.flatnonzero(self.likeness)
        rivalry, likeness = self.rivalry[rows], self.likeness[rows]
        close = cKDTree(self.ends[rows]).query_pairs(self.apart, output_type="ndarray")
        close = close[lengths(self.corners[rows[close[:, 0]]] - self.corners[rows[close[:, 1]]]) > 8 * self.apart]
        for one, other in close.T, close.T[::-1]:
            np.maximum.at(rivalry, one, likeness[other])
        rows = rows[(1 - likeness < LEAD * (1 - rivalry)) & (likeness > rivalry + LEVEL)]
        rows = rows[np.argsort(-self.likeness[rows], kind="stable")]
        rows = np.sort(rows[first_occurrences(as_complex(self.ends[rows] // self.apart))])
        return Correspondences(self.corners[rows], self.ends[rows])
