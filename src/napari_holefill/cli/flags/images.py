"""The flags for images."""

from pathlib import Path

from napari_holefill.cli.flags.declare import flag

IMAGE_HOLES = {
    "region": flag(str, "Images: 'inside' (the default) leaves the collar; 'all' fills it too."),
    "mask": flag(
        Path,
        "Images: more pixels to fill, as polygons or as an image that is not 0. "
        "Meshes: vertex numbers, or a piece of the mesh, to rebuild.",
    ),
    "invert_mask": flag(
        bool, "Images: fill where the mask is 0; it marks the valid pixels.", switch="--invert-mask"
    ),
    "exclude": flag(Path, "Images: pixels to leave and not use, given like --mask."),
    "max_hole_size": flag(int, "Images: leave holes larger than this.", "PIXELS"),
    "max_distance": flag(float, "Images: fill only so far from measured pixels.", "PIXELS"),
    "guide": flag(
        Path, "Images: another image of the same place, or a folder with one for each file."
    ),
    "lower": flag(str, "Images: the least true value: a number, an image, rows or columns."),
    "upper": flag(str, "Images: the greatest true value: a number, an image, rows or columns."),
    "saturated": flag(
        bool, "Images: fill the pixels that have the highest value.", switch="--saturated"
    ),
    "fill_water": flag(
        bool,
        "Images: make voids with a level shore level. Clouds: fill lakes and rivers too, level.",
        switch="--fill-water",
    ),
    "period": flag(float, "Images: the step after which values repeat, such as 360."),
    "wrap": flag(bool, "Images: the last column lies beside the first. Default: in world maps."),
    "channel_axis": flag(int, "Images: the axis of colours, if the file does not say."),
    "spacing": flag(
        tuple[float, float], "Images: the pixel size, if the file does not say.", "DY DX"
    ),
    "axes": flag(
        str,
        "Images: what each axis is, if the file does not say: T time, Z depth, C channel, "
        "I independent images, Y and X. One more letter makes a folder of frames one stack.",
        "TZCYX",
    ),
    "spatial_dims": flag(int, "Images: 3 fills a stack as a volume, and 2 each frame alone."),
    "voxel_size": flag(
        tuple[float, float, float], "Volumes: the voxel size, if the file does not say.", "DZ DY DX"
    ),
}
IMAGE_OUTPUTS = {
    "filled_mask": flag(Path, "Images: write an image that is 1 where filled."),
    "uncertainty": flag(Path, "Images: write each pixel's standard deviation."),
    "holes_table": flag(Path, "Images: write each hole's place, area, mean and error.", "CSV"),
    "sample": flag(
        int, "Images: write a random, realistic fill in place of the best guess.", "SEED"
    ),
}
