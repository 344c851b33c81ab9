"""The flags for meshes, and the choice of holes that clouds share with them."""

from napari_holefill.cli.flags.declare import flag

MESH_FLAGS = {
    "holes": flag(str, "Clouds, meshes: fill only these holes, counted from the largest.", "1,4"),
    "min_area": flag(float, "Clouds, meshes: leave smaller holes."),
    "max_area": flag(float, "Clouds, meshes: leave larger holes."),
}
