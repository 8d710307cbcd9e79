"""A reason or a warning that is given as a function is worked out once, and only when it is read."""

import copy
import json
import pickle
from dataclasses import FrozenInstanceError, replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import imreg
from imreg.results.parts import with_warnings
from imreg.results.records import record

COPIERS = [copy.copy, copy.deepcopy, replace, with_warnings, lambda result: pickle.loads(pickle.dumps(result))]


@pytest.fixture
def found():
    return replace(imreg.load(Path(__file__).with_name("saved-v1.json")), _warnings=())


def test_a_miss_works_out_its_reason_only_when_it_is_read():
    work = Mock(return_value="it is mirrored")
    miss = with_warnings(imreg.Registration(work), "time ran out")
    assert not miss and not miss.found and miss.score == 0 and miss.warnings == ("time ran out",)
    with pytest.raises(imreg.NotFoundError) as raised:
        _ = miss.matrix
    work.assert_not_called()
    assert str(raised.value) == str(pickle.loads(pickle.dumps(raised.value))) == "not found: it is mirrored"
    assert type(miss.reason) is str and repr(miss) == "Registration(not found: it is mirrored)"
    assert record(miss)["reason"] == "it is mirrored"
    work.assert_called_once()


def test_warnings_keep_their_order_and_drop_what_is_none(found, tmp_path):
    parallax, nothing = Mock(return_value="parallax"), Mock(return_value=None)
    result = replace(with_warnings(found, "first", parallax, nothing, "last"), attempt="other")
    assert result and np.array_equal(result.matrix, found.matrix) and "other" in repr(result)
    assert (parallax.call_count, nothing.call_count) == (0, 0)
    result.save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["warnings"] == ["first", "parallax", "last"]
    assert result.warnings == ("first", "parallax", "last")
    assert (parallax.call_count, nothing.call_count) == (1, 1)


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_says_the_same_and_repeats_no_work(copier):
    reason, warning = Mock(return_value="why"), Mock(return_value="beware")
    original = imreg.Registration(reason, _warnings=(warning, lambda: None))
    for result in copier(original), original:
        assert (result.reason, result.warnings) == ("why", ("beware",))
    assert (reason.call_count, warning.call_count) == (1, 1)


def test_work_that_was_interrupted_is_done_again():
    miss = imreg.Registration(Mock(side_effect=[MemoryError, "why"]))
    with pytest.raises(MemoryError):
        _ = miss.reason
    assert miss.reason == "why"


def test_the_reason_is_an_ordinary_frozen_field():
    assert imreg.Registration().reason == "" and replace(imreg.Registration("old"), reason="new").reason == "new"
    with pytest.raises(FrozenInstanceError):
        imreg.Registration().reason = "new"
