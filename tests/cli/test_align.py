import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import cv2
import numpy as np
import pytest

from pipelines.data.scenes import photograph, pose

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
REFERENCE = photograph("camera")[:320, 100:420]


@pytest.fixture
def batch(tmp_path):
    """The arguments that align twelve turned copies."""
    cv2.imwrite(str(tmp_path / "reference.png"), REFERENCE)
    for index in range(12):
        turned = cv2.warpPerspective(REFERENCE, pose(REFERENCE, (160, 160), 7 * index), (320, 320))
        cv2.imwrite(str(tmp_path / f"{index:02d}.png"), turned.astype(np.uint16) * 16)
    return ["align", tmp_path / "reference.png", *sorted(tmp_path.glob("??.png")), "--out", tmp_path / "out"]


def entries(folder):
    return [json.loads(line) for line in (folder / "alignments.jsonl").read_text().splitlines()]


def assert_complete(folder):
    assert sorted(Path(entry["image"]).name for entry in entries(folder)) == [f"{i:02d}.png" for i in range(12)]
    assert len(list(folder.iterdir())) == 13
    for path in folder.glob("*.png"):
        aligned = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        assert aligned.dtype == np.uint16 and np.abs(aligned / 16 - REFERENCE)[80:240, 80:240].mean() < 5


def start(arguments, **options):
    return subprocess.Popen([sys.executable, "-m", "imreg", *arguments], stderr=subprocess.PIPE, text=True, **options)


def heed_interrupts():
    """A shell starts a background job with SIGINT ignored, and its children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def has_begun(folder):
    return (folder / "alignments.jsonl").exists() and (folder / "alignments.jsonl").stat().st_size > 0


def test_only_what_changed_is_done_again(run, batch, tmp_path):
    out = batch[-1]
    assert run(*batch, "--jobs", 1).status == 0
    assert_complete(out)
    assert "12 from an earlier run" in run(*batch).out and len(entries(out)) == 12
    (out / "03.png").unlink()
    cv2.imwrite(str(tmp_path / "05.png"), np.zeros((9, 9), np.uint8))
    assert run(*batch, "--jobs", 1).status == 1
    assert [(Path(entry["image"]).name, entry["found"]) for entry in entries(out)[12:]] == [
        ("03.png", True),
        ("05.png", False),
    ]
    assert not (out / "05.png").exists()
    assert "(0 from an earlier run)" in run(*batch, "--jobs", 1, "--model", "rigid").out


def test_a_bad_image_and_two_of_one_name(run, batch, tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "02.png").rename(tmp_path / "more/01.png")
    result = run(*batch[:2], *(tmp_path / name for name in ("02.png", "01.png", "more/01.png")), *batch[-2:], "--json")
    missing, first, second = result.lines()
    assert result.status == 2 and "02.png" in result.err and "No such file" in missing["error"]
    assert first["output"] != second["output"] and len(list(batch[-1].glob("01*.png"))) == 2


def test_it_will_not_write_over_its_inputs(run, batch, tmp_path):
    before = (tmp_path / "01.png").read_bytes()
    assert run(*batch[:-1], tmp_path).status == 2
    assert (tmp_path / "01.png").read_bytes() == before


def test_a_line_cut_short_is_mended_and_a_newer_format_refused(run, batch):
    journal = batch[-1] / "alignments.jsonl"
    run(*batch[:4], *batch[-2:], "--jobs", 1)
    journal.write_bytes(journal.read_bytes()[:-40])
    assert "1 from an earlier run" in run(*batch, "--jobs", 1).out
    assert_complete(batch[-1])
    journal.write_text('{"version": 2}\n')
    assert "newer imreg" in run(*batch).err and journal.read_text() == '{"version": 2}\n'


@posix
@pytest.mark.parametrize(("stop", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_stopped_midway_it_resumes(run, batch, stop, status):
    process = start([*batch, "--jobs", "2"], start_new_session=True, preexec_fn=heed_interrupts)
    wait_until(lambda: has_begun(batch[-1]))
    (os.killpg if stop == "SIGINT" else os.kill)(process.pid, getattr(signal, stop))
    assert "Traceback" not in process.communicate()[1] and process.returncode == status
    assert run(*batch, "--jobs", 1).status == 0
    assert_complete(batch[-1])


@posix
def test_a_full_disk_ends_it_cleanly(batch):
    import resource

    process = start(
        [*batch, "--jobs", "1"], preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000,) * 2)
    )
    message = process.communicate()[1]
    assert process.returncode == 2 and "00.png: cannot write it" in message and "Traceback" not in message
    assert [path.name for path in batch[-1].iterdir()] == ["alignments.jsonl"]


@posix
def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(run, batch, sample, tmp_path):
    pytest.importorskip("distributed")
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local_only = {"env": os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}, "stderr": subprocess.DEVNULL}
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    cluster = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common], **local_only)]
    try:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        cluster += [
            subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *common], **local_only) for _ in "ab"
        ]
        with sys.modules["distributed"].Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        process = start([*batch, "--scheduler", address])
        wait_until(lambda: has_begun(batch[-1]))
        cluster[1].kill()
        assert process.wait(120) == 0
        stereo = ["stereo-evaluate", sample.folder / "rendered-stereo", "--frames", ":2", "--poses-out"]
        run(*stereo, tmp_path / "remote.txt", "--scheduler", address)
    finally:
        for member in cluster:
            member.kill()
            member.wait()
    assert_complete(batch[-1])
    run(*batch[:-1], tmp_path / "local", "--jobs", 1)
    run(*stereo, tmp_path / "local.txt")
    assert entries(batch[-1]) == entries(tmp_path / "local")
    assert (tmp_path / "remote.txt").read_text() == (tmp_path / "local.txt").read_text()


@posix
def test_a_journal_of_format_1_still_resumes(run, sample, tmp_path):
    stored = (Path(__file__).parent / "alignments-v1.jsonl").read_text().replace("FOLDER", str(sample.folder))
    (tmp_path / "alignments.jsonl").write_text(stored)
    (tmp_path / "template.png").write_bytes(bytes(json.loads(stored)["output_bytes"]))
    assert run("align", sample.scene, sample.template, "--out", tmp_path, "--json").lines() == [json.loads(stored)]
    assert (tmp_path / "alignments.jsonl").read_text() == stored
