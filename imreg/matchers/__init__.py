"""The graph matchers. Each is a frozen dataclass of options with one method, `match`; none knows about pixels."""

from imreg.matchers._fuzzy import Fuzzy
from imreg.matchers._product_graph import ProductGraph
from imreg.matchers._protocol import Matcher
from imreg.matchers._semidefinite import Semidefinite
from imreg.matchers._sliding import SlidingTransport
from imreg.matchers._topology import Topology
from imreg.matchers._transport import Transport

__all__ = ["Fuzzy", "Matcher", "ProductGraph", "Semidefinite", "SlidingTransport", "Topology", "Transport"]
