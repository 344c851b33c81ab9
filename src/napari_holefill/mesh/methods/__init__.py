"""The table of mesh methods. Forms, shell options and docs are built from it."""

from napari_holefill.core.options import Method, MethodTable
from napari_holefill.mesh.methods import auto, csrbf, plain

METHODS = MethodTable(
    Method("auto", "Automatic", auto.auto),
    Method("fair", "Fair patch", plain.fair),
    Method("csrbf", "Compactly supported RBF", csrbf.csrbf),
    Method("flat", "Triangulation only", plain.flat),
)
