"""The graph matchers. Each is a frozen dataclass of options with one method, `match`; none knows about pixels."""

from typing import TYPE_CHECKING

from imreg._lazy import on_demand

__all__ = ["Fuzzy", "Matcher", "ProductGraph", "Semidefinite", "SlidingTransport", "Topology", "Transport"]

if TYPE_CHECKING:
    from imreg.matchers._fuzzy import Fuzzy
    from imreg.matchers._product_graph import ProductGraph
    from imreg.matchers._protocol import Matcher
    from imreg.matchers._semidefinite import Semidefinite
    from imreg.matchers._topology import Topology
    from imreg.matchers._transport import SlidingTransport, Transport
else:
    __getattr__ = on_demand(
        __name__,
        {
            "._fuzzy": ["Fuzzy"],
            "._product_graph": ["ProductGraph"],
            "._protocol": ["Matcher"],
            "._semidefinite": ["Semidefinite"],
            "._topology": ["Topology"],
            "._transport": ["SlidingTransport", "Transport"],
        },
    )


def __dir__() -> list[str]:
    return __all__
