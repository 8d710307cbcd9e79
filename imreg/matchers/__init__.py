"""The graph matchers. Each is a frozen dataclass of options with one method, `match`; none knows about pixels."""

from imreg.matchers._protocol import Matcher
from imreg.matchers._topology import Topology

__all__ = ["Matcher", "Topology"]
