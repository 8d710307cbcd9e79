"""One step of the beam search by edges: extend each of many rival partial matchings by one node."""

import numpy as np

from imreg.arrays import Array
from imreg.native.kernel import Kernel, require

_extend_hypotheses = Kernel("extend_hypotheses")


def extend_hypotheses(
    node: int,
    placed: Array,
    images: Array,
    state: Array,
    forced: Array,
    query: tuple[Array, Array, Array, Array],
    target: tuple[Array, Array, Array],
    node_gain: Array,
    degree_gain: Array,
    image_of: Array,
    owner_of: Array,
    model: tuple[float, ...],
    children: Array,
    child_state: Array,
) -> None:
    """For each hypothesis, write its best partners for the query's `node` into `children`; slot 0 is "unmatched".

    Args:
        placed, images: the query nodes in the hypotheses, and (hypotheses, placed) their images, or -1.
        state: (hypotheses, 3) log odds, sum of squared residuals, and number of residuals.
        forced: if not empty, the one partner that each hypothesis must take.
        query: adjacency starts and nodes, weights (NaN for an absent direction), and each entry's reward.
        target: adjacency starts and nodes, and weights.
        node_gain, degree_gain: the log odds of each target node (empty if there are none), and of each target degree.
        image_of, owner_of: the matches that all hypotheses share; used as scratch, and restored.
        model: the noise's prior variance; that prior's weight, as a number of residuals; and the costs of a missing
            edge, an extra edge and an unmatched node.
        children, child_state: (hypotheses, slots) filled with -1, and (hypotheses, slots, 3) with minus infinity.

    The nodes' numbers are taken on trust: to check them would take longer than the step.
    """
    query_starts, query_nodes, query_weights, rewards = query
    target_starts, target_nodes, target_weights = target
    prior_variance, prior_weight, missing_cost, extra_cost, skip_cost = model
    count, slots = children.shape
    channels = query_weights.shape[1]
    require(images.shape == (count, len(placed)) and state.shape == (count, 3), "a hypothesis must have one row")
    require(len(forced) in (0, count) and len(node_gain) in (0, len(owner_of)), "an optional array must be whole")
    require(slots >= 2 and child_state.shape == (count, slots, 3), "a hypothesis must have room for two children")
    require(0 <= node < len(image_of) == len(query_starts) - 1, "the matches must cover the query")
    require(len(owner_of) == len(target_starts) - 1, "the matches must cover the target")
    require(len(query_weights) == len(rewards) == len(query_nodes), "the query must have values for each entry")
    require(target_weights.shape == (len(target_nodes), channels), "the target must have values for each entry")

    beam = {
        "count": count,
        "placed_count": len(placed),
        "placed": placed,
        "images": np.ascontiguousarray(images),
        "states": state,
        "forced": forced if len(forced) else None,
    }
    gains_and_costs = {
        "edge_gains": rewards,
        "node_gains": np.ascontiguousarray(node_gain, float) if len(node_gain) else None,
        "degree_gains": degree_gain,
        "degrees": len(degree_gain),
        "channels": channels,
        "prior_variance": prior_variance,
        "prior_weight": prior_weight,
        "missing_cost": missing_cost,
        "extra_cost": extra_cost,
        "skip_cost": skip_cost,
    }
    ours = {"starts": query_starts, "neighbours": query_nodes, "weights": query_weights}
    theirs = {"starts": target_starts, "neighbours": target_nodes, "weights": target_weights}
    matches = {"query_size": len(image_of), "image_of": image_of, "owner_of": owner_of}
    _extend_hypotheses(node, beam, ours, theirs, gains_and_costs, matches, slots, children, child_state)
