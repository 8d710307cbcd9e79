"""The inner loop of the search by edges: extend many rival partial matchings by one node."""

import math

import numpy as np

from imreg.arrays import Array
from imreg.matchers.compiled import compiled

ANCHORS = 3  # how many matched neighbours supply candidates, from around their images; several bridge a missing edge


@compiled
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
    model: tuple[float, float, float, float, float],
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
    """
    query_starts, query_nodes, query_weights, rewards = query
    target_starts, target_nodes, target_weights = target
    prior_variance, prior_weight, missing_cost, extra_cost, skip_cost = model
    first, last = query_starts[node], query_starts[node + 1]
    entry_of = np.full(len(image_of), -1)
    for entry in range(first, last):
        entry_of[query_nodes[entry]] = entry
    options = np.empty(ANCHORS * len(degree_gain) + 1, np.int64)

    for row in range(len(images)):
        for column in range(len(placed)):
            image_of[placed[column]] = images[row, column]
            if images[row, column] >= 0:
                owner_of[images[row, column]] = placed[column]
        neighbours = count = 0
        for entry in range(first, last):
            image = image_of[query_nodes[entry]]
            if image >= 0:
                neighbours += 1
                if neighbours <= ANCHORS and not len(forced):
                    for around in range(target_starts[image], target_starts[image + 1]):
                        if owner_of[target_nodes[around]] == -1:
                            owner_of[target_nodes[around]] = -2  # listed
                            options[count] = target_nodes[around]
                            count += 1
        for index in range(count):
            owner_of[options[index]] = -1
        if len(forced) and owner_of[forced[row]] == -1:
            options[0], count = forced[row], 1
        if not len(forced):
            child_state[row, 0, 0] = state[row, 0] - skip_cost
            child_state[row, 0, 1], child_state[row, 0, 2] = state[row, 1], state[row, 2]

        for option in options[:count]:
            score, squares, residuals = state[row, 0], state[row, 1], state[row, 2]
            score += degree_gain[target_starts[option + 1] - target_starts[option]]
            if len(node_gain):
                score += node_gain[option]
            met = 0
            for around in range(target_starts[option], target_starts[option + 1]):
                owner = owner_of[target_nodes[around]]
                if owner < 0:
                    continue
                entry = entry_of[owner]
                if entry < 0:
                    score -= extra_cost
                    continue
                met += 1
                gain, more_squares, more_residuals = rewards[entry], squares, residuals
                for channel in range(query_weights.shape[1]):
                    ours, theirs = query_weights[entry, channel], target_weights[around, channel]
                    if math.isnan(ours) != math.isnan(theirs):
                        gain -= extra_cost if math.isnan(ours) else 2 * missing_cost
                    elif prior_variance > 0 and not math.isnan(ours):
                        # Student's predictive density: each hypothesis learns the noise from its own residuals.
                        freedom, total = prior_weight + more_residuals, prior_weight * prior_variance + more_squares
                        square = (ours - theirs) ** 2
                        gain -= 0.5 * math.log(2 * math.pi * total / freedom) + 0.25 / freedom
                        gain -= 0.5 * (freedom + 1) * math.log1p(square / total)
                        more_squares, more_residuals = more_squares + square, more_residuals + 1
                if gain > -missing_cost:
                    score, squares, residuals = score + gain, more_squares, more_residuals
                else:  # so far off that it is as good as missing
                    score -= missing_cost
            score -= missing_cost * (neighbours - met)
            worst = 1
            for slot in range(2, children.shape[1]):
                if child_state[row, slot, 0] < child_state[row, worst, 0]:
                    worst = slot
            if score > child_state[row, worst, 0]:
                children[row, worst] = option
                child_state[row, worst, 0], child_state[row, worst, 1] = score, squares
                child_state[row, worst, 2] = residuals

        for column in range(len(placed)):
            image_of[placed[column]] = -1
            if images[row, column] >= 0:
                owner_of[images[row, column]] = -1
