"""Every public function explains itself, and its example runs."""

import doctest
import inspect

import pytest

import napari_holefill as hf
from napari_holefill.plugin import fill_layer
from napari_holefill.raster.in_memory import FillResult

PUBLIC = [
    *filter(inspect.isfunction, (getattr(hf, name) for name in hf.__all__)),
    *(getattr(hf.metrics, name) for name in hf.metrics.__all__),
    FillResult.sample,
    FillResult.propagate,
    FillResult.to_xarray,
    fill_layer,
]


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__name__)
def test_a_public_function_has_its_sections_and_a_working_example(function, tmp_path, monkeypatch):
    text, takes = inspect.getdoc(function), inspect.signature(function).parameters.keys() - {"self"}
    sections = ["Parameters"] * bool(takes) + ["Returns"] * (function is not hf.write)
    assert [
        name for name in [*sections, "Raises", "Examples"] if f"\n{name}\n---" not in text
    ] == []
    monkeypatch.chdir(tmp_path)
    names = dict(vars(inspect.getmodule(function)))
    example = doctest.DocTestParser().get_doctest(text, names, function.__name__, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
