"""What is costly waits until it is read, and is then all there."""

import pickle

import numpy as np
import pytest

import imreg
from imreg.search import answers, run
from pipelines.data.bends import bent
from pipelines.data.scenes import corners, degraded, paste, photograph, pose


@pytest.fixture
def counted(monkeypatch):
    def count(module, name):
        calls, real = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments: calls.append(name) or real(*arguments))
        return calls

    return count


@pytest.mark.parametrize("read", [lambda result: result, lambda result: pickle.loads(pickle.dumps(result))])
def test_the_mirror_image_is_sought_when_the_reason_is_read(counted, read):
    calls = counted(run, "mirror_image")
    result = imreg.match(photograph("gravel")[:300, 400:100:-1], photograph("gravel"), effort="quick")
    assert not result and not calls
    result = read(result)
    assert "mirror image" in result.reason and result.score > 0.99 and len(calls) == 1


def test_a_timeout_leaves_nothing_for_later(counted):
    calls = counted(run, "mirror_image")
    assert not imreg.match(photograph("gravel")[:200, :200], photograph("coffee"), effort="quick", timeout=1e6)
    assert len(calls) == 1


def test_a_bend_is_looked_for_when_the_warnings_are_read(counted):
    calls, pair = counted(answers, "relief"), bent(np.random.default_rng(2), "field", 25)
    result = imreg.match(pair.template, pair.scene)
    assert result.matrix.shape == (3, 3) and not calls
    assert "deformable" in result.warnings[-1] and result.warnings and len(calls) == 1


def test_a_target_is_followed_to_a_fifth_of_a_pixel_and_missed_when_it_leaves(rng):
    template = photograph("astronaut")[:200, 130:330]
    prepared, last = imreg.prepare(template), pose(template, (200, 200))
    for step in range(1, 6):
        frame, truth = photograph("coffee").copy(), pose(template, (200 + 7 * step, 200), 2 * step, 1 + step / 100)
        paste(frame, template, truth)
        last = imreg.match(prepared, degraded(frame, "noise 2", rng), initial=last)
        expected = corners(template) @ truth[:2, :2].T + truth[:2, 2]
        assert last.attempt == "initial" and np.abs(last.corners - expected).max() < 0.2
    assert not imreg.match(prepared, photograph("coffee"), initial=last, effort="quick")
