"""Find where one image lies in another, or how two cameras stand, by matching graphs of keypoints.

The public surface is what this module and `imreg.matchers` export. Everything else is private.
"""

from imreg import matchers
from imreg._errors import ImregError, InputError, NotFoundError
from imreg.graphs._graph import Candidates, Graph, Matching
from imreg.matchers._absence import Certificate, prove_absent
from imreg.matchers._graphs import GraphMatch, match_graphs
from imreg.registration._match import match, match_all
from imreg.registration._points import match_points
from imreg.registration._prepared import PreparedImage, prepare
from imreg.registration._result import Registration
from imreg.stereo._match import StereoPose, match_stereo

__version__ = "0.1.0"

__all__ = [
    "Candidates",
    "Certificate",
    "Graph",
    "GraphMatch",
    "ImregError",
    "InputError",
    "Matching",
    "NotFoundError",
    "PreparedImage",
    "Registration",
    "StereoPose",
    "match",
    "match_all",
    "match_graphs",
    "match_points",
    "match_stereo",
    "matchers",
    "prepare",
    "prove_absent",
]
