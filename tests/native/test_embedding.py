"""The search for an exact embedding, against trying every mapping."""

from itertools import permutations

import numpy as np
import pytest

from imreg.native.embedding import LabelledGraph, search_embedding


def labelled(arcs, labels):
    """From a matrix that says whether an arc runs from each node to each."""
    owners, neighbours = np.nonzero((arcs | arcs.T) & ~np.eye(len(arcs), dtype=bool))
    starts = np.searchsorted(owners, np.arange(len(arcs) + 1))
    directions = arcs[owners, neighbours] + 2 * arcs[neighbours, owners]
    return LabelledGraph(starts, neighbours.copy(), directions, arcs.diagonal().copy(), labels)


def embeddings(ours, our_labels, theirs, their_labels, is_induced):
    mappings = np.array(list(permutations(range(len(theirs)), len(ours))), int).reshape(-1, len(ours))
    among_images = theirs[mappings[:, :, None], mappings[:, None, :]]
    keeps_arcs = among_images == ours if is_induced else among_images >= ours
    return mappings[keeps_arcs.all(axis=(1, 2)) & (their_labels[mappings] == our_labels).all(axis=1)].tolist()


@pytest.mark.parametrize("is_induced", [False, True])
def test_it_finds_an_embedding_just_when_there_is_one(rng, is_induced):
    outcomes = set()
    for _ in range(150):
        ours, theirs = (rng.random((size, size)) < rng.random() for size in rng.integers([1, 0], [5, 7]))
        our_labels, their_labels = ((rng.random(len(arcs)) < 0.1).astype(np.int64) for arcs in (ours, theirs))
        graphs = labelled(ours, our_labels), labelled(theirs, their_labels)
        images, has_run_out = search_embedding(*graphs, rng.permutation(len(ours)), is_induced, 10**6)
        expected = embeddings(ours, our_labels, theirs, their_labels, is_induced)
        assert not has_run_out
        if expected:
            assert images.tolist() in expected
        else:
            assert images is None
        outcomes.add(images is None)
    assert outcomes == {False, True}


def test_running_out_of_budget_is_told_from_absence():
    triangle = labelled(~np.eye(3, dtype=bool), np.zeros(3, np.int64))
    is_odd = np.arange(10) % 2
    bipartite = labelled(is_odd[:, None] != is_odd, np.zeros(10, np.int64))
    assert search_embedding(triangle, bipartite, np.arange(3), False, 50) == (None, True)
    assert search_embedding(triangle, bipartite, np.arange(3), False, 10**6) == (None, False)
