"""Matchers by name."""

from typing import Literal, TypeAlias

from imreg import matchers
from imreg.errors import InputError, require_choice
from imreg.matchers.protocol import Matcher

MatcherName: TypeAlias = Literal["topology", "product-graph", "transport", "sliding-transport", "fuzzy", "sdp"]
MATCHERS = {
    "topology": "Topology",
    "product-graph": "ProductGraph",
    "transport": "Transport",
    "sliding-transport": "SlidingTransport",
    "fuzzy": "Fuzzy",
    "sdp": "Semidefinite",
}


def name_of(matcher: Matcher) -> str:
    """As the option `matcher` spells it; for a user's own, its class's name."""
    kind = type(matcher).__name__
    return next((name for name, known in MATCHERS.items() if known == kind), kind)


def resolve(matcher: str | Matcher, form: str = "imreg") -> Matcher:
    """The matcher that a user passed, or named, in that form."""
    if isinstance(matcher, str):
        require_choice("matcher", matcher, MATCHERS)
        if matcher == "sdp" and form == "paper":
            raise InputError("the sdp matcher has one form: its paper gives a bound and no matching (see --prove)")
        kind = getattr(matchers, MATCHERS[matcher])
        return kind() if form == "imreg" else kind(form=form)
    if isinstance(matcher, type) or not isinstance(matcher, Matcher):
        raise InputError(f"matcher must be a name, or an instance with a match method, not {matcher!r}")
    return matcher
