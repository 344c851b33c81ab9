"""Rewrite the parts of napari.yaml and the docs that follow from the table of methods."""

import re
from pathlib import Path

from napari_holefill.raster.methods import METHODS

ROOT = Path(__file__).resolve().parents[1]
# The main widget is the form of auto, which has no options.
FORMS = [method for method in METHODS.values() if method.name != "auto"]


def _commands() -> str:
    return "".join(
        f"    - id: napari-holefill.fill_{method.name.replace('-', '_')}\n"
        f"      title: {method.title} ({method.name})\n"
        "      python_name: napari_holefill.plugin.widgets.fill:"
        f"{method.name.replace('-', '_')}_form\n"
        for method in FORMS
    )


def _entries(indent: int, named: bool) -> str:
    lines = []
    for method in FORMS:
        lines.append(f"- command: napari-holefill.fill_{method.name.replace('-', '_')}")
        if named:
            lines.append(f"  display_name: {method.title} ({method.name})")
    return "".join(f"{' ' * indent}{line}\n" for line in lines)


def _reference() -> str:
    parts = []
    for method in METHODS.values():
        parts.append(f"### `{method.name}`\n\n{' '.join(method.description)}\n")
        if method.options:
            rows = [
                f"| `{o.name}` | `{o.default!r}` | {o.accepts} | {o.help} |\n"
                for o in method.options.values()
            ]
            parts.append(
                "| Option | Default | Takes | Meaning |\n|---|---|---|---|\n" + "".join(rows)
            )
    return "\n" + "\n".join(parts) + "\n"


def generated() -> dict[Path, str]:
    """Return each file's text as it should be."""
    sections = {
        "napari.yaml": {
            "commands": _commands(),
            "widgets": _entries(4, named=True),
            "menu": _entries(6, named=False),
        },
        "docs/methods.md": {"reference": _reference()},
    }
    files = {}
    for name, parts in sections.items():
        text = (ROOT / name).read_text(encoding="utf-8")
        for part, content in parts.items():
            between = re.search(
                rf"(?s)generated {part}[^\n]*\n(.*?)^[^\n]*end generated", text, re.M
            )
            if between is None:
                raise SystemExit(f"{name} has no section marked 'generated {part}'.")
            text = text[: between.start(1)] + content + text[between.end(1) :]
        files[ROOT / name] = text
    return files


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8", newline="\n")
