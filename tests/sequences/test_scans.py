"""A folder of scans is a sequence, whose frames get the warnings that each would get alone."""

import cv2
import numpy as np
import pytest

import imreg
from imreg.search.answers import PARTIAL
from imreg.search.misfit import BEND
from pipelines.data.bends import bent
from pipelines.data.graphics import page
from pipelines.data.scenes import photograph


def test_a_page_that_shares_only_its_head_with_the_reference(rng):
    form = page(rng)
    other = cv2.resize(photograph("astronaut"), form.shape[1::-1])
    other[: len(form) // 4] = form[: len(form) // 4]
    results = imreg.align_stack([np.roll(scan, 3, axis=1) for scan in (form, other, form)], reference=form)
    assert [result.warnings for result in results] == [(), (PARTIAL,), ()]


def test_a_bent_scan():
    pair = bent(np.random.default_rng(1), "field", 10)
    (result,) = imreg.align_stack([pair.scene], reference=pair.template)
    assert BEND in result.warnings


@pytest.mark.parametrize(("lift", "is_curled"), [(5, False), (40, True)])
def test_a_page_that_lifts_at_one_end(lift, is_curled):
    pair = bent(np.random.default_rng(1), "page", lift)
    assert (BEND in imreg.match(pair.scene, pair.template).warnings) == is_curled
    assert (BEND in imreg.align_stack([pair.scene], reference=pair.template)[0].warnings) == is_curled


def test_pictures_that_cannot_be_read_are_named(sample, tmp_path):
    folder = tmp_path / "scans"
    folder.mkdir()
    (folder / "a.jpg").write_bytes((sample.folder / "scan.jpg").read_bytes())
    for name in "b.pdf", "c.PDF", "notes.txt":
        (folder / name).write_text("%PDF-1.4")
    with pytest.warns(UserWarning, match=r"left out b\.pdf and 1 more, which"):
        results = imreg.align_stack(folder, reference=sample.folder / "form.png")
    assert len(results) == 1 and results[0]
