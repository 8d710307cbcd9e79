"""Building and loading the core, on a copy that holds only its smallest file."""

import platform
import shutil
from pathlib import Path

import pytest

from imreg.native import build, library


@pytest.fixture
def sources(tmp_path, monkeypatch):
    for name in "core.h", "processor.c":
        shutil.copy(build.SOURCES / name, tmp_path)
    monkeypatch.setattr(build, "SOURCES", tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def compiler():
    try:
        return build.find_compiler()
    except build.BuildError:
        pytest.skip("there is no C compiler")


def test_an_edit_makes_the_library_stale_until_it_is_built_again(compiler, sources):
    with pytest.raises(ImportError, match=r"has not been built.*python -m imreg\.native\.build"):
        library.load("portable", sources)
    for answer in 1, 2:
        (sources / "answer.c").write_text(f'#include "core.h"\nKERNEL int answer(void) {{ return {answer}; }}\n')
        if answer == 2:
            with pytest.raises(ImportError, match="built from other C sources"):
                library.load("portable", sources)
        libraries = build.build(compiler, sources, sources / "objects")
        assert library.load("portable", sources).answer() == answer
    assert sorted(sources.glob("*.bin")) == sorted(libraries)


def test_a_failed_build_quotes_the_compiler(compiler, sources):
    (sources / "faulty.c").write_text("int faulty(void) { return never_declared; }\n")
    with pytest.raises(build.BuildError, match=r"faulty\.c:1:.*never_declared"):
        build.build(compiler, sources, sources / "objects")


def test_a_library_for_another_machine_says_so(sources):
    (sources / build.library_name("portable")).write_bytes(b"not for this processor")
    with pytest.raises(ImportError, match="does not load on this machine"):
        library.load("portable", sources)


def test_zig_stands_in_for_a_compiler_that_does_not_work(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setattr(build, "find_spec", lambda name: object())
    assert build.find_compiler() == build.ZIG
    monkeypatch.setattr(build, "find_spec", lambda name: None)
    with pytest.raises(build.BuildError, match=r"no-such-compiler could not be run.*\n.*pip install .ziglang"):
        build.find_compiler()


@pytest.mark.skipif((platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="it reads /proc/cpuinfo")
def test_the_variants_that_run_are_those_whose_features_the_system_lists():
    features = set(Path("/proc/cpuinfo").read_text().replace("avx512_vnni", "avx512vnni").split())
    expected = []
    for variant, flags in build.VARIANTS.items():
        if {flag.removeprefix("-m") for flag in flags.split() if "=" not in flag} <= features:
            expected.append(variant)
    assert library.runnable_variants() == expected
