"""Fill a mesh that was read from a file, and write it."""

import re
from pathlib import Path
from typing import Any

from napari_holefill.core.report import Report
from napari_holefill.io.mesh.masks import read_vertex_mask
from napari_holefill.io.writing import check_destination, write
from napari_holefill.jobs.job import For, Job
from napari_holefill.mesh.fill import fill_mesh
from napari_holefill.records import Mesh


def fill_mesh_file(mesh: Mesh, target: Path, job: Job) -> Report:
    """Fill the mesh, write it, and return the report."""
    check_destination(target, Mesh)
    options = job.options(For.MESH)
    if isinstance(job.join, str):
        options["join"] = _joins(job.join)
    if job.mask:
        options["mask"] = read_vertex_mask(job.mask, mesh)
    write(target, repaired := fill_mesh(mesh, method=job.method, **options))
    return repaired.report


def _joins(text: str) -> Any:
    """Read "1+2,5+6" or "none". A single pair may also be written "1,2"."""
    text = "".join(text.split())
    if text.lower() == "none":
        return False
    text = text.replace(",", "+") if re.fullmatch(r"\d+,\d+", text) else re.sub("[-:]", "+", text)
    if not re.fullmatch(r"\d+(\+\d+)+(,\d+(\+\d+)+)*", text):
        raise ValueError(f"--join takes pairs of holes such as 1+2,5+6, or none, not {text!r}.")
    return [tuple(map(int, pair.split("+"))) for pair in text.split(",")]
