"""`imreg index` and `imreg identify`."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import imreg
from imreg.index.batch import sightings
from imreg.report.names_plot import names_figure
from imreg.search.options import Options


def test_a_saved_index_answers_as_its_folder_does(shelf, folder, run):
    Path("covers/notes.png").write_text("not an image")
    made = run("index", "covers", "--output", "shelf.index")
    assert (made.status, made.out) == (0, "shelf.index holds 6 templates; 1 left out\n") and "notes.png" in made.err
    from_folder = run("identify", "covers", "three.png", "--all", "--json").lines()
    shutil.rmtree("covers")
    from_index = run("identify", "shelf.index", "three.png", "--all", "--json")
    assert from_index.status == 0 and from_index.lines() == from_folder and len(from_folder) == 3
    for line in from_folder:
        assert (line["scene"], line["alternatives"]) == ("three.png", [])
        assert np.allclose(line["corners"], shelf.truth[Path(line["name"]).stem], atol=1)


def test_names_are_counted_and_the_status_says_the_worst(folder, run):
    shutil.copy("three.png", "again.png")
    result = run("identify", "covers", "three.png", "again.png", "none.png", "--all", "--jobs", 1)
    assert result.status == 1 and "none.png: not found: none of the 6 templates is there" in result.out
    tally = [line.split(maxsplit=1) for line in result.out.partition("\n\n")[2].splitlines()]
    found = [["2", str(Path(f"covers/{name}.jpg"))] for name in ("astronaut", "camera", "coffee")]
    assert sorted(tally) == [["1", "(scenes with nothing)"], *found]

    result = run("identify", "covers", "gone.png", "three.png", "--json", "--jobs", 1)
    assert result.status == 2 and "gone.png" in result.err
    assert [("error" in line, line["found"]) for line in result.lines()] == [(True, False), (False, True)]


def test_names_stay_text_in_the_table_and_the_plot(shelf, folder, run):
    names = {"=SUM(A1)": "astronaut", "007": "camera", '$\\oops$, "é"': "coffee", "@twin": "astronaut"}
    imreg.Index({name: shelf.images[cover] for name, cover in names.items()}).save("shelf.index")
    options = "--all", "--csv", "names.csv", "--plot", "names.png", "--jobs", 1
    assert run("identify", "shelf.index", "three.png", "none.png", *options).status == 1
    with Path("names.csv").open(encoding="utf-8", newline="") as file:
        rows = {row["name"]: row for row in csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC)}
    assert rows.keys() == {"'=SUM(A1)", "007", '$\\oops$, "é"', ""}
    assert rows["'=SUM(A1)"]["alternatives"] == "'@twin" and rows[""]["scene"] == "none.png"
    assert np.allclose(
        [rows["007"][key] for key in ("x1", "y1", "format_version")], [*shelf.truth["camera"][0], 1], atol=0.5
    )
    assert Image.open("names.png").width > 800

    seen = list(sightings(Path("shelf.index"), ["three.png"], Options(), True, 1, None))
    labels = {text.get_text() for text in names_figure(seen, 500).axes[0].texts}
    assert labels == {"=SUM(A1) or @twin", "007", '$\\oops$, "é"'}


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_workers_give_the_same_lines(folder, run, where):
    command = "identify", "covers", "*.png", "--json"
    alone = run(*command, "--jobs", 1).lines()
    if where == "processes":
        shared = run(*command, "--jobs", 2)
    else:
        local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "threads_per_worker": 2}
        with pytest.importorskip("distributed").LocalCluster(n_workers=1, processes=False, **local) as cluster:
            shared = run(*command, "--scheduler", cluster.scheduler_address)
    assert [line["scene"] for line in alone] == ["none.png", "three.png"] and shared.lines() == alone


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("identify gone three.png", "gone: there is no such folder"),
        ("identify three.png none.png", "use imreg match"),
        ("identify cut.index three.png", "cut.index: the index is damaged"),
        ("identify covers three.png --plot three.png", "also an input"),
        ("identify covers three.png --csv covers/coins.jpg", "also an input"),
        ("identify covers three.png --plot plot.doc", "cannot draw"),
        ("index covers --output covers/coins.jpg", "also an input"),
        ("index gone.png --output new.index", "none of the images"),
    ],
)
def test_bad_input_gets_one_clear_line(folder, run, arguments, words):
    Path("cut.index").write_bytes(Path(__file__).with_name("index-v1.zip").read_bytes()[:5000])
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    result = run(*arguments.split())
    assert result.status == 2 and words in result.err.splitlines()[-1]
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before
