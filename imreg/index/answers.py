"""One whole call of `Index.match` or `match_all`: read the scene, search it, and make the results."""

import math
import time
from dataclasses import replace

from imreg.deadline import Stopped, until
from imreg.index.catalogue import Catalogue
from imreg.index.contest import Claim, winners
from imreg.index.inquiry import Inquiry
from imreg.keypoints.prepared import Image, picture_of
from imreg.results.parts import with_warnings
from imreg.results.registration import Registration
from imreg.search.answers import Given, found
from imreg.search.options import Options

OUT_OF_TIME = "time ran out after {:g} s, before every template had been tried"
ALIKE = "it cannot be told from {}"
TOO_LITTLE = "too little of it agrees to single it out from so many"
MOST_NAMED = 3  # alternatives in that warning


def identified(catalogue: Catalogue, scene: Image, options: Options, every_copy: bool) -> list[Registration]:
    """The best place of any template, or every place, the best first; or one result that says why there is none."""
    deadline = time.monotonic() + (options.timeout or math.inf)
    picture = picture_of(scene, "scene", options.scene_mask, options.max_megapixels)
    if picture.is_blank:
        return [Registration("the scene is blank, so it has no keypoints")]
    inquiry = Inquiry(catalogue, picture, options, every_copy)
    warnings = []
    try:
        with until(lambda: time.monotonic() > deadline):
            inquiry.run()
    except Stopped:
        warnings.append(OUT_OF_TIME.format(options.timeout))

    claims = winners(inquiry.claims())
    if not claims:
        return [with_warnings(Registration("; ".join([*warnings, _why_none(inquiry)])), *warnings)]
    if not every_copy:
        claims = claims[:1]
    return [with_warnings(_result(inquiry, claim, claim is claims[0]), *warnings) for claim in claims]


def _result(inquiry: Inquiry, claim: Claim, is_best: bool) -> Registration:
    given = Given((inquiry.template(claim.template), inquiry.scene), inquiry.setups[claim.template].offset)
    result = found(claim.choice, given, is_best=is_best)
    result = replace(result, name=inquiry.catalogue.templates[claim.template].name)
    if not claim.alternatives:
        return result
    others = tuple(_result(inquiry, other, is_best=False) for other in claim.alternatives)
    names = [str(other.name) for other in others[:MOST_NAMED]]
    if len(others) > MOST_NAMED:
        names.append(f"{len(others) - MOST_NAMED} more")
    result = replace(result, ambiguous=True, alternatives=(*others, *result.alternatives))
    return with_warnings(result, ALIKE.format(", ".join(names)))


def _why_none(inquiry: Inquiry) -> str:
    """The nearest miss is the most significant place that was real, and was refused for another reason."""
    count = len(inquiry.catalogue.templates)
    reason = "the one template is not there" if count == 1 else f"none of the {count:,} templates is there"
    places = [(place, number) for number, setup in inquiry.setups.items() for place in setup.search.places.judged]
    refused = [(place, number) for place, number in places if place.is_real]
    if not refused:
        return reason
    place, number = max(refused, key=lambda item: item[0].evidence.significance)
    cause = TOO_LITTLE if place.verdict.rejection is None else place.verdict.rejection.value
    return f"{reason}; {inquiry.catalogue.templates[number].name} comes nearest: {cause}"
