"""The steps of one wave of consensus growth, on arrays that last for a whole search.

A miss runs hundreds of waves of a few dozen nodes each, so the arrays are checked and handed to C only once.
"""

import ctypes

import numpy as np

from imreg.arrays import Array, are_below
from imreg.native.kernel import Kernel, require

# These, `_GrowthState` and `_ShortlistState` mirror the structs in growth.c, which says what the fields mean.
MATCH = np.dtype([("pair", np.int64, 2), ("evidence", np.float64), ("misfit", np.float64)])
PARTNER = np.dtype([("query", np.int64), ("target", np.int64), ("odds", np.float64)])
PREDICTION = np.dtype([("position", np.float64, 2), ("variance", np.float64), ("map", np.float64, (2, 2))])

_look_around = Kernel("growth_look_around")
_look_everywhere = Kernel("growth_look_everywhere")
_predict = Kernel("growth_predict")
_shortlisted_partners = Kernel("growth_shortlisted_partners")
_accept = Kernel("growth_accept")


class _GrowthState(ctypes.Structure):
    _fields_ = (
        ("query", ctypes.c_void_p),
        ("target", ctypes.c_void_p),
        ("starts", ctypes.c_void_p),
        ("neighbours", ctypes.c_void_p),
        ("matches", ctypes.c_void_p),
        ("view", ctypes.c_void_p),
        ("is_in_view", ctypes.c_void_p),
        ("predictions", ctypes.c_void_p),
        ("prior", ctypes.c_double * 4),
        ("bend", ctypes.c_double),
        ("radius", ctypes.c_double),
        ("evidence", ctypes.c_double),
        ("query_count", ctypes.c_int),
        ("target_count", ctypes.c_int),
        ("match_count", ctypes.c_int),
        ("view_count", ctypes.c_int),
    )


class _ShortlistState(ctypes.Structure):
    _fields_ = (
        ("pairs", ctypes.c_void_p),
        ("odds", ctypes.c_void_p),
        ("maps", ctypes.c_void_p),
        ("partners", ctypes.c_void_p),
        ("gate", ctypes.c_double),
        ("map_tolerance", ctypes.c_double),
        ("count", ctypes.c_int),
    )


class Growth:
    """A matching of query nodes into a target, as it grows. It serves one thread.

    Args:
        query: (n, 2) positions.
        target: (m, 2) positions.
        starts: with `neighbours`, the query's adjacency in compressed rows.
        bend: how far the true map may depart from affine, per unit of distance from the matched nodes.
        radius: the distance in the query within which matches vote equally.
    """

    def __init__(self, query: Array, target: Array, starts: Array, neighbours: Array, bend: float, radius: float):
        count = len(query)
        require(query.shape[1:] == target.shape[1:] == (2,), "positions must be (n, 2)")
        require(starts.shape == (count + 1,) and are_below(starts, len(neighbours) + 1), "each node must have a row")
        require(neighbours.ndim == 1 and are_below(neighbours, count), "the neighbours must be nodes")
        self.node_counts = count, len(target)
        self._arrays = {
            "query": np.ascontiguousarray(query, np.float64),
            "target": np.ascontiguousarray(target, np.float64),
            "starts": np.ascontiguousarray(starts, np.int64),
            "neighbours": np.ascontiguousarray(neighbours, np.int64),
            "matches": np.zeros(count, MATCH),
            "view": np.zeros(count, np.int64),
            "is_in_view": np.zeros(count, bool),
            "predictions": np.zeros(count, PREDICTION),
        }
        addresses = {name: array.ctypes.data for name, array in self._arrays.items()}
        self.state = _GrowthState(**addresses, bend=bend, radius=radius, query_count=count, target_count=len(target))

    def __len__(self) -> int:
        return self.state.match_count

    @property
    def matches(self) -> Array:
        """The matching as `MATCH` records, the likeliest first. The next wave overwrites them."""
        return self._arrays["matches"][: len(self)]

    def start(self, pairs: Array, linear: Array) -> None:
        """Begin again, from (k, 2) pairs of nodes and the (2, 2) map around them."""
        count, target_count = self.node_counts
        seed = pairs.tolist()
        require(len(seed) <= count, "a seed cannot be larger than the query")
        require(all(0 <= node < count and 0 <= image < target_count for node, image in seed), "a seed must pair nodes")
        self._arrays["matches"][: len(seed)] = [(pair, 1.0, 0.0) for pair in seed]
        self.state.match_count = len(seed)
        self.state.prior[:] = linear.ravel().tolist()

    def look(self, rings: int | None) -> int:
        """View the query nodes within `rings` edges of a matched one, or with None all. Returns how many there are."""
        if rings is None:
            _look_everywhere(self.state)
        else:
            _look_around(self.state, rings)
        return self.state.view_count

    def predict(self, noise: float, leave_out: bool) -> None:
        """Predict where each node in view lies in the target. With `leave_out`, a match has no vote on itself."""
        require(len(self) > 0, "there must be a match to predict from")
        _predict(self.state, noise, leave_out)

    def predictions(self) -> tuple[Array, Array]:
        """The nodes in view, and a `PREDICTION` record for each."""
        nodes = self._arrays["view"][: self.state.view_count].copy()
        return nodes, self._arrays["predictions"].take(nodes)

    def accept(self, partners: Array) -> float:
        """Make a new one-to-one matching of the likely ones among `PARTNER` records, and return its total evidence.

        Partners of nodes that are not in view are ignored.
        """
        require(partners.dtype == PARTNER, "the partners must be PARTNER records")
        _accept(self.state, partners, partners.size)
        return self.state.evidence


class ShortlistedPartners:
    """The candidates among which one `Growth` finds its partners.

    Args:
        pairs: (n, 2) query and target nodes.
        odds: (n,) prior log odds, plus the log of the area where a wrong candidate could fall over 2 pi.
        maps: (n, 2, 2) the linear map that each candidate predicts, or None.
        gate: the largest squared Mahalanobis distance of a partner from the prediction.
        map_tolerance: the largest relative difference between a partner's map and the prediction's.
    """

    def __init__(
        self, growth: Growth, pairs: Array, odds: Array, maps: Array | None, gate: float, map_tolerance: float
    ):
        count = len(pairs)
        require(pairs.shape == (count, 2) and odds.shape == (count,), "each pair must have its odds")
        require(all(map(are_below, pairs.T, growth.node_counts)), "the candidates must pair nodes")
        self._growth = growth
        self._arrays = {
            "pairs": np.ascontiguousarray(pairs, np.int64),
            "odds": np.ascontiguousarray(odds, np.float64),
            "partners": np.empty(count, PARTNER),
        }
        if maps is not None:
            require(maps.shape == (count, 2, 2), "each pair must have its map")
            self._arrays["maps"] = np.ascontiguousarray(maps, np.float64)
        addresses = {name: array.ctypes.data for name, array in self._arrays.items()}
        self._state = _ShortlistState(**addresses, gate=gate, map_tolerance=map_tolerance, count=count)

    def __call__(self) -> Array:
        """The candidates that agree with the predictions, as `PARTNER` records. The next call overwrites them."""
        return self._arrays["partners"][: _shortlisted_partners(self._growth.state, self._state)]
