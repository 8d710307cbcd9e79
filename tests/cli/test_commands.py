import csv
import os
import shutil
import subprocess
import sys

import cv2
import networkx as nx
import numpy as np
import pytest
from PIL import Image

import imreg
from imreg.files.cameras.trajectories import read_trajectory
from imreg.matchers.topology import published as published_module
from pipelines.data.scenes import photograph


def test_match_prints_and_writes(run, sample, tmp_path):
    result = run("match", sample.template, sample.scene, "--output", tmp_path / "w.png", "--plot", tmp_path / "p.png")
    assert result.status == 0 and result.err == ""
    assert [line.split()[0] for line in result.out.splitlines()[:-3]] == [
        "found",
        "corners",
        "angle",
        "scale",
        "score",
        "matches",
        "error",
    ]
    assert Image.open(tmp_path / "w.png").getpixel((400, 205)) == pytest.approx(
        Image.open(sample.scene).getpixel((400, 205)), abs=12
    )
    assert Image.open(tmp_path / "p.png").width > 900
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p.png", "w.png"]


def test_match_json_has_the_same_keys_found_or_not(run, sample, tmp_path):
    (found,) = run("match", sample.template, sample.scene, "--json").lines()
    assert np.array(found["matrix"]) == pytest.approx(sample.matrix, rel=0.02, abs=1e-4)
    cv2.imwrite(str(tmp_path / "blank.png"), np.zeros((9, 9), np.uint8))
    result = run("match", sample.template, tmp_path / "blank.png", "--json", "--plot", tmp_path / "p.svg")
    (missed,) = result.lines()
    assert result.status == 1 and missed["matrix"] is None and "blank" in missed["reason"]
    assert missed.keys() == found.keys() >= {"found", "reason", "matrix", "corners", "inliers", "rmse", "uncertainty"}


def test_all_prints_a_line_a_copy_and_one_copy_warns(run, tmp_path):
    template = photograph("astronaut")[30:230, 130:330]
    cv2.imwrite(str(tmp_path / "t.png"), template)
    cv2.imwrite(str(tmp_path / "s.png"), np.hstack([template, np.rot90(template)]))
    lines = run(
        "match", tmp_path / "t.png", tmp_path / "s.png", "--all", "--json", "--output", tmp_path / "w.png"
    ).lines()
    assert sorted(round(line["angle"]) for line in lines) == [-90, 0]
    assert cv2.absdiff(*(cv2.imread(str(tmp_path / name)) for name in ("w.png", "s.png"))).mean() < 1
    best = run("match", tmp_path / "t.png", tmp_path / "s.png")
    assert best.status == 0 and "ambiguous" in best.err


@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), (b"", "empty"), (b"hello", "not an image")])
def test_an_unreadable_image_is_named(run, sample, tmp_path, content, cause):
    if content is not None:
        (tmp_path / "bad.png").write_bytes(content)
    result = run("match", sample.template, tmp_path / "bad.png")
    assert result.status == 2 and result.out == "" and "bad.png" in result.err and cause in result.err


def test_an_input_is_never_overwritten_even_through_a_link(run, sample, tmp_path):
    shutil.copy(sample.scene, tmp_path / "scene.png")
    os.link(tmp_path / "scene.png", tmp_path / "link.png")
    result = run("match", sample.template, tmp_path / "scene.png", "--output", tmp_path / "link.png")
    assert result.status == 2 and "also an input" in result.err
    assert (tmp_path / "scene.png").read_bytes() == sample.scene.read_bytes()


@pytest.mark.parametrize(
    "arguments",
    [
        ["--model", "oops"],
        ["--max-megapixels", "0.1"],
        ["--plot", "p.docx"],
        ["--output", "no/such/folder.png"],
        ["extra"],
    ],
)
def test_bad_usage_exits_2(run, sample, arguments):
    result = run("match", sample.template, sample.scene, *arguments)
    assert result.status == 2 and result.err and not result.out


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_search_shows_progress_on_a_terminal(sample, tmp_path):
    cv2.imwrite(str(tmp_path / "other.png"), photograph("grass"))
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "imreg", "match", sample.template, tmp_path / "other.png"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        while b"trying" not in shown:
            shown += os.read(screen, 4096)
        with os.fdopen(screen, "rb") as rest, pytest.raises(OSError):
            rest.read()  # Linux ends a terminal's output with an error
        assert process.stdout.read().startswith(b"not found")


def test_match_points(run, sample):
    (line,) = run("match-points", sample.folder / "patch.csv", sample.folder / "field.csv", "--json").lines()
    assert line["found"] and line["inliers"] > 100 and line["rmse"] < 0.6
    assert run("match-points", sample.folder / "patch.csv", sample.folder / "field.csv", "--model", "rigid").status == 1


