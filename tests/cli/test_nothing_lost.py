"""What `align` and `match` do when things go wrong around them."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import types
from pathlib import Path

import cv2
import pytest
from PIL import Image

from imreg import jobs
from imreg.sequences import align
from imreg.sequences import journal as journal_module
from pipelines.data.scenes import photograph

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links, signals and limits")
IMAGE = photograph("camera")[:240, 140:400]


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    (folder / "raw").mkdir(parents=True)
    cv2.imwrite(str(folder / "reference.png"), IMAGE)
    for index, name in enumerate("ab"):
        cv2.imwrite(str(folder / f"raw/{name}.png"), IMAGE[5 + index :, 9:])
    return folder


def arguments(folder, *images):
    images = images or sorted((folder / "raw").iterdir())
    return "align", folder / "reference.png", *images, "--out", folder / "out", "--jobs", 1, "--effort", "quick"


def outputs(folder):
    return sorted(path.name for path in (folder / "out").iterdir() if path.name != "alignments.jsonl")


def as_first_released(journal):
    later = "source", "score", "mirrored", "warnings"
    lines = [{k: v for k, v in json.loads(line).items() if k not in later} for line in journal.read_text().splitlines()]
    journal.write_text("".join(json.dumps(line) + "\n" for line in lines))


def test_a_file_that_no_run_wrote_is_not_overwritten(run, project):
    (project / "out").mkdir()
    (project / "out/b.png").write_text("mine")
    result = run(*arguments(project))
    assert result.status == 2 and "b.png: imreg did not write this file" in result.err
    assert outputs(project) == ["b.png"] and (project / "out/b.png").read_text() == "mine"


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_moved_project_resumes(run, project, tmp_path, carry, is_old):
    run(*arguments(project))
    if is_old:
        as_first_released(project / "out/alignments.jsonl")
    moved = Path(carry(project, tmp_path / "elsewhere"))
    assert "(2 from an earlier run)" in run(*arguments(moved)).out
    lines = run(*arguments(moved), "--json").lines()
    assert [line["image"] for line in lines] == [str(moved / "raw/a.png"), str(moved / "raw/b.png")]
    again = Path(shutil.move(moved, tmp_path / "third"))
    cv2.imwrite(str(again / "raw/a.png"), IMAGE[20:, 20:])
    assert "2 aligned, 0 not found, 0 unreadable (1 from" in run(*arguments(again)).out
    assert outputs(again) == ["a.png", "b.png"]


def test_another_image_of_the_same_name_does_not_take_an_output(run, project):
    run(*arguments(project))
    (project / "raw").rename(project / "more")
    cv2.imwrite(str(project / "more/a.png"), IMAGE[20:, 20:])
    before = (project / "out/a.png").read_bytes()
    assert run(*arguments(project, project / "more/a.png")).status == 0
    assert (project / "out/a.png").read_bytes() == before and len(outputs(project)) == 3


@posix
def test_a_link_keeps_its_own_name(run, project):
    for name in "monday.png", "tuesday.png":
        (project / name).symlink_to(project / "raw/a.png")
    assert run(*arguments(project, project / "monday.png", project / "tuesday.png")).status == 0
    assert outputs(project) == ["monday.png", "tuesday.png"]


@posix
def test_an_old_journal_that_knew_a_link_by_its_target_resumes(run, project):
    run(*arguments(project, project / "raw/a.png"))
    as_first_released(project / "out/alignments.jsonl")
    (project / "monday.png").symlink_to(project / "raw/a.png")
    assert "(1 from an earlier run)" in run(*arguments(project, project / "monday.png")).out


def test_good_then_corrupt_then_unrelated_leaves_no_stale_output(run, project):
    run(*arguments(project))
    (project / "raw/a.png").write_bytes(b"oops")
    assert run(*arguments(project)).status == 2 and outputs(project) == ["a.png", "b.png"]  # it may be the only copy
    cv2.imwrite(str(project / "raw/a.png"), photograph("grass")[:200, :200])
    assert run(*arguments(project)).status == 1 and outputs(project) == ["b.png"]
    (project / "out/a.png").write_text("mine")
    cv2.imwrite(str(project / "raw/a.png"), IMAGE)
    assert run(*arguments(project)).status == 2 and (project / "out/a.png").read_text() == "mine"


@pytest.mark.parametrize("step", ["append", "publish"])
def test_killed_between_the_output_and_its_entry(run, project, monkeypatch, step):
    def die(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(*(journal_module.Journal, "append") if step == "append" else (align, "publish"), die)
        patch.setattr(Path, "glob", lambda *_: [])  # a killed process tidies nothing
        assert run(*arguments(project)).status == 130
    assert f"({int(step == 'publish')} from an earlier run)" in run(*arguments(project)).out
    assert outputs(project) == ["a.png", "b.png"]


def test_warnings_are_in_the_journal_and_shown_again_on_resume(run, project):
    Image.fromarray(IMAGE).save(project / "pages.gif", save_all=True, append_images=[Image.fromarray(~IMAGE)])
    for _ in range(2):
        result = run(*arguments(project, project / "pages.gif"), "--json")
        assert "using the first" in result.lines()[0]["warnings"][0] and result.err.count("using the first") == 1


@pytest.mark.parametrize("error", [MemoryError(), cv2.error("(-4:Insufficient memory) Failed to allocate 9 bytes")])
def test_out_of_memory_is_one_line_and_the_batch_goes_on(run, project, monkeypatch, error):
    def blur(*arguments, real=cv2.GaussianBlur, **options):
        if not raised:
            raised.append(error)
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(cv2, "GaussianBlur", blur)
    raised = []
    result = run(*arguments(project))
    assert result.status == 2 and "a.png: out of memory" in result.err and outputs(project) == ["b.png"]
    raised.clear()
    result = run("match", project / "raw/a.png", project / "reference.png")
    assert (result.status, result.err) == (2, "imreg: out of memory\n")


@posix
def test_a_job_that_kills_its_worker_fails_alone():
    signals = [signal.SIGCONT, signal.SIGCONT, signal.SIGKILL, signal.SIGCONT]
    assert list(jobs.run_jobs(signal.raise_signal, signals, 2, None, lambda _: "killed")) == [
        None,
        None,
        "killed",
        None,
    ]


def test_a_cluster_whose_workers_have_all_gone_says_so(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(jobs, "WORKER_SECONDS", 0.3)
    monkeypatch.setattr(jobs, "POLL_SECONDS", 0.1)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        results = jobs.run_jobs(abs, range(99), 1, cluster.scheduler_address)
        assert next(results) == 0
        cluster.sync(cluster.workers[0].close)
        with pytest.warns(UserWarning, match="waiting"), pytest.raises(jobs.ImregError, match="has no workers"):
            list(results)


@posix
@pytest.mark.parametrize("command", ["match", "align"])
def test_files_are_written_though_nobody_reads_the_output(project, command):
    (project / "out").mkdir()
    match = "match", project / "raw/a.png", project / "reference.png", "--output", project / "out/b.png"
    reader, writer = os.pipe()
    os.close(reader)
    words = map(str, (*(match if command == "match" else arguments(project)), "--json"))
    done = subprocess.run([sys.executable, "-m", "imreg", *words], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"") and "b.png" in outputs(project)


@posix
def test_control_codes_in_names_do_not_reach_the_terminal(run, project):
    name = "\x1b]0;title\x07\x9b2J\nwarning: a"
    (project / "edges").write_text("a\t\x1b]0;b\x07\n")
    commands = [
        ("match", project / name, project / "reference.png"),
        ("match", "a", "b", name),
        arguments(project, project / name),
        ("match-graphs", project / "edges", project / "edges"),
    ]
    for result in (run(*command) for command in commands):
        assert "\\x1b]0;" in result.out + result.err and not set("\x1b\x07\x9b") & set(result.out + result.err)


def test_on_windows_the_journal_is_locked_and_jobs_are_capped(run, project, monkeypatch):
    def locking(descriptor, mode, count):
        assert os.lseek(descriptor, 0, os.SEEK_CUR) > 2**30
        raise PermissionError

    windows = types.SimpleNamespace(platform="win32")
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(journal_module, "sys", windows)
    assert "another imreg align is writing there" in run(*arguments(project)).err
    monkeypatch.setattr(jobs, "sys", windows)
    monkeypatch.setattr(jobs, "_in_processes", lambda job, todo, count, if_killed: count)
    assert [jobs.run_jobs(abs, [], count, None) for count in (61, 128)] == [61, 61]


@pytest.mark.parametrize(
    ("command", "inputs", "options"),
    [
        ("match", ["template.png", "scene.png"], ["--save"]),
        ("match-points", ["patch.csv", "field.csv"], ["--pairs"]),
        ("stereo-evaluate", ["rendered-stereo"], ["--frames", ":1", "--csv"]),
    ],
)
def test_a_full_disk_does_not_cost_the_answer(run, sample, tmp_path, monkeypatch, command, inputs, options):
    def fsync(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    result = run(command, *(sample.folder / name for name in inputs), "--json", *options, tmp_path / "out")
    assert result.status == 2 and "out: cannot write it: No space" in result.err and len(result.lines()) == 1
    assert not list(tmp_path.iterdir())


@posix
def test_a_private_file_stays_private_when_it_is_replaced(run, sample, tmp_path):
    (saved := tmp_path / "found.json").touch(0o600)
    assert run("match", sample.template, sample.scene, "--save", saved).status == 0
    assert saved.stat().st_size and saved.stat().st_mode & 0o777 == 0o600
