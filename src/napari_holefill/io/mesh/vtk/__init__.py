"""Surfaces and clouds in VTK's formats: legacy (.vtk) and XML (.vtu and .vtp).

The parsers are our own. VTK itself is over 100 MB, and meshio reads no polygonal data, keeps only
the last piece of a grid, and prints what it skips. They follow "VTK File Formats" in VTK's manual.
"""

from napari_holefill.io.mesh.vtk.surfaces import read, write

__all__ = ["read", "write"]
