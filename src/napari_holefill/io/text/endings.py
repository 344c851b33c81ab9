"""Notice a text file that was cut short within its last number.

Many sound files have no line break at their end, so that alone shows nothing. The last number must
also be shorter than those before it.
"""

import re
import warnings
from pathlib import Path
from statistics import median
from typing import Literal

import numpy as np

from napari_holefill.core.arrays import Ints
from napari_holefill.records import Mesh

_NUMBER = re.compile(r"[-+]?(\d*)(?:\.(\d*))?(?:[eE]([-+]?\d*))?")
_BETWEEN = re.compile(r"\s*[;|,/]\s*|\s+")
_HEAD, _TAIL = 500, 20_000
_MOST_PEERS, _PEERS_TO_REFUSE, _PEERS_TO_WARN = 50, 8, 3
_FIXED_DECIMALS = 6  # Where more are printed, their number may vary by one or two.
_LONGEST_SIDE = 2  # Times the longest of all other faces.


def check_ending(text: str, path: Path, layout: Literal["table", "grid", "mesh"]) -> None:
    """Refuse a file whose last number is shorter than all its peers, and warn if than most.

    The peers are the numbers above it, or in a grid those before it. A mesh may end in the number
    of any vertex, so `check_last_face` judges that.
    """
    if not text[-1:].strip():
        return
    *rows, last = (_BETWEEN.split(line.strip()) for line in text[-_TAIL:].split("\n"))
    if layout == "grid":
        words = [word for row in (*rows, last[:-1]) for word in row]
    else:
        words = [row[-1] for row in rows if len(row) == len(last)]
    peers = [digits for word in words[-_MOST_PEERS:] if (digits := _digits(word))]
    own = _digits(last[-1])
    is_marker = re.search(rf"(?i)nodata\w*\s+{re.escape(last[-1])}\s", text[:_HEAD])
    if own is None or len(peers) < _PEERS_TO_WARN or is_marker:
        return
    # The last part that most peers have is the one that a cut shortens.
    part = max(k for k in range(3) if k == 0 or median(peer[k] for peer in peers))
    if part == 0 and layout == "mesh":
        return
    lengths = [max(min(peer[part], _FIXED_DECIMALS), peer[part] - 2) for peer in peers]
    is_shortest, are_many = own[part] < min(lengths), len(peers) >= _PEERS_TO_REFUSE
    ending = f"it ends in {' '.join(last[-3:])!r} without a line break"
    if is_shortest and are_many and not last[-1].endswith(".0"):
        raise ValueError(f"it seems to be cut short: {ending}; if it is whole, add one")
    if is_shortest or (part and are_many and own[part] < median(lengths) - 1):
        warnings.warn(f"{path.name} may be cut short: {ending}.", stacklevel=3)


def check_last_face(text: str, path: Path, mesh: Mesh) -> Mesh:
    """Return the mesh of a text, unless that lacks its last line break and the last face is odd."""
    if not text[-1:].strip() or len(mesh.faces) <= _PEERS_TO_REFUSE:
        return mesh
    corners = mesh.vertices[mesh.faces]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    if sides[-1] > _LONGEST_SIDE * sides[:-2].max():
        raise ValueError(
            "it seems to be cut short: its last face is far larger than any other, and no line "
            "break follows; if it is whole, add one"
        )
    if _is_stray(mesh.faces[-1], mesh.faces[:-1]):
        message = "its last face does not fit the others, and no line break follows"
        warnings.warn(f"{path.name} may be cut short: {message}.", stacklevel=3)
    elif len(np.unique(mesh.faces)) < len(mesh.vertices) and path.suffix.lower() == ".obj":
        message = "no face uses some vertices, and it does not end in a line break"
        warnings.warn(f"{path.name} may be cut short: {message}.", stacklevel=3)
    return mesh


def _is_stray(face: Ints, others: Ints) -> bool:
    """Tell whether a face names its last vertex twice, or touches other faces there by no side."""
    around = others[(others == face[-1]).any(axis=1)]
    return bool(face[-1] in face[:-1] or (len(around) and not np.isin(face[:-1], around).any()))


def _digits(word: str) -> tuple[int, ...] | None:
    """Return the lengths of a number's whole part, of its decimals and of its exponent."""
    number = _NUMBER.fullmatch(word)
    return number and tuple(len(part or "") for part in number.groups())
