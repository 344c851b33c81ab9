"""What the commands show."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from napari_holefill.core.jit import is_compiling
from napari_holefill.core.threads import watch


def note(text: str) -> None:
    """Tell the user something that is no result."""
    print(f"Note: {text}", file=sys.stderr)


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    """Print a table of text, lined up. Control characters in it are shown, not obeyed."""
    cells = [["".join(c if c.isprintable() else repr(c)[1:-1] for c in t) for t in r] for r in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


class _Label:
    def __init__(self, text: str) -> None:
        self._text = text

    def __str__(self) -> str:
        return "Compiling, on this first use only" if is_compiling() else self._text


@contextmanager
def progress_bar(label: str) -> Iterator[None]:
    """Show the enclosed work's progress, if there is a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(_Label(label), total=1.0)  # type: ignore[arg-type]
        with watch(lambda done: bar.update(task, completed=done)):
            yield
