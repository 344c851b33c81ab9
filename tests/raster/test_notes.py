import json
import pickle

import dask.array as da
import numpy as np
import pytest

import napari_holefill as hf
from napari_holefill.core.notes import NoteKind, lower_bound
from napari_holefill.core.options import Method
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.table import METHODS

UNSEEN = lower_bound("unseen", "{what} cannot be seen")
FLAG = NoteKind("flag", "Add --wide {width}.", "Set the width to {width}.")


def diagnose(patch):
    """Call wide holes shadows."""
    patch.values[:, patch.wanted] = 1
    if patch.wanted.sum() > 50:
        return Estimate(patch.values, (UNSEEN(what="a pit"),), cause="shadow")
    return Estimate(patch.values, cause="random")


def test_note_keeps_its_kind_in_another_process_and_inside_another_note():
    outer = NoteKind("outer", "Too narrow. {remedy}")(remedy=FLAG(width=3)).about("{a}.tif")
    note = pickle.loads(pickle.dumps(outer))
    assert (note.code, note) == ("outer", "{a}.tif: Too narrow. Add --wide 3.")
    assert note.in_viewer == "{a}.tif: Too narrow. Set the width to 3."


@pytest.mark.parametrize("given_as", [np.asarray, da.from_array])
@pytest.mark.usefixtures("small_tiles")
def test_report_has_the_cause_of_most_pixels_and_the_lower_bound(monkeypatch, given_as):
    monkeypatch.setitem(METHODS, "diagnose", Method("diagnose", "", diagnose))
    stack = np.zeros((3, 150, 150))
    stack[0, 20:30, 20:30] = stack[1:, 5, 5] = np.nan
    report = hf.fill(given_as(stack), method="diagnose").report
    assert report.cause == json.loads(report.to_json())["cause"] == "shadow"
    assert "shadow" in str(report)
    assert [(note.code, note.values) for note in report.notes] == [("unseen", {"what": "a pit"})]
    assert report.error_is_lower_bound
    assert report.notes[0].startswith("In 1 of 3 frames: ")
    assert hf.fill(given_as(stack), method="nearest").report.cause is None
