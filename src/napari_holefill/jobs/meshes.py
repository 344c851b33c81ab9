"""Fill a mesh that was read from a file, and write it."""

from pathlib import Path

from napari_holefill.core.report import Report
from napari_holefill.io.writing import check_destination, write
from napari_holefill.jobs.options import Options, with_lists
from napari_holefill.mesh.fill import fill_mesh
from napari_holefill.records import Mesh

INPUTS: tuple[str, ...] = ()
OUTPUTS: tuple[str, ...] = ()
SETTINGS = {"holes", "min_area", "max_area"}


def fill_mesh_file(mesh: Mesh, target: Path, given: Options) -> Report:
    """Fill the mesh, write it, and return the report."""
    check_destination(target, Mesh)
    write(target, repaired := fill_mesh(mesh, **with_lists(given)))
    return repaired.report
