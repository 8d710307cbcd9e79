"""`imreg match-graphs`."""

import math
from pathlib import Path

import click

from imreg.cli.options import PATH, chosen_matcher, json_option, matcher_options
from imreg.cli.printing import print_json, progress
from imreg.cli.terminal import say, warn
from imreg.files.stored import Record
from imreg.graphs.reading import read_graph
from imreg.matchers.absence import Certificate, prove_absent
from imreg.matchers.graphs import GraphMatch, match_graphs

NO_MATCH = "no part of the target matches the query"


@click.command("match-graphs")
@click.argument("query", type=PATH)
@click.argument("target", type=PATH)
@matcher_options
@click.option("--prove", is_flag=True, help="First try to prove that QUERY is no induced subgraph of TARGET.")
@json_option
def command(query: Path, target: Path, matcher: str, form: str, prove: bool, as_json: bool) -> int:
    """Find the nodes of TARGET that correspond to those of QUERY.

    Each file is GraphML, node-link JSON, or an edge list with the columns source, target and optionally weight.
    """
    with progress(doing="reading") as advance:
        chosen = chosen_matcher(matcher, form)
        ours = read_graph(query)
        theirs = read_graph(target)
        advance("matching")
        certificate = prove_absent(ours, theirs) if prove else None
        result = GraphMatch({}, 0.0) if certificate else match_graphs(ours, theirs, matcher=chosen)
    if as_json:
        print_json(_record(result, certificate))
    elif certificate:
        say(f"proved absent: the query is no induced subgraph of the target (bound {certificate.lower_bound:.3g})")
    else:
        for warning in result.warnings:
            warn(warning)
        if prove:
            say("not proved: the bound is inconclusive, and says nothing either way. The matcher's best answer:")
        _print_mapping(result, len(ours))
    return 0 if result else 1


def _record(result: GraphMatch, certificate: Certificate | None) -> Record:
    reason = ""
    if not result:
        reason = "proved absent" if certificate else NO_MATCH
    content = {
        "found": bool(result),
        "reason": reason,
        "mapping": {str(node): image for node, image in result.mapping.items()},
        "score": result.score,
        "warnings": list(result.warnings),
    }
    if certificate is not None:
        bound = certificate.lower_bound
        content |= {"proved": certificate.proved, "lower_bound": bound if math.isfinite(bound) else None}
    return content


def _print_mapping(result: GraphMatch, nodes: int) -> None:
    if not result:
        say(f"not found: {NO_MATCH}")
        return
    say(f"matched {len(result.mapping)} of {nodes} nodes, score {result.score:.4g}")
    for node, image in result.mapping.items():
        say(f"  {node} -> {image}")
