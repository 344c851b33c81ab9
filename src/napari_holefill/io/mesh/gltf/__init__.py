"""glTF 2.0, as text (.gltf) or binary (.glb).

The parser is our own because trimesh drops sparse values, fans and samplers, misreads normalised
numbers, and compresses textures anew.
"""

from napari_holefill.io.mesh.gltf.reading import read
from napari_holefill.io.mesh.gltf.writing import write

__all__ = ["read", "write"]