def test_match_graphs_and_proofs(run, tmp_path):
    for name, graph in ("triangle", nx.cycle_graph(3)), ("path", nx.path_graph(3)), ("grid", nx.hypercube_graph(3)):
        nx.write_edgelist(nx.convert_node_labels_to_integers(graph), tmp_path / name, data=False)
    absent = run("match-graphs", tmp_path / "triangle", tmp_path / "grid", "--prove", "--json")
    assert absent.status == 1 and absent.lines()[0]["proved"] and absent.lines()[0]["mapping"] == {}
    present = run("match-graphs", tmp_path / "path", tmp_path / "grid", "--prove")
    assert present.status == 0 and present.out.startswith("not proved") and "matched 3 of 3" in present.out


def test_numpy_loads_only_after_the_process_has_chosen_its_threads():
    code = "import sys, imreg.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_help_gives_each_summary_whole(run):
    listed = run("--help").out.partition("Commands:")[2]
    assert "..." not in listed and "data at PATH." in " ".join(listed.split())


def test_the_plain_output_has_the_matrix(run, sample):
    printed = run("match", sample.template, sample.scene).out.partition("matrix")[2].split()
    assert np.array(printed, float) == pytest.approx(
        imreg.match(sample.template, sample.scene).matrix.ravel(), rel=1e-6
    )


def test_the_form_flag_chooses_what_runs(run, sample, tmp_path, monkeypatch):
    calls, published = [], published_module.match_as_published
    monkeypatch.setattr(published_module, "match_as_published", lambda *given: calls.append(1) or published(*given))
    graph, street = tmp_path / "graph", sample.folder / "rendered-stereo"
    graph.write_text("a b 1\nb c 2\nc a 3\nc d 4\nd a 5\n")
    assert run("match-graphs", graph, graph).status == 0 and not calls
    for command in (
        ("match-graphs", graph, graph),
        ("match", sample.scene, sample.scene, "--effort", "quick"),
        ("stereo-evaluate", street, "--frames", "0:1"),
    ):
        calls.clear()
        assert run(*command, "--form", "paper").status == 0 and calls
    refused = run("match-graphs", graph, graph, "--matcher", "sdp", "--form", "paper")
    assert refused.status == 2 and "sdp" in refused.err


@pytest.fixture
def street(sample, tmp_path):
    return shutil.copytree(sample.folder / "rendered-stereo", tmp_path / "street")


def test_stereo_evaluate_writes_everything(run, street, tmp_path):
    outputs = "--csv", tmp_path / "f.csv", "--plot", tmp_path / "p.png", "--poses-out", tmp_path / "poses.txt"
    result = run("stereo-evaluate", street, "--usac", "USAC_MAGSAC", *outputs)
    assert result.status == 0 and result.err == ""
    assert "Drift cannot be measured" in result.out and cv2.__version__ in result.out and "USAC magsac" in result.out
    assert read_trajectory(tmp_path / "poses.txt").poses == pytest.approx(
        read_trajectory(street / "poses/00.txt").poses, abs=0.02
    )
    assert " \n" not in (tmp_path / "poses.txt").read_text()
    rows = list(csv.DictReader((tmp_path / "f.csv").open()))
    assert [row["frame"] for row in rows] == list("0123") and all(
        float(row["graph_direction_deg"]) < 0.5 for row in rows
    )


def test_a_broken_frame_is_counted_and_the_run_goes_on(run, street, tmp_path):
    (street / "sequences/00/image_1/000003.png").unlink()
    (street / "sequences/00").rename(street / "=cmd()")
    result = run(
        "stereo-evaluate",
        street,
        "--json",
        "--csv",
        tmp_path / "f.csv",
        "--jobs",
        2,
        "--poses",
        street / "poses/00.txt",
    )
    (sequence,) = result.lines()[0]["sequences"]
    assert result.status == 0 and "000003.png" in result.err
    for method in sequence["methods"].values():
        assert (method["failures"], method["step_failures"], method["drift"]) == (1, 1, None)
        assert method["step_translation_m"]["mean"] < 0.02
    assert {row["sequence"] for row in csv.DictReader((tmp_path / "f.csv").open())} == {"'=cmd()"}


def test_a_stopped_car_and_false_truth(run, street, tmp_path):
    for camera in "01":
        shutil.copy(
            street / f"sequences/00/image_{camera}/000000.png", street / f"sequences/00/image_{camera}/000001.png"
        )
    run("stereo-evaluate", street, "--frames", ":2", "--poses-out", tmp_path / "poses.txt")
    assert read_trajectory(tmp_path / "poses.txt").poses[1] == pytest.approx(
        np.eye(4), abs=1e-3
    )  # though the truth says it moved


def test_the_direction_of_travel_is_said_in_words(run, sample):
    folder = sample.folder / "rendered-stereo/sequences/00"
    first = folder / "image_0/000000.png"
    for second, words in ("image_0/000003.png", "1.00 ahead"), ("image_1/000000.png", "1.00 right"):
        assert words in run("match-stereo", first, folder / second, "--camera", folder / "calib.txt").out


def test_a_count_ends_with_its_total(run, sample):
    coins = sample.folder / "coin.png", sample.folder / "coins.png"
    result = run("match", *coins, "--all", "--min-score", "0.7", "--scales", "0.7:1.5", "--effort", "quick")
    assert result.out.splitlines()[-1].startswith("24 copies in all, with scores from 1.00 down to 0.")
