"""Seeds for the topology matcher: the triangles and edges of candidates whose own maps agree with their positions."""

import numpy as np

from imreg.arrays import Array, are_below
from imreg.native.kernel import Kernel, require

_simplex_seeds = Kernel("simplex_seeds")


def simplex_seeds(
    source: Array,
    image: Array,
    maps: Array,
    triangles: Array,
    edges: Array,
    edge_tolerance: float,
    map_tolerance: float,
) -> Array:
    """(seeds, 3): the triangles whose edges all agree, and then the edges that agree, with their last end repeated.

    Each kind is ranked by how many agreeing edges meet at its corners.

    Args:
        source: (n, 2) each candidate's point in the query.
        image: (n, 2) its point in the target.
        maps: (n, 2, 2) the linear map that it predicts.
        triangles: (t, 3) indices of candidates.
        edges: (m, 2) indices of candidates, which include the triangles' sides.
        edge_tolerance: the largest relative error of an edge, as the map at either end predicts it.
        map_tolerance: the largest relative difference between the maps at an edge's ends.
    """
    count = len(source)
    require(source.shape == image.shape == (count, 2) and maps.shape == (count, 2, 2), "each candidate needs a map")
    require(triangles.shape[1:] == (3,) and edges.shape[1:] == (2,), "triangles have three corners, and edges two")
    require(are_below(triangles, count) and are_below(edges, count), "the corners must be candidates")

    source, image, maps = (np.ascontiguousarray(values, np.float64) for values in (source, image, maps))
    triangles, edges = (np.ascontiguousarray(indices, np.int64) for indices in (triangles, edges))
    ranked = np.empty((len(triangles) + len(edges), 3), np.int64)
    found = _simplex_seeds(
        source, image, maps, count, triangles, len(triangles), edges, len(edges), edge_tolerance, map_tolerance, ranked
    )
    return ranked[:found]
