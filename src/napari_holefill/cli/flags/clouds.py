"""The flags for point clouds."""

from napari_holefill.cli.flags.declare import flag

CLOUD_FLAGS = {
    "classes": flag(str, "Clouds: the classes of the surface. Default: ground, else all.", "2,9"),
    "ground_filter": flag(bool, "Clouds: find the ground first.", switch="--ground-filter"),
    "surface": flag(str, "Clouds: auto, terrain, sheet or object."),
    "max_edge": flag(float, "Clouds: the longest edge that spans no hole. Default: by spacing."),
    "fill_water": flag(bool, "Clouds: fill holes that hold water too.", switch="--fill-water"),
    "new_only": flag(bool, "Clouds: write the new points alone.", switch="--new-only"),
}
