"""Outputs are checked before the work, and what a killed run left is removed by the next."""

import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from imreg.files.atomic import ABANDONED, PARTIAL, atomic, check_outputs

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and devices")
WRITER = """
import sys
from pathlib import Path
from imreg.files.atomic import atomic
with atomic(Path(sys.argv[1])) as path:
    path.write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize(
    "words",
    [
        "match template.png scene.png --save",
        "match-points patch.csv field.csv --pairs",
        "align time-lapse.tif --combine mean --output",
        "stitch tiles --output",
        "odometry rendered-stereo --poses-out",
    ],
)
def test_a_read_only_folder_is_refused_before_the_work(run, sample, tmp_path, monkeypatch, words):
    def read_only(path, flags, *more, real=os.open, **options):  # permissions would not stop a test that runs as root
        if flags & os.O_CREAT and Path(path).parent == tmp_path:
            raise OSError(errno.EROFS, "Read-only file system")
        return real(path, flags, *more, **options)

    monkeypatch.chdir(sample.folder)
    monkeypatch.setattr(os, "open", read_only)
    result = run(*words.split(), tmp_path / "o.tif")
    assert (result.status, result.out) == (2, "")
    assert result.err == f"imreg: {tmp_path / 'o.tif'}: cannot write it: Read-only file system\n"


@posix
def test_a_partial_file_is_removed_once_its_writer_is_dead_and_not_before(run, sample, tmp_path):
    command = "match", sample.template, sample.scene, "--save", tmp_path / "r.json"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path / "m.tif"], **pipes) as writer:
        writer.stdout.readline()
        assert run(*command).status == 0 and len(list(tmp_path.glob(".*"))) == 1
        writer.kill()
    assert run(*command).status == 0 and [path.name for path in tmp_path.iterdir()] == ["r.json"]


@pytest.mark.parametrize("name", [f".00000000-999999999-ab{PARTIAL}.tif", f".{'a' * 24}{PARTIAL}.tif"])
@pytest.mark.parametrize("share", [0.9, 1.1])
def test_another_machines_or_releases_partial_file_goes_by_its_age(tmp_path, name, share):
    then = time.time() - share * ABANDONED
    for path in tmp_path / name, tmp_path / ".mine":
        path.touch()
        os.utime(path, (then, then))
    check_outputs([tmp_path / "o.png"], [])
    assert (tmp_path / name).exists() == (share < 1) and (tmp_path / ".mine").exists()


def test_a_write_survives_a_check_in_its_own_process(tmp_path):
    with atomic(tmp_path / "a.txt") as path:
        path.write_text("whole")
        check_outputs([tmp_path / "b.txt"], [])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


@posix
def test_a_device_needs_no_writable_folder(monkeypatch):
    touched = []
    monkeypatch.setattr(Path, "touch", lambda path: touched.append(path))
    check_outputs([Path(os.devnull)], [])
    assert not touched
