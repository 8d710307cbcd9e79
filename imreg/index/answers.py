"""One whole call of `Index.match` or `match_all`: read the scene, search it, and make the results."""

import math
import time
from dataclasses import replace

from imreg.deadline import Stopped, until
from imreg.images.reading import masked
from imreg.index.catalogue import Catalogue
from imreg.index.contest import Claim, winners
from imreg.index.inquiry import inquire
from imreg.index.searches import Searches, on_its_channel
from imreg.keypoints.prepared import Image, picture_of, with_channels
from imreg.results.parts import with_warnings
from imreg.results.registration import Registration
from imreg.search.answers import Given, found, warning_of_refused
from imreg.search.counting import apart_from
from imreg.search.options import Options

OUT_OF_TIME = "time ran out after {:g} s, before every template had been tried"
ALIKE = "it cannot be told from {}"
TOO_LITTLE = "too little of it agrees to single it out from so many"
MOST_NAMED = 3  # alternatives in a warning


def identified(
    catalogue: Catalogue, scene: Image, options: Options, every_copy: bool, channel: int | None = None
) -> list[Registration]:
    """The best place of any template, or every place, the best first; or one result that says why there is none."""
    deadline = time.monotonic() + (options.timeout or math.inf)
    if channel is None:
        picture = picture_of(scene, "scene", options.scene_mask, options.max_megapixels)
    else:
        whole = with_channels(scene, "scene", options.max_megapixels)
        picture = masked(on_its_channel(whole, channel), options.scene_mask)
    if picture.is_blank:
        return [Registration("the scene is blank, so it has no keypoints")]
    searches = Searches(catalogue, picture, options, every_copy, channel)
    warnings = []
    try:
        with until(lambda: time.monotonic() > deadline):
            inquire(searches)
    except Stopped:
        warnings.append(OUT_OF_TIME.format(options.timeout))

    claims = winners(searches.claims())
    if not claims:
        return [with_warnings(Registration("; ".join([*warnings, _why_none(searches)])), *warnings)]
    if not every_copy:
        claims = claims[:1]
    elif refused := apart_from([claim.place for claim in claims], searches.refused()):
        warnings.append(warning_of_refused(refused))
    return [with_warnings(_result(searches, claim, claim is claims[0]), *warnings) for claim in claims]


def _result(searches: Searches, claim: Claim, is_best: bool) -> Registration:
    """Its alternatives are the templates that tie with it, and then its own other alignments."""
    name = searches.catalogue.templates[claim.template].name
    setup = searches.setups[claim.template]
    given = Given((searches.template(claim.template), searches.scene), setup.offset, matcher=setup.matcher_name)
    result = found(claim.choice, given, is_best=is_best)
    tied = [_result(searches, other, is_best=False) for other in claim.alternatives]
    own = [replace(other, name=name) for other in result.alternatives]
    result = replace(result, name=name, ambiguous=result.ambiguous or bool(tied), alternatives=(*tied, *own))
    if not tied:
        return result
    names = [str(other.name) for other in tied[:MOST_NAMED]]
    if len(tied) > MOST_NAMED:
        names.append(f"{len(tied) - MOST_NAMED} more")
    return with_warnings(result, ALIKE.format(", ".join(names)))


def _why_none(searches: Searches) -> str:
    """The nearest miss is the most significant of the places that were real, and yet got no name."""
    templates = searches.catalogue.templates
    reason = f"none of the {len(templates):,} templates is there" if len(templates) > 1 else "the template is not there"
    real = [
        (place, number)
        for number, setup in searches.setups.items()
        for place in setup.search.places.judged
        if place.is_real
    ]
    if not real:
        return reason
    place, number = max(real, key=lambda item: item[0].evidence.significance)
    cause = TOO_LITTLE if place.verdict.rejection is None else place.verdict.rejection.value
    return f"{reason}; {templates[number].name} comes nearest: {cause}"
