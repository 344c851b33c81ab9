"""The `holefill` command."""

import sys
import warnings
from typing import Any

import typer

from napari_holefill.cli.commands import app

# typer exports only a subclass of the error that it raises for a wrong command line.
_USAGE_ERROR: Any = typer.BadParameter.__base__


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status. Bad input gets one line."""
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
        except (ValueError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
        except MemoryError:
            print("Error: there is not enough memory for this file.", file=sys.stderr)
    return 1
