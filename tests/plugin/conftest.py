import pytest
from qtpy.QtWidgets import QFileDialog


@pytest.fixture
def dock(viewer):
    """Open one of the plugin's widgets as the menu does. Of "Fill holes", give the page on show."""

    def open_(name="Fill holes"):
        widget = viewer.window.add_plugin_dock_widget("napari-holefill", name)[1]
        return widget.page if name == "Fill holes" else widget

    return open_


@pytest.fixture
def settle(qtbot):
    """Wait until a widget has done its work, and shows all of it."""

    def is_busy(widget):
        return widget.is_busy if hasattr(widget, "is_busy") else widget.runner.task.running

    return lambda widget: qtbot.waitUntil(lambda: not is_busy(widget), timeout=180_000)


@pytest.fixture
def press(settle):
    """Click a widget's button, and wait for the work that it starts."""

    def click(widget, button=None):
        (button or widget.runner.button).native.click()
        settle(widget)
        return widget.summary.value

    return click


@pytest.fixture
def count(settle):
    """Wait for a widget's count of holes, and return it."""

    def wait(widget):
        settle(widget)
        return widget.count.value

    return wait


@pytest.fixture
def answer(monkeypatch):
    """Answer each dialog that saves a file with a path, and collect the paths that they propose."""

    def set_(path):
        proposed = []

        def dialog(_parent, _title, proposal, _kinds):
            proposed.append(proposal)
            return str(path), ""

        monkeypatch.setattr(QFileDialog, "getSaveFileName", dialog)
        return proposed

    return set_


@pytest.fixture
def cells():
    """Return the texts of one column of a list of holes."""

    def texts(table, title):
        model = table.model
        at = [column.title for column in model.columns].index(title)
        return [model.data(model.index(row, at)) for row in range(model.rowCount())]

    return texts
