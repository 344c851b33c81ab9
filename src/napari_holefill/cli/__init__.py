"""The `holefill` command."""

import io
import sys
import traceback
import warnings
from contextvars import copy_context
from typing import Any

import typer

from napari_holefill.cli.commands import app
from napari_holefill.jobs.job import debugging

# typer exports only a subclass of the error that it raises for a wrong command line.
_USAGE_ERROR: Any = typer.BadParameter.__base__


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status. Bad input gets one line."""
    for stream in (sys.stdout, sys.stderr):  # Some code pages have no µ.
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    return copy_context().run(_run, arguments)


def _run(arguments: list[str] | None) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            return int(app(arguments, prog_name="holefill", standalone_mode=False) or 0)
        except typer.Abort:
            print("Cancelled.", file=sys.stderr)
        except _USAGE_ERROR as error:
            print(error.format_message(), file=sys.stderr)
            return 2
        except Exception as error:
            if debugging.get():
                traceback.print_exc()
            print(f"Error: {_one_line(error)}", file=sys.stderr)
    return 1


def _one_line(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory for this file."
    if isinstance(error, ValueError | OSError | Warning):
        return str(error)
    cause = " ".join(str(error).split())[:300]
    return (
        f"this is a fault in holefill ({type(error).__name__}: {cause}). "
        "Run it again as holefill --debug ..., and report what that prints."
    )
