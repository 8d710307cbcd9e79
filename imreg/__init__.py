"""Find where one image lies in another, or how two cameras stand, by matching graphs of keypoints.

The public surface is `__all__` here and in `imreg.matchers`. Every other module is private, and may change in any
release.
"""

from typing import TYPE_CHECKING

from imreg import matchers
from imreg.errors import ImregError, InputError, NotFoundError
from imreg.lazy import on_demand

__version__ = "0.1.0"

__all__ = [
    "Candidates",
    "Certificate",
    "Features",
    "Graph",
    "GraphMatch",
    "ImregError",
    "Index",
    "InputError",
    "Matching",
    "Mosaic",
    "NotFoundError",
    "Odometry",
    "PreparedImage",
    "Registration",
    "Step",
    "StereoPose",
    "StereoRig",
    "align_stack",
    "candidates",
    "combine",
    "features",
    "fit_matches",
    "load",
    "match",
    "match_all",
    "match_features",
    "match_graphs",
    "match_points",
    "match_stereo",
    "matchers",
    "prepare",
    "prove_absent",
    "stereo_evaluate",
    "stitch",
]

if TYPE_CHECKING:
    from imreg.apply.load import load
    from imreg.graphs.graph import Candidates, Graph, Matching
    from imreg.index.index import Index
    from imreg.keypoints.prepared import PreparedImage, prepare
    from imreg.kitti.stereo_evaluate import stereo_evaluate
    from imreg.matchers.absence import Certificate, prove_absent
    from imreg.matchers.graphs import GraphMatch, match_graphs
    from imreg.mosaics.mosaic import Mosaic
    from imreg.mosaics.stitch import stitch
    from imreg.results.registration import Registration
    from imreg.search.match import match, match_all
    from imreg.sequences.align_stack import align_stack
    from imreg.sequences.combine import combine
    from imreg.sparse.features import Features, candidates, features
    from imreg.sparse.fit_matches import fit_matches
    from imreg.sparse.match_features import match_features
    from imreg.sparse.match_points import match_points
    from imreg.stereo.match_stereo import StereoPose, match_stereo
    from imreg.stereo.odometry import Odometry, Step
    from imreg.stereo.rig import StereoRig
else:
    __getattr__ = on_demand(
        __name__,
        {
            ".sequences.align_stack": ["align_stack"],
            ".sequences.combine": ["combine"],
            ".apply.load": ["load"],
            ".mosaics.stitch": ["stitch"],
            ".graphs.graph": ["Candidates", "Graph", "Matching"],
            ".index.index": ["Index"],
            ".kitti.stereo_evaluate": ["stereo_evaluate"],
            ".matchers.absence": ["Certificate", "prove_absent"],
            ".matchers.graphs": ["GraphMatch", "match_graphs"],
            ".mosaics.mosaic": ["Mosaic"],
            ".stereo.odometry": ["Odometry", "Step"],
            ".sparse.features": ["Features", "candidates", "features"],
            ".search.match": ["match", "match_all"],
            ".sparse.fit_matches": ["fit_matches"],
            ".sparse.match_features": ["match_features"],
            ".sparse.match_points": ["match_points"],
            ".keypoints.prepared": ["PreparedImage", "prepare"],
            ".results.registration": ["Registration"],
            ".stereo.match_stereo": ["StereoPose", "match_stereo"],
            ".stereo.rig": ["StereoRig"],
        },
    )


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
