"""The flags for meshes, and the choice of holes that clouds share with them."""

from napari_holefill.cli.flags.declare import flag

MESH_FLAGS = {
    "holes": flag(str, "Clouds, meshes: fill only these holes, counted from the largest.", "1,4"),
    "min_area": flag(float, "Clouds, meshes: leave smaller holes."),
    "max_area": flag(float, "Clouds, meshes: leave larger holes."),
    "join": flag(
        str, "Meshes: close these pairs of rims with one patch each; or 'none'.", "1+2,5+6"
    ),
    "clean": flag(
        bool, "Meshes: mend cracks, T-junctions, doubled faces and winding.", switch="--clean"
    ),
}
