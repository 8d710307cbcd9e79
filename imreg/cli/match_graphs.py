"""`imreg match-graphs`."""

import math
from pathlib import Path

import click

from imreg.cli.options import PATH, chosen_matcher, json_option, matcher_options
from imreg.cli.printing import print_json, progress
from imreg.cli.terminal import say, warn
from imreg.graphs.reading import read_graph
from imreg.matchers.absence import prove_absent
from imreg.matchers.graphs import GraphMatch, match_graphs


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
        chosen, ours, theirs = chosen_matcher(matcher, form), read_graph(query), read_graph(target)
        advance("matching")
        certificate = prove_absent(ours, theirs) if prove else None
        result = GraphMatch({}, 0.0) if certificate else match_graphs(ours, theirs, matcher=chosen)
    reason = "" if result else "proved absent" if certificate else "no part of the target matches the query"
    if as_json:
        mapping = {str(node): image for node, image in result.mapping.items()}
        output = {"found": bool(result), "reason": reason, "mapping": mapping, "score": result.score}
        output["warnings"] = list(result.warnings)
        if certificate is not None:
            bound = certificate.lower_bound
            output |= {"proved": certificate.proved, "lower_bound": bound if math.isfinite(bound) else None}
        print_json(output)
        return 0 if result else 1
    if certificate:
        say(f"proved absent: the query is no induced subgraph of the target (bound {certificate.lower_bound:.3g})")
        return 1
    for warning in result.warnings:
        warn(warning)
    if certificate is not None:
        say("not proved: the bound is inconclusive, and says nothing either way. The matcher's best answer:")
    say(
        f"matched {len(result.mapping)} of {len(ours)} nodes, score {result.score:.4g}"
        if result
        else f"not found: {reason}"
    )
    for node, image in result.mapping.items():
        say(f"  {node} -> {image}")
    return 0 if result else 1
