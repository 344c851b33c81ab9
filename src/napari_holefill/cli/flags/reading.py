"""The flags that say how to read a file."""

from napari_holefill.cli.flags.declare import flag

READING = {
    "nodata": flag(
        list[float],
        "The value of missing pixels, or the z of rows that are no point. It can be repeated.",
        "V",
    ),
    "channel": flag(str, "The one channel to use, by its name or its number from 0.", "NAME"),
    "series": flag(str, "The image to use in a file of several, by name or number.", "NAME"),
    "columns": flag(str, "A table's columns, such as id,y,x,z; or grid.", "NAMES"),
    "decimal": flag(str, "A table's decimal mark, if its numbers do not prove it.", "MARK"),
    "depth_scale": flag(float, "The length of one count. Values, or z, are multiplied by it."),
}
