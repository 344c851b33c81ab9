"""The flags for point clouds."""

from napari_holefill.cli.flags.declare import flag

SEARCH_FLAGS = {
    "classes": flag(str, "Clouds: the classes of the surface. Default: ground, else all.", "2,9"),
    "ground_filter": flag(bool, "Clouds: find the ground first.", switch="--ground-filter"),
    "surface": flag(str, "Clouds: auto, terrain, sheet, object or scan."),
    "max_edge": flag(float, "Clouds: the longest edge that spans no hole. Default: by spacing."),
}
CLOUD_FLAGS = {
    **SEARCH_FLAGS,
    "new_only": flag(bool, "Clouds: write the new points alone.", switch="--new-only"),
    "cell_size": flag(
        float,
        "Clouds: write a terrain model with cells of this size, and its mask and uncertainty.",
        "LENGTH",
    ),
}
