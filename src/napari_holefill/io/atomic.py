"""Replace a file in one step."""

import ctypes
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Left from the old file, these would be applied to the new one.
_STALE_SIDECARS = (".aux.xml", ".ovr", ".msk", ".holefill")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path of the same name in a scratch folder, and move what is written there into place.

    The draft may be a folder. Sidecar files move too, before the main one. After an error nothing
    has changed.
    """
    target = path.resolve()
    with tempfile.TemporaryDirectory(
        prefix=".holefill-", dir=target.parent, ignore_cleanup_errors=True
    ) as scratch:
        draft = Path(scratch, path.name)
        yield draft
        sidecars = [file for file in draft.parent.iterdir() if file != draft]
        for file in filter(Path.is_file, draft.parent.rglob("*")):
            with file.open("r+b") as stream:
                os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        for file in sidecars:
            shutil.move(file, path.with_name(file.name))
        if draft.is_dir() and target.exists():
            _swap(draft, target)
        else:
            draft.replace(target)
    for stale in {path.name + ending for ending in _STALE_SIDECARS} - {f.name for f in sidecars}:
        path.with_name(stale).unlink(missing_ok=True)


def _swap(draft: Path, target: Path) -> None:
    """Put a folder in the place of another: in one step where the system can, else in two."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "renameat2"):
        here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
        if libc.renameat2(here, os.fsencode(draft), here, os.fsencode(target), exchange) == 0:
            return
    old = target.rename(draft.with_name(f"{draft.name}.old"))
    try:
        draft.rename(target)
    except BaseException:
        old.rename(target)
        raise


def write_text(path: Path, text: str) -> None:
    """Replace a text file in one step."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
