"""The scoreboard's own workings. Its cases are run by `pipelines.scoreboard`."""

from dataclasses import replace

import numpy as np
import pytest

from imreg.arrays import affine, corners_of
from imreg.propose import sift
from imreg.propose import sources as sources_module
from pipelines.data.scenes import photograph
from pipelines.scoreboard.jobs import Absent, Copies, Placed
from pipelines.scoreboard.required import REQUIRED, broken
from pipelines.scoreboard.rows import MISSED, PEERS, RIGHT, STORED, WRONG, Row, read_rows, store
from pipelines.scoreboard.running import frozen, matching, our_row
from pipelines.scoreboard.summary import changes, lost_to_peers

IMAGE = photograph("astronaut")


@pytest.mark.parametrize(("off", "outcome"), [(0, RIGHT), (5, MISSED), (20, WRONG)])
def test_imreg_and_every_peer_are_graded_by_the_truth(off, outcome):
    points = corners_of((300, 280))
    job = Placed(IMAGE[40:340, 90:370], IMAGE[:400, :450], points, points + np.array([90 + off, 40]), tolerance=3)
    rows = [job.ours(), *job.peers()]
    assert [row.outcome for row in rows] == [outcome] * 4
    assert [row.error for row in rows] == pytest.approx([off] * 4, abs=0.6)


def test_an_answer_where_there_is_none_is_wrong():
    job = Absent(IMAGE[100:300, 100:300], IMAGE[50:350, 50:350])
    assert {row.outcome for row in (job.ours(), *job.peers())} == {WRONG}


@pytest.mark.parametrize(("shifts", "outcome"), [([0, 50], RIGHT), ([0], MISSED), ([0, 50, 51], WRONG), ([20], WRONG)])
def test_copies_are_counted_once_each(shifts, outcome):
    job = Copies(np.empty((11, 11)), IMAGE, np.array([[5.0, 5], [55, 5]]), tolerance=3)
    assert job.graded([affine(1.0, (x, 0)) for x in shifts]).outcome == outcome


def test_rows_are_stored_and_replaced_case_by_case(tmp_path):
    first, second = Row("a/1", RIGHT, 0.25, ["w"], "layout", 2.0, 0.5, {"hits": 3}), Row("a/2")
    store(tmp_path / "rows", [second, replace(first, error=9.0)])
    store(tmp_path / "rows", [first])
    assert read_rows(tmp_path / "rows") == [first, second]


def test_what_a_peer_gets_right_is_listed():
    peers = [Row("a/1", RIGHT, method="peer"), Row("a/2", RIGHT, method="peer"), Row("a/3", WRONG, method="peer")]
    assert list(lost_to_peers([Row("a/1", RIGHT), Row("a/2"), Row("a/3")], peers)) == ["a/2: peer"]


def test_a_requirement_that_breaks_is_named():
    assert list(broken([Row("stars/a", RIGHT)])) == []
    assert list(broken([Row("stars/a", MISSED)])) == ["stars/*: it is right"]


def test_every_frozen_case_has_its_rows_and_every_requirement_a_case(datasets):
    names = frozen()
    assert all(set(names) <= {row.case for row in read_rows(path)} for path in (STORED, PEERS))
    assert all(matching(names, [pattern]) for pattern, *_ in REQUIRED)


def test_a_broken_source_shows_among_the_changes(datasets, monkeypatch):
    stored, name = {row.case: row for row in read_rows(STORED)}, "oxford/graf-2"
    assert list(changes([our_row(name)], stored)) == []
    monkeypatch.setattr(
        sources_module, "KINDS", tuple(kind for kind in sources_module.KINDS if kind is not sift.sources)
    )
    (change,) = changes([our_row(name)], stored)
    assert change.startswith(name) and "by sift-small) -> " in change
