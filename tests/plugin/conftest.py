import pytest


@pytest.fixture
def dock(viewer):
    """Open one of the plugin's widgets as the menu does."""
    return lambda name="Fill holes": viewer.window.add_plugin_dock_widget("napari-holefill", name)[
        1
    ]


@pytest.fixture
def press(qtbot):
    """Click a widget's button, and wait for the work that it starts."""

    def click(widget, button=None):
        (button or widget.runner.button).native.click()
        qtbot.waitUntil(lambda: not widget.runner.task.running, timeout=180_000)
        return widget.summary.value

    return click


@pytest.fixture
def count(qtbot):
    """Wait for a widget's count of holes, and return it."""

    def wait(widget):
        qtbot.waitUntil(lambda: not widget.holes.is_counting, timeout=60_000)
        return widget.holes.count_message.value

    return wait
