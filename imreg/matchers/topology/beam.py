"""A beam search over a query's nodes: many rival partial matchings, each extended by one node at a time.

The step itself is in `native/beam.c`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imreg.arrays import Array
from imreg.matchers.topology.evidence import FORBIDDEN, AttributeModel
from imreg.native.beam import extend_hypotheses
from imreg.threads import core_count, each

MARGIN = 20.0  # a hypothesis is dropped when its log odds are this far behind the best,
EARLY_MARGIN, EARLY_STEPS = 30.0, 4  # or this far in the first steps, where little is known of the noise
NARROWING = 0.85  # the factor by which the beam shrinks at each node, from an attempt's `starts` down to its `width`
NARROWEST = 16  # hypotheses
LAG = 200  # when the hypotheses hold this many nodes, the leader's older half become final, so that time is linear
CHOICES = 4  # a step offers about this many children for each place in the beam,
PARTNER_RANGE = 4, 64  # but each hypothesis tries from this few to this many partners
SHARED_FROM = 8000  # a beam with more hypotheses than this is split between threads
KNOWN_NOISE_WEIGHT = 20.0  # how many residuals a known noise counts for, against those that a hypothesis has seen
GUESSED_NOISE, GUESSED_NOISE_WEIGHT = 0.01, 0.5  # otherwise it is guessed at this fraction of the weights' spread


class Costs(NamedTuple):
    """In log odds."""

    missing_edge: float
    extra_edge: float
    unmatched_node: float


@dataclass(frozen=True)
class Attempt:
    """How hard to look: the number of hypotheses at the start, and later on; and what a fault costs."""

    starts: int
    width: int
    costs: Costs


class Beam:
    """Rival ways to extend the matches in `images`.

    Args:
        images: each query node's target node, or -1.
        seeds: (hypotheses, n) the images that each hypothesis must give to the first n nodes that are placed.
        sigma: the noise of the weights, if it is known.
        effort: the share of the attempt's hypotheses that the graphs allow.
    """

    def __init__(
        self, model: AttributeModel, images: Array, seeds: Array, attempt: Attempt, sigma: float | None, effort: float
    ):
        self._model = model
        self._attempt = attempt
        self._effort = effort
        self._noise_prior = _noise_prior(model, sigma)
        self._step = 0
        # The matches that all hypotheses share, by query node and by target node.
        self._images = images.copy()
        self._owners = np.full(model.target_size, -1)
        self._owners[images[images >= 0]] = np.flatnonzero(images >= 0)
        # The nodes on which they may differ. Each of the arrays after it has a row for each hypothesis.
        self._placed: list[int] = []
        self._rows = np.empty((len(seeds), 0), np.int32)
        self._states = np.zeros((len(seeds), 3))  # log odds, the sum of the squared residuals, and their number
        self._seeds = seeds

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, node: int) -> None:
        """Give one more node its possible images, or none, and keep the likeliest hypotheses."""
        if len(self._placed) == LAG:
            self._settle(LAG // 2)
        width = max(self._attempt.width, self._attempt.starts * NARROWING**self._step)
        width = max(int(width * self._effort), NARROWEST)
        children, states = self._children(node, width)
        scores = states[..., 0].ravel()
        margin = EARLY_MARGIN if self._step < EARLY_STEPS else MARGIN
        kept = np.flatnonzero(scores > max(scores.max() - margin, FORBIDDEN / 2))
        self._step += 1
        if len(kept) > width and not self._is_seeding:
            kept = kept[np.argpartition(-scores[kept], width)[:width]]
        parents = kept // children.shape[1]
        self._placed.append(node)
        self._rows = np.column_stack([self._rows[parents], children.ravel()[kept]])
        self._states = states.reshape(-1, 3)[kept]
        if self._is_seeding:
            self._seeds = self._seeds[parents]

    def keep(self, passes: Callable[[Array, Array], Array]) -> None:
        """Keep the hypotheses that pass a test of the placed nodes and their (hypotheses, nodes) images."""
        self._select(passes(np.array(self._placed), self._rows.astype(np.int64)))

    def best(self) -> tuple[Array, float]:
        """The best hypothesis's images, and its posterior probability within the beam."""
        images = self._images.copy()
        if not len(self):
            return images, 0.0
        scores = self._states[:, 0]
        images[self._placed] = self._rows[scores.argmax()]
        return images, float(1 / np.exp(scores - scores.max()).sum())

    @property
    def _is_seeding(self) -> bool:
        """Whether the seeds dictate the next node's image."""
        return self._step < self._seeds.shape[1]

    def _select(self, is_kept: Array) -> None:
        self._rows = self._rows[is_kept]
        self._states = self._states[is_kept]

    def _settle(self, count: int) -> None:
        """Make the leader's oldest matches final, and drop the hypotheses that differ on them."""
        nodes = np.array(self._placed[:count])
        final = self._rows[self._states[:, 0].argmax(), :count]
        self._images[nodes] = final
        self._owners[final[final >= 0]] = nodes[final >= 0]
        self._select((self._rows[:, :count] == final).all(axis=1))
        self._rows = np.ascontiguousarray(self._rows[:, count:])
        del self._placed[:count]

    def _children(self, node: int, width: int) -> tuple[Array, Array]:
        """(hypotheses, slots) images for the node, of which the first is none; and the state that each would give."""
        model = self._model
        if self._is_seeding:
            forced = np.ascontiguousarray(self._seeds[:, self._step])
            partners = 1
        else:
            forced = np.empty(0, np.int64)
            partners = min(max(CHOICES * width // len(self), PARTNER_RANGE[0]), PARTNER_RANGE[1], model.most_degree + 1)
        children = np.full((len(self), 1 + partners), -1, np.int32)
        states = np.full((len(self), 1 + partners, 3), -np.inf)
        placed = np.array(self._placed, np.int64)
        node_gains = np.empty(0) if model.node_gains is None else model.node_gains[node]
        degree_gains = model.degree_gains(node, self._attempt.costs.missing_edge)
        parts = core_count() if len(self) > SHARED_FROM else 1

        def extend(part: int) -> None:
            rows = slice(part * len(self) // parts, (part + 1) * len(self) // parts)
            extend_hypotheses(
                node,
                placed,
                self._rows[rows],
                self._states[rows],
                forced[rows],
                (model.query.starts, model.query.nodes, model.query_weights, model.rewards),
                (model.target.starts, model.target.nodes, model.target_weights),
                node_gains,
                degree_gains,
                self._images if parts == 1 else self._images.copy(),  # the kernel uses these two as scratch
                self._owners if parts == 1 else self._owners.copy(),
                (*self._noise_prior, *self._attempt.costs),
                children[rows],
                states[rows],
            )

        each(extend, range(parts))
        return children, states


def _noise_prior(model: AttributeModel, sigma: float | None) -> tuple[float, float]:
    """The variance that is expected of the weights' residuals, and how many residuals that belief counts for."""
    if not model.weighted:
        return 0.0, 0.0
    if sigma:
        return sigma**2, KNOWN_NOISE_WEIGHT
    return (GUESSED_NOISE * model.spread) ** 2, GUESSED_NOISE_WEIGHT
