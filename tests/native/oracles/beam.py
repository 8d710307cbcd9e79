"""`imreg.native.beam` in plain Python. A graph is a dict from each node to its neighbours, and from those to values."""

import math

ANCHORS = 3


def children_of(node, matches, state, forced, query, rewards, target, node_gain, degree_gain, model):
    """The state of the hypothesis `matches` after `node` takes each of its possible partners."""
    matched = [neighbour for neighbour in query[node] if neighbour in matches]
    owners = {image: owner for owner, image in matches.items()}
    _, _, missing_cost, extra_cost, _ = model
    nearby = {image for anchor in matched[:ANCHORS] for image in target[matches[anchor]]}
    candidates = nearby if forced is None else {forced}

    children = {}
    for image in candidates - owners.keys():
        log_odds, *noise = state
        log_odds += degree_gain[len(target[image])] + (node_gain[image] if len(node_gain) else 0)
        log_odds -= missing_cost * sum(matches[neighbour] not in target[image] for neighbour in matched)
        for beside, weights in target[image].items():
            if owners.get(beside) in matched:
                gain, learned = edge_gain(query[node][owners[beside]], weights, noise, model)
                gain += rewards[node][owners[beside]]
                log_odds += max(gain, -missing_cost)
                if gain > -missing_cost:
                    noise = learned
            elif beside in owners:
                log_odds -= extra_cost
        children[image] = log_odds, *noise
    return children


def edge_gain(our_weights, their_weights, noise, model):
    prior_variance, prior_weight, missing_cost, extra_cost, _ = model
    squares, residuals = noise
    gain = 0
    for ours, theirs in zip(our_weights, their_weights, strict=True):
        if math.isnan(ours) != math.isnan(theirs):
            gain -= extra_cost if math.isnan(ours) else 2 * missing_cost
        elif prior_variance > 0 and not math.isnan(ours):
            freedom = prior_weight + residuals
            total = prior_weight * prior_variance + squares
            gain -= 0.5 * math.log(2 * math.pi * total / freedom) + 0.25 / freedom
            gain -= 0.5 * (freedom + 1) * math.log1p((ours - theirs) ** 2 / total)
            squares += (ours - theirs) ** 2
            residuals += 1
    return gain, (squares, residuals)
