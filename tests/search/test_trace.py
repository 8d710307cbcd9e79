"""`--explain`, and the logger behind it."""

import logging
import re

import cv2
import numpy as np
import pytest

import imreg
from imreg import trace
from imreg.geometry.degenerate import unless_degenerate
from imreg.report.match_plot import match_figure
from pipelines.data.scenes import photograph


def test_explain_prints_each_hypothesis_and_leaves_the_answer_alone(run, sample):
    plain, explained = (run("match", sample.template, sample.scene, "--json", *flag) for flag in ([], ["--explain"]))
    assert explained.out == plain.out and plain.err == ""
    assert "ms  sift-small: accepted (" in explained.err and "significance" in explained.err
    assert not trace.LOG.handlers and not trace.LOG.isEnabledFor(logging.DEBUG)


def test_explain_follows_two_views(run, sample):
    left, right = (sample.folder / f"rendered-stereo/sequences/00/image_{side}/000000.png" for side in "01")
    assert "sift-small: accepted" in run("match-stereo", left, right, "--explain").err


def test_the_logger_names_every_source_of_a_miss(caplog):
    with caplog.at_level(logging.DEBUG, "imreg.search"):
        result = imreg.match(photograph("astronaut")[:200, 130:330], photograph("gravel"), effort="quick")
    steps = [record.step for record in caplog.records if hasattr(record, "step")]
    tried = result.reason.rpartition("tried ")[2].rstrip(")").split(", ")
    assert {step.source for step in steps} >= set(tried) and len(tried) > 1
    assert all(step.fate != "accepted" and step.seconds >= 0 and (step.margin or 0) < 1 for step in steps)


def test_with_the_logger_off_no_step_is_made(sample, monkeypatch):
    monkeypatch.delattr(trace, "TraceEntry")
    assert imreg.match(sample.template, sample.scene)


def test_degenerate_data_are_traced_and_a_slip_is_raised(caplog):
    flat = np.zeros((20, 20), np.float32)
    with caplog.at_level(logging.DEBUG, "imreg.search"):
        assert unless_degenerate(np.linalg.inv)(flat) is None
        assert unless_degenerate(cv2.findTransformECC)(flat, flat, np.eye(2, 3, dtype=np.float32)) is None
    assert [message.split()[:2] for message in caplog.messages] == [
        ["inv:", "degenerate"],
        ["findTransformECC:", "degenerate"],
    ]
    with pytest.raises(cv2.error):
        unless_degenerate(cv2.add)(flat, flat[:5, :7])


@pytest.mark.parametrize("matcher", ["topology", "product-graph"])
def test_the_text_the_plot_and_the_trace_name_the_matcher_and_give_one_count(run, sample, matcher):
    printed = run("match", sample.template, sample.scene, "--matcher", matcher, "--explain")
    count = re.search(rf"matches +(\d+), by sift-small and the {matcher} matcher", printed.out)[1]
    assert f"the {matcher} matcher's matches {count})" in printed.err
    figure = match_figure([imreg.match(sample.template, sample.scene, matcher=matcher)])
    labels = "\n".join(figure.axes[0].get_legend_handles_labels()[1])
    assert re.search(rf"the {matcher} matcher's matches: (\d+ of )?{count}\b", labels)
