"""The graph matchers. Each is a frozen dataclass of options with one method, `match`; none knows about pixels."""

from typing import TYPE_CHECKING

from imreg.lazy import on_demand

__all__ = ["Fuzzy", "Matcher", "ProductGraph", "Semidefinite", "SlidingTransport", "Topology", "Transport"]

if TYPE_CHECKING:
    from imreg.matchers.fuzzy import Fuzzy
    from imreg.matchers.product_graph import ProductGraph
    from imreg.matchers.protocol import Matcher
    from imreg.matchers.semidefinite import Semidefinite
    from imreg.matchers.topology import Topology
    from imreg.matchers.transport import SlidingTransport, Transport
else:
    __getattr__ = on_demand(
        __name__,
        {
            ".fuzzy": ["Fuzzy"],
            ".product_graph": ["ProductGraph"],
            ".protocol": ["Matcher"],
            ".semidefinite": ["Semidefinite"],
            ".topology": ["Topology"],
            ".transport": ["SlidingTransport", "Transport"],
        },
    )


def __dir__() -> list[str]:
    return __all__
