"""Matchers by name."""

from imreg._errors import InputError, require_choice
from imreg.matchers._fuzzy import Fuzzy
from imreg.matchers._product_graph import ProductGraph
from imreg.matchers._protocol import Matcher
from imreg.matchers._semidefinite import Semidefinite
from imreg.matchers._sliding import SlidingTransport
from imreg.matchers._topology import Topology
from imreg.matchers._transport import Transport

MATCHERS: dict[str, type[Matcher]] = {
    "topology": Topology,
    "product-graph": ProductGraph,
    "transport": Transport,
    "sliding-transport": SlidingTransport,
    "fuzzy": Fuzzy,
    "sdp": Semidefinite,
}


def resolve(matcher: str | Matcher) -> Matcher:
    """The matcher that a user named or passed."""
    if isinstance(matcher, str):
        require_choice("matcher", matcher, MATCHERS)
        return MATCHERS[matcher]()
    if isinstance(matcher, type) or not isinstance(matcher, Matcher):
        raise InputError(f"matcher must be a name, or an instance with a match method, not {matcher!r}")
    return matcher
